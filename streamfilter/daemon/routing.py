"""The path of a tick, from a source's callback to every output, with no await on the way."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from connectors.drops import Drop, Reason
from connectors.sink import Sink
from connectors.tick import Tick
from streamfilter.daemon.recorder import Recorder
from streamfilter.daemon.sink_queue import SinkQueue
from streamfilter.daemon.symbols import Symbols
from streamfilter.monitoring.metrics import Metrics, SourceCounts
from streamfilter.monitoring.viewers import Viewers
from streamfilter.pipeline.processor import Processor
from streamfilter.pipeline.symbol_state import SymbolState

log = logging.getLogger(__name__)

# A source that can wait does so once this many estimates are queued.
_ROOM = 1000
_REFUSALS_KEPT = 1000


class SinkQueues:
    """The sinks' queues, and ways to wait on them."""

    def __init__(self, sinks: dict[str, Sink], limit: int, metrics: Metrics) -> None:
        self._progress = asyncio.Event()
        self._room = min(_ROOM, limit // 2)
        self._saved_up_to = -1
        self.sink_queues = [
            SinkQueue(name, sink, limit, metrics.latency, self._progress) for name, sink in sinks.items()
        ]
        metrics.sinks.extend(sink_queue.counts for sink_queue in self.sink_queues)

    async def room(self) -> None:
        await self._until(lambda sink_queue: sink_queue.counts.queued <= self._room)

    async def empty(self) -> None:
        await self._until(lambda sink_queue: not sink_queue.counts.queued)

    async def handed_on(self, serial: int) -> None:
        await self._until(lambda sink_queue: serial <= self._saved_up_to or sink_queue.oldest_serial > serial)

    def saved_for_next_run(self, serial: int) -> None:
        """What is queued up to `serial` is in the last checkpoint, which counts as handed on."""
        self._saved_up_to = serial
        self._progress.set()

    async def _until(self, holds: Callable[[SinkQueue], bool]) -> None:
        while not all(map(holds, self.sink_queues)):
            self._progress.clear()
            await self._progress.wait()


class SourceReceiver:
    """The receiver of one source."""

    def __init__(
        self,
        name: str,
        prefix: str,
        *,
        metrics: Metrics,
        processor: Processor,
        symbols: Symbols,
        queues: SinkQueues,
        viewers: Viewers,
        recorder: Recorder | None,
    ) -> None:
        self.counts = SourceCounts(name)
        metrics.sources.append(self.counts)
        self._prefix = prefix
        self._metrics = metrics
        self._take = processor.take
        self._symbols = symbols
        self._tracks = symbols.tracks
        self._sink_queues = queues.sink_queues
        self._viewers = viewers
        self._recorder = recorder
        self.room = queues.room
        self.handed_on = queues.handed_on

    def on_ticks(self, ticks: Sequence[Tick], arrival: float) -> None:
        counts = self.counts
        for tick in ticks:
            counts.received += 1
            counts.arrival = arrival
            if self._prefix:
                tick = replace(tick, symbol=self._prefix + tick.symbol)
            symbol = tick.symbol
            track = self._tracks.get(symbol)
            if track is None or track.source is not counts.name:
                track = self._find_symbol(symbol, track, arrival)
            if track is None or (message := self._take(track, tick, arrival, counts)) is None:
                continue
            for sink_queue in self._sink_queues:
                sink_queue.put(symbol, message, arrival, self._metrics.filtered)
            self._viewers.put(symbol, message)
            if self._recorder is not None:
                self._recorder.put(tick)

    def on_retained(self, ticks: Sequence[Tick], arrival: float) -> None:
        for tick in ticks:
            track = self._symbols.find(self._prefix + tick.symbol, arrival)
            if track is not None and track.filter.time is not None and tick.time <= track.filter.time:
                self.on_drop(
                    Drop(Reason.RETAINED, f"{tick.symbol}: a retained tick is no newer than the last")
                )
            else:
                self.on_ticks((tick,), arrival)

    def on_drop(self, drop: Drop) -> None:
        self.counts.received += 1
        self.counts.drop(drop)

    def on_connected(self) -> None:
        self.counts.up()

    def on_disconnected(self, why: str, *, stalled: bool = False) -> None:
        self.counts.stalls += stalled
        self.counts.down(why)
        self.counts.refused.clear()

    def on_refused(self, symbol: str, why: str) -> None:
        if len(self.counts.refused) < _REFUSALS_KEPT:
            self.counts.refused[symbol] = why
        log.warning("%s: the feed refused %s: %s", self.counts.name, symbol, why)

    def mark(self) -> int:
        return self._metrics.filtered

    def _find_symbol(self, symbol: str, track: SymbolState | None, arrival: float) -> SymbolState | None:
        """The slow path, for a symbol that is not in memory or last came from another source."""
        name = self.counts.name
        track = track or self._symbols.find(symbol, arrival)
        if track is None:
            self.counts.drop(Drop(Reason.TOO_MANY_SYMBOLS, f"{symbol}: limits.symbols are in use already"))
            return None
        if track.source is not None and not track.shared:
            track.shared = True
            log.warning(
                "%s and %s both send %s, and feed one filter: if their prices differ, give one a `prefix`",
                track.source,
                name,
                symbol,
            )
        track.source = name
        return track
