"""What the daemon counts. These are plain numbers, cheap to change on each tick; `exposition` names them."""

import logging
import time
from bisect import bisect_left
from collections.abc import Sized
from dataclasses import dataclass, field

from connectors.drops import Drop, Reason
from streamfilter.monitoring.logs import RateLimit

log = logging.getLogger(__name__)

STRAY_ABOVE = 0.5
"""A tick counts as a stray if its estimate's `stray` is above this."""

_PEAK_SECONDS = 30.0
_SUPERSEDED_PER_WARNING = 1000


def _bounds(lowest_power: int, highest_power: int, *digits: int) -> tuple[float, ...]:
    """Each digit times each power of ten, such as 0.1, 0.3, 1, 3, 10."""
    powers = range(lowest_power, highest_power)
    return (*(float(f"{digit}e{power}") for power in powers for digit in digits), float(f"1e{highest_power}"))


class Histogram:
    """`counts` has one more entry than `bounds`, for what lies above them all. It is not cumulative."""

    __slots__ = ("bounds", "counts", "sum")

    def __init__(self, bounds: tuple[float, ...]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.sum = 0.0

    def observe(self, seconds: float) -> None:
        # Clocks differ and step, and Prometheus would take a falling sum for a restart.
        if seconds > 0.0:
            self.counts[bisect_left(self.bounds, seconds)] += 1
            self.sum += seconds
        else:
            self.counts[0] += 1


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
    connections: int = 0
    problem: str | None = None

    @property
    def reconnects(self) -> int:
        return max(0, self.connections - 1)

    def up(self) -> None:
        if not self.connected:
            self.connected, self.problem = True, None
            self.connections += 1
            log.info("%s: connected", self.name)

    def down(self, why: str) -> None:
        log.warning("%s: %s: %s", self.name, "disconnected" if self.connected else "cannot connect", why)
        self.connected, self.problem = False, why


@dataclass(slots=True)
class SourceCounts(Link):
    """`arrival` is the Unix time of the last tick. `refused` maps a symbol to the feed's reason."""

    added_at: float = field(default_factory=time.time)
    finished: bool = False
    received: int = 0
    dropped: dict[Reason, int] = field(default_factory=lambda: dict.fromkeys(Reason, 0))
    missed: int = 0
    stalls: int = 0
    arrival: float | None = None
    refused: dict[str, str] = field(default_factory=dict)
    # Making a log record costs more than a tick, so a flood of drops is limited before any is made.
    _lines: RateLimit = field(default_factory=RateLimit, init=False)

    def drop(self, drop: Drop) -> None:
        self.dropped[drop.reason] += 1
        if (held_back := self._lines.admit(drop.reason, time.time())) is not None:
            # The reason is part of the template, so that a flood of one kind does not silence the others.
            template = f"%s: dropped ({drop.reason}): %s"
            log.warning(template, self.name, drop.detail, extra={"held_back": held_back})


@dataclass(slots=True)
class SinkCounts(Link):
    """`queues` hold what waits to be sent or confirmed. At all times:

    filtered + restored + stale = published + superseded + skipped + failed + queued
    """

    published: int = 0
    superseded: int = 0
    skipped: int = 0
    failed: int = 0
    restored: int = 0
    stale: int = 0
    queues: tuple[Sized, ...] = ()

    @property
    def queued(self) -> int:
        return sum(map(len, self.queues))

    def supersede(self) -> None:
        self.superseded += 1
        # A log call costs more than a tick, and this comes with every tick of an outage.
        if self.superseded % _SUPERSEDED_PER_WARNING == 1:
            log.warning("%s: the queue is at limits.queue, so older estimates give way to newer", self.name)


@dataclass(slots=True)
class Metrics:
    """`efficiency` is summed over the ticks filtered. `saved_at` is the Unix time of the last checkpoint.

    `former_sources` were removed by a reload. Their counts are kept, since `filtered` includes their ticks.
    `reload_problem` is why the last reload was refused, or None if it was not.
    """

    level: float
    sources: list[SourceCounts] = field(default_factory=list)
    former_sources: dict[str, SourceCounts] = field(default_factory=dict)
    sinks: list[SinkCounts] = field(default_factory=list)
    started_at: float = field(default_factory=time.time)
    running: bool = False
    filtered: int = 0
    strays: int = 0
    efficiency: float = 0.0
    forecasts: int = 0
    forecast_misses: int = 0
    latency: Histogram = field(default_factory=lambda: Histogram(_bounds(-5, 1, 1, 2, 3, 5)))
    update: Histogram = field(default_factory=lambda: Histogram(_bounds(-6, -2, 1, 2, 3, 5, 7)))
    feed_lag: Histogram = field(default_factory=lambda: Histogram(_bounds(-4, 3, 1, 3)))
    backlog: RecentPeak = field(default_factory=RecentPeak)
    clock_steps: int = 0
    stamps_corrected: int = 0
    symbols_expired: int = 0
    resets: int = 0
    reloads: int = 0
    reloads_refused: int = 0
    reload_problem: str | None = None
    checkpoints: int = 0
    checkpoint_failures: int = 0
    saved_at: float | None = None
    state_damaged: int = 0
    record_lost: int = 0
    viewers: int = 0
    viewer_skipped: int = 0

    def add_source(self, name: str) -> SourceCounts:
        """A source that had this name before carries on with its counts."""
        source = self.former_sources.pop(name, None) or SourceCounts(name)
        source.added_at = time.time()
        self.sources.append(source)
        return source

    def remove_source(self, source: SourceCounts) -> None:
        self.sources.remove(source)
        source.connected, source.finished, source.problem, source.arrival = False, False, None, None
        source.refused.clear()
        self.former_sources[source.name] = source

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
