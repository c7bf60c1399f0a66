"""What the daemon counts. These are plain numbers, cheap to change on each tick; `exposition` names them."""

import logging
import time
from bisect import bisect_left
from collections.abc import Sized
from dataclasses import dataclass, field

from connectors.drops import Drop, Reason
from streamfilter.monitoring.logs import RateLimit

log = logging.getLogger(__name__)


def _ladder(lowest_power: int, highest_power: int, *rungs: float) -> tuple[float, ...]:
    powers = range(lowest_power, highest_power)
    return (*(float(f"{rung}e{power}") for power in powers for rung in rungs), float(f"1e{highest_power}"))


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
    """`queues` hold what waits to be sent or confirmed."""

    published: int = 0
    superseded: int = 0
    restored: int = 0
    queues: tuple[Sized, ...] = ()

    @property
    def queued(self) -> int:
        return sum(map(len, self.queues))

    def supersede(self) -> None:
        self.superseded += 1
        # A log call costs more than a tick, and this comes with every tick of an outage.
        if self.superseded % 1000 == 1:
            log.warning("%s: the queue is at limits.queue, so older estimates give way to newer", self.name)


@dataclass(slots=True)
class Metrics:
    """`efficiency` is summed over the ticks filtered. `saved_at` is the Unix time of the last checkpoint."""

    level: float
    sources: list[SourceCounts] = field(default_factory=list)
    sinks: list[SinkCounts] = field(default_factory=list)
    started_at: float = field(default_factory=time.time)
    running: bool = False
    filtered: int = 0
    efficiency: float = 0.0
    forecasts: int = 0
    forecast_misses: int = 0
    latency: Histogram = field(default_factory=lambda: Histogram(_ladder(-5, 1, 1, 2, 3, 5)))
    update: Histogram = field(default_factory=lambda: Histogram(_ladder(-6, -2, 1, 2, 3, 5, 7)))
    feed_lag: Histogram = field(default_factory=lambda: Histogram(_ladder(-4, 3, 1, 3)))
    symbols_expired: int = 0
    checkpoints: int = 0
    checkpoint_failures: int = 0
    saved_at: float | None = None
    state_damaged: int = 0
    record_lost: int = 0
    viewers: int = 0
    viewer_skipped: int = 0

    def not_ready(self) -> list[str]:
        """Why the daemon is not ready: nothing, if it is."""
        if not self.running:
            return ["starting or stopping"]
        links = [*(source for source in self.sources if not source.finished), *self.sinks]
        return [f"{link.name}: {link.problem or 'connecting'}" for link in links if not link.connected]
