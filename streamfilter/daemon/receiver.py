"""The path of a tick, from a source's callback to every output, with no await on the way."""

from collections.abc import Sequence
from typing import NamedTuple

from connectors.drops import Drop, Reason
from connectors.replay import ReplaySource
from connectors.tick import Tick
from streamfilter.config.wiring import Feed
from streamfilter.daemon.clock import ClockWatch
from streamfilter.daemon.sinks import Sinks
from streamfilter.daemon.symbols import Symbols
from streamfilter.monitoring.metrics import Metrics, SourceCounts
from streamfilter.monitoring.viewers import Viewers
from streamfilter.pipeline.processor import Processor
from streamfilter.pipeline.receiver import CountingReceiver


class Downstream(NamedTuple):
    """What the ticks of every source pass through."""

    clock: ClockWatch
    symbols: Symbols
    processor: Processor
    sinks: Sinks
    viewers: Viewers
    metrics: Metrics


class SourceReceiver(CountingReceiver):
    """Takes the events of one source. A reload may replace `feed` with one that has the same source."""

    def __init__(self, feed: Feed, counts: SourceCounts, downstream: Downstream) -> None:
        super().__init__(counts)
        self.feed = feed
        processor, sinks = downstream.processor, downstream.sinks
        self._check_clock = downstream.clock.check
        self._symbols = downstream.symbols
        self._states = downstream.symbols.states
        self._take = processor.take_from_file if isinstance(feed.source, ReplaySource) else processor.take
        self._publishers = sinks.publishers
        self._show = downstream.viewers.add
        self._metrics = downstream.metrics
        self.room = sinks.room
        self.handed_on = sinks.handed_on

    def on_ticks(self, ticks: Sequence[Tick], arrival: float) -> None:
        self._check_clock(arrival)
        counts, label = self.counts, self.feed.label
        for tick in ticks:
            counts.received += 1
            counts.arrival = arrival
            tick = label(tick)
            symbol = tick.symbol
            state = self._states.get(symbol) or self._symbols.find(symbol, arrival)
            if state is None:
                counts.drop(Drop(Reason.TOO_MANY_SYMBOLS, f"{symbol}: limits.symbols are in use already"))
            elif (estimate := self._take(state, tick, arrival, counts)) is not None:
                for publisher in self._publishers:
                    publisher.put(symbol, state.seq, estimate, arrival)
                self._show(symbol, state.seq, estimate)

    def on_retained(self, ticks: Sequence[Tick], arrival: float) -> None:
        for tick in ticks:
            state = self._symbols.find(self.feed.label(tick).symbol, arrival)
            if state is not None and tick.time <= state.admission.latest(tick.venue or self.counts.name):
                detail = f"{tick.symbol}: a retained tick is no newer than the last"
                self.on_drop(Drop(Reason.RETAINED, detail))
            else:
                self.on_ticks((tick,), arrival)

    def on_backlog(self, seconds: float) -> None:
        self._metrics.backlog.observe(seconds)

    def mark(self) -> int:
        return self._metrics.filtered
