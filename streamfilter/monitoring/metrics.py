"""What the daemon counts. These are plain numbers, cheap to change on each tick."""

# ruff: noqa: RUF009 (each of those calls returns a dataclass's field)

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Sized
from dataclasses import dataclass, field
from typing import NoReturn

from connectors.drops import Drop, Reason
from streamfilter.monitoring.logs import RateLimit, lines_lost
from streamfilter.monitoring.series import Histogram, Summary, counter, counters, derived, gauge, histogram

log = logging.getLogger(__name__)

STRAY_ABOVE = 0.5
"""A tick counts as a stray if its estimate's `stray` is above this."""

_PEAK_SECONDS = 30.0
_SUPERSEDED_PER_WARNING = 1000
_SECONDS_BETWEEN_PROBES = 0.25
# More turns of the loop than a message needs to get from a socket to the filter.
_IDLE_TURNS = 8


class RecentPeak:
    """The highest value of the last 30 to 60 seconds, so that a burst between two scrapes still shows."""

    __slots__ = ("_peak", "_period", "_previous_peak")

    def __init__(self) -> None:
        self._period = self._peak = self._previous_peak = 0.0

    def observe(self, value: float) -> None:
        period = time.monotonic() // _PEAK_SECONDS
        if period != self._period:
            self._previous_peak = self._peak if period == self._period + 1 else 0.0
            self._period, self._peak = period, 0.0
        if value > self._peak:
            self._peak = value

    @property
    def value(self) -> float:
        periods_since = time.monotonic() // _PEAK_SECONDS - self._period
        if periods_since == 0:
            return max(self._peak, self._previous_peak)
        return self._peak if periods_since == 1 else 0.0


@dataclass(slots=True)
class Link:
    """The state of a connection, logged as it changes. `problem` is why it last ended or failed."""

    name: str
    connected: bool = False
    reconnects: int = 0
    problem: str | None = None
    _has_connected: bool = field(default=False, init=False)

    def up(self) -> None:
        if not self.connected:
            self.reconnects += self._has_connected
            self.connected, self._has_connected, self.problem = True, True, None
            log.info("%s: connected", self.name)

    def down(self, why: str) -> None:
        log.warning("%s: %s: %s", self.name, "disconnected" if self.connected else "cannot connect", why)
        self.connected, self.problem = False, why


@dataclass(slots=True)
class SourceCounts(Link):
    """`arrival` is the Unix time of the last tick. `refused` maps a symbol to the feed's reason.

    A `replay` reads a file, so its ticks are old and yet not late.
    """

    connected: bool = gauge("source_connected", "1 while the source is connected and subscribed.", False)
    reconnects: int = counter("source_reconnects", "Connections after the first.")
    stalls: int = counter("source_stalls", "Connections given up for their silence.")
    new_sessions: int = counter("source_new_sessions", "Times that a persistent source found no session.")
    received: int = counter("ticks_received", "Ticks received. An unreadable message counts as one.")
    dropped: dict[Reason, int] = counters("ticks_dropped", "Ticks not filtered.", "reason", list(Reason))
    missed: int = counter("ticks_missed", "Trades that never came, by gaps in their ids.")
    replay: bool = False
    finished: bool = False
    added_at: float = field(default_factory=time.time)
    arrival: float | None = None
    refused: dict[str, str] = field(default_factory=dict)
    # Making a log record costs more than a tick, so a flood of drops is limited before any is made.
    _lines: RateLimit = field(default_factory=RateLimit, init=False)

    @property
    @derived("gauge", "source_age_seconds", "Time since the source's last tick, or since it was added.")
    def age(self) -> float:
        return time.time() - (self.arrival or self.added_at)

    @property
    @derived("gauge", "source_refused_symbols", "Symbols that the feed refused.")
    def refusals(self) -> int:
        return len(self.refused)

    def drop(self, drop: Drop) -> None:
        self.dropped[drop.reason] += 1
        if (held_back := self._lines.admit(drop.reason, time.time())) is not None:
            # The reason is part of the template, so that a flood of one kind does not silence the others.
            template = f"%s: dropped ({drop.reason}): %s"
            log.warning(template, self.name, drop.detail, extra={"held_back": held_back})


