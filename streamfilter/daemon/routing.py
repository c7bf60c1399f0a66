"""The path of a tick, from a source's callback to every output.

The first message in a turn of the event loop goes all the way at once. Any more in that turn had already
arrived, so they are read first, then filtered, and then published. Each of those loops stays in the
processor's caches, which makes a flood much cheaper, and no tick waits for one that has yet to come.
"""

import asyncio
from collections.abc import Callable, Sequence

from connectors.drops import Drop, Reason
from connectors.replay import ReplaySource
from connectors.tick import Tick
from streamfilter.config.wiring import Feed
from streamfilter.daemon.clock import ClockWatch
from streamfilter.daemon.publisher import Result
from streamfilter.daemon.sinks import Sinks
from streamfilter.daemon.symbols import Symbols
from streamfilter.monitoring.metrics import Metrics, SourceCounts
from streamfilter.pipeline.processor import Processor
from streamfilter.pipeline.receiver import CountingReceiver
from streamfilter.pipeline.symbol_state import SymbolState

# The most messages, or estimates, that one stage handles before the next has its go.
_MOST_AT_ONCE = 64

_Message = tuple["SourceReceiver", Sequence[Tick], float, int]
"""A message's receiver, its ticks, its arrival and its serial number."""


class Router:
    """`serial` counts the messages of all sources. `on_failure` is told of a bug that no caller could see."""

    def __init__(
        self,
        *,
        clock: ClockWatch,
        symbols: Symbols,
        processor: Processor,
        sinks: Sinks,
        metrics: Metrics,
        on_failure: Callable[[Exception], None],
    ) -> None:
        self.symbols, self.processor, self.sinks, self.metrics = symbols, processor, sinks, metrics
        self.serial = 0
        self._clock = clock
        self._on_failure = on_failure
        self._call_soon = asyncio.get_running_loop().call_soon
        self._waiting: list[_Message] = []
        self._is_busy_turn = False

    def put(self, receiver: "SourceReceiver", ticks: Sequence[Tick], arrival: float) -> None:
        self.serial += 1
        self._waiting.append((receiver, ticks, arrival, self.serial))
        if not self._is_busy_turn:
            self.flush()
            self._is_busy_turn = True
            self._call_soon(self._end_turn)
        elif len(self._waiting) == _MOST_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        """Filter and publish every message that has been put."""
        if not self._waiting:
            return
        messages, self._waiting = self._waiting, []
        self._clock.check(messages[-1][2])
        states = self.symbols.states
        results: list[Result] = []
        for receiver, ticks, arrival, serial in messages:
            counts, label, take = receiver.counts, receiver.feed.label, receiver.take
            for tick in ticks:
                counts.received += 1
                counts.arrival = arrival
                tick = label(tick)
                state = states.get(tick.symbol) or self._find(tick.symbol, arrival, counts)
                if state is not None and (estimate := take(state, tick, arrival, counts)) is not None:
                    results.append((state.symbol, state.seq, estimate, arrival, serial))
                    if len(results) == _MOST_AT_ONCE:
                        self._publish(results)
                        results = []
        self._publish(results)

    def _find(self, symbol: str, arrival: float, counts: SourceCounts) -> SymbolState | None:
        state = self.symbols.find(symbol, arrival)
        if state is None:
            counts.drop(Drop(Reason.TOO_MANY_SYMBOLS, f"{symbol}: limits.symbols are in use already"))
        return state

    def _publish(self, results: Sequence[Result]) -> None:
        for publisher in self.sinks.publishers:
            publisher.put(results)

    def _end_turn(self) -> None:
        self._is_busy_turn = False
        try:
            self.flush()
        except Exception as error:
            self._on_failure(error)


class SourceReceiver(CountingReceiver):
    """Takes the events of one source. A reload may replace `feed` with one that has the same source."""

    def __init__(self, feed: Feed, counts: SourceCounts, router: Router) -> None:
        super().__init__(counts)
        self.feed = feed
        is_file = isinstance(feed.source, ReplaySource)
        self.take = router.processor.take_from_file if is_file else router.processor.take
        self.room = router.sinks.room
        self._router = router

    def on_ticks(self, ticks: Sequence[Tick], arrival: float) -> None:
        self._router.put(self, ticks, arrival)

    def on_retained(self, ticks: Sequence[Tick], arrival: float) -> None:
        for tick in ticks:
            self._router.flush()
            state = self._router.symbols.find(self.feed.label(tick).symbol, arrival)
            if state is not None and tick.time <= state.latest(tick.venue or self.counts.name):
                detail = f"{tick.symbol}: a retained tick is no newer than the last"
                self.on_drop(Drop(Reason.RETAINED, detail))
            else:
                self.on_ticks((tick,), arrival)

    def on_backlog(self, seconds: float) -> None:
        self._router.metrics.backlog.observe(seconds)

    def mark(self) -> int:
        return self._router.serial

    async def handed_on(self, mark: int) -> None:
        self._router.flush()
        await self._router.sinks.handed_on(mark)