@dataclass(slots=True)
class Removed:
    """The ticks of all the sources that have gone, so that received = filtered + dropped still holds."""

    received: int = 0
    dropped: Counter[Reason] = field(default_factory=Counter)


@dataclass(slots=True)
class SinkCounts(Link):
    """`queues` hold what waits to be sent or confirmed. At all times:

    filtered + restored + stale = published + superseded + skipped + failed + queued
    """

    connected: bool = gauge("sink_connected", "1 while the sink is connected.", False)
    reconnects: int = counter("sink_reconnects", "Connections after the first.")
    published: int = counter("sink_published", "Estimates written, or at QoS 1 acknowledged by the broker.")
    superseded: int = counter("sink_superseded", "Estimates given up for a later one of their symbol.")
    skipped: int = counter("sink_skipped", "Estimates left out by `interval`, or made before the sink came.")
    failed: int = counter("sink_failed", "Messages that the broker did not take.")
    restored: int = counter("sink_restored", "Estimates that an earlier run left unsent.")
    stale: int = counter("sink_stale", "Predictions made for silent symbols, by `stale_after`.")
    queues: tuple[Sized, ...] = ()

    @property
    @derived("gauge", "sink_queued", "Estimates that wait to be sent or acknowledged.")
    def queued(self) -> int:
        return sum(map(len, self.queues))

    def supersede(self) -> None:
        self.superseded += 1
        # A log call costs more than a tick, and this comes with every tick of an outage.
        if self.superseded % _SUPERSEDED_PER_WARNING == 1:
            log.warning("%s: the queue is at limits.queue, so older estimates give way to newer", self.name)


@dataclass(slots=True)
class Metrics:
    """`efficiency` is summed over the ticks filtered. `reload_problem` is why a reload was refused."""

    level: float = gauge("band_level", "The share of ticks that the bands should hold.")
    sources: list[SourceCounts] = field(default_factory=list)
    removed: Removed = field(default_factory=Removed)
    sinks: list[SinkCounts] = field(default_factory=list)
    started_at: float = field(default_factory=time.time)
    running: bool = False
    reload_problem: str | None = None
    efficiency: float = 0.0
    backlog: RecentPeak = field(default_factory=RecentPeak)

    filtered: int = counter("ticks_filtered", "Ticks that updated a filter, each giving one estimate.")
    strays: int = counter("ticks_stray", "Filtered ticks that were set aside as strays.")
    forecasts: int = counter("forecasts", "Ticks that had a forecast band, while `status` was `ok`.")
    forecast_misses: int = counter("forecast_misses", "Ticks that fell outside their forecast band.")
    latency: Histogram = histogram(
        "latency_seconds", "From a tick's arrival to its publication, at each sink.", (-5, 1), (1, 2, 3, 5)
    )
    update: Histogram = histogram(
        "update_seconds", "Time taken by one update of a filter.", (-6, -2), (1, 2, 3, 5, 7)
    )
    feed_lag: Histogram = histogram(
        "feed_lag_seconds", "From a tick's own time to its arrival.", (-4, 3), (1, 3)
    )
    clock_steps: int = counter("clock_steps", "Times that this machine's clock was set forward or back.")
    stamps_corrected: int = counter("stamps_corrected", "Wrong stamps that were replaced or undone.")
    symbols_expired: int = counter("symbols_expired", "Idle symbols moved from memory to disk.")
    resets: int = counter("resets", "Filters started afresh by `streamfilter reset`.")
    reloads: int = counter("reloads", "Reloads of the config that were applied.")
    reloads_refused: int = counter("reloads_refused", "Reloads that were refused, leaving the old config.")
    checkpoints: int = counter("checkpoints", "Checkpoints saved.")
    checkpoint_failures: int = counter("checkpoint_failures", "Checkpoints that could not be saved.")
    saved_at: float | None = gauge("checkpoint_timestamp_seconds", "Unix time of the last checkpoint saved.")
    state_damaged: int = counter("state_damaged", "Damaged state files or symbols set aside.")
    record_lost: int = counter("record_lost", "Ticks that could not be written to the record.")
    viewers: int = gauge("stream_clients", "Clients of `/stream`.", 0)
    viewer_skipped: int = counter("stream_skipped", "Estimates skipped for slow clients of `/stream`.")

    @property
    @derived("gauge", "ready", "1 while `/readyz` answers 200.")
    def is_ready(self) -> bool:
        return not self.not_ready()

    @property
    @derived("gauge", "reload_ok", "0 if the last reload was refused.")
    def is_reload_ok(self) -> bool:
        return not self.reload_problem

    @property
    @derived("gauge", "backlog_seconds", "The furthest it has been behind its input in the last 30 to 60 s.")
    def backlog_seconds(self) -> float:
        return self.backlog.value

    @property
    @derived("counter", "log_lines_lost", "Log lines that standard error did not take.")
    def log_lines_lost(self) -> int:
        return lines_lost()

    @property
    @derived("summary", "sampler_efficiency", "Effective share of the samples, or else the share accepted.")
    def sampler_efficiency(self) -> Summary:
        return Summary(self.filtered, self.efficiency)

    def add_source(self, name: str, *, replay: bool = False) -> SourceCounts:
        source = SourceCounts(name, replay=replay)
        self.sources.append(source)
        return source

    def remove_source(self, source: SourceCounts) -> None:
        """Call it once the source's last tick has been filtered."""
        self.sources.remove(source)
        self.removed.received += source.received
        self.removed.dropped.update(source.dropped)

    def add_sink(self, name: str) -> SinkCounts:
        """The estimates from before the sink was added count as skipped, so that its account balances."""
        sink = SinkCounts(name, skipped=self.filtered)
        self.sinks.append(sink)
        return sink

    def remove_sink(self, sink: SinkCounts) -> None:
        self.sinks.remove(sink)

    def note_reload(self, problem: str | None) -> None:
        """Count a reload: one that was applied, or one that was refused for this reason."""
        self.reload_problem = problem
        if problem is None:
            self.reloads += 1
        else:
            self.reloads_refused += 1

    def not_ready(self) -> list[str]:
        """Why the daemon is not ready: nothing, if it is."""
        if not self.running:
            return ["starting or stopping"]
        links = [*(source for source in self.sources if not source.finished), *self.sinks]
        return [f"{link.name}: {link.problem or 'connecting'}" for link in links if not link.connected]


async def watch_backlog(metrics: Metrics) -> NoReturn:
    """Keep `metrics.backlog` up to date until cancelled. Run it on the loop that reads the sources.

    Unread ticks wait in sockets and in libraries' queues, where they cannot be counted, and their own stamps
    may be missing or wrong. But while any wait, the loop cannot turn for long without taking one. So the
    backlog is the time that the loop needs to reach a few idle turns. No tick has waited longer than that.
    """
    while True:
        due = time.monotonic() + _SECONDS_BETWEEN_PROBES
        await asyncio.sleep(_SECONDS_BETWEEN_PROBES)
        idle_turns, received = 0, _received(metrics)
        while idle_turns < _IDLE_TURNS:
            await asyncio.sleep(0)
            metrics.backlog.observe(time.monotonic() - due)
            before, received = received, _received(metrics)
            idle_turns = idle_turns + 1 if received == before else 0


def _received(metrics: Metrics) -> int:
    return sum(source.received for source in metrics.sources)
