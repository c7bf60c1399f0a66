"""The running sinks: started, changed by a reload, waited on, and stopped."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

from msgspec.structs import replace

from connectors.sink import Sink
from streamfilter.config.schema import AnySink, Limits
from streamfilter.daemon.publisher import Publisher
from streamfilter.daemon.sink_queue import SinkQueue
from streamfilter.daemon.tasks import Supervisor, cancel
from streamfilter.monitoring.metrics import Metrics
from streamfilter.pipeline.symbol_state import SymbolState

log = logging.getLogger(__name__)

# A source that can wait does so once this many estimates are queued for a sink.
_ROOM = 1000


class Sinks:
    """`left_over` has the messages that an earlier run could not send, by the name of their sink."""

    def __init__(
        self,
        states: Mapping[str, SymbolState],
        left_over: dict[str, list[tuple[str, bytes]]],
        limits: Limits,
        metrics: Metrics,
        supervisor: Supervisor,
    ) -> None:
        self.publishers: list[Publisher] = []
        self._states = states
        self._left_over = left_over
        self._limits = limits
        self._metrics = metrics
        self._supervisor = supervisor
        self._connections: dict[Publisher, asyncio.Task[None]] = {}
        self._timers: dict[Publisher, list[asyncio.Task[None]]] = {}
        self._removed: set[str] = set()
        self._progress = asyncio.Event()
        self._room = min(_ROOM, limits.queue // 2)
        self._is_saved = False

    async def apply(self, tables: Sequence[AnySink], sinks: Mapping[str, Sink]) -> None:
        """Make these the running sinks. One whose name and connection settings are unchanged carries on."""
        removed = {publisher.queue.counts.name: publisher for publisher in self.publishers}
        reconnected = []
        for table, (name, sink) in zip(tables, sinks.items(), strict=True):
            publisher = removed.pop(name, None)
            if publisher is None:
                self._add(name, table, sink)
                continue
            if _connection_settings(table) != _connection_settings(publisher.table):
                publisher.queue.use(sink)
                reconnected.append(publisher)
            publisher.configure(table)
        # Old connections end before new ones begin, since they may share a client id. Estimates queue up.
        await asyncio.gather(*map(self._remove, removed.values()), *map(self._disconnect, reconnected))
        for publisher in self.publishers:
            if publisher not in self._connections:
                queue = publisher.queue
                self._connections[publisher] = self._supervisor.start(queue.sink.run(queue))
        for name, messages in self._left_over.items():
            log.warning("%d saved estimates wait for a sink named %s, and there is none", len(messages), name)

    async def room(self) -> None:
        """Return once every sink's queue is short."""
        await self._until_each(lambda queue: len(queue) <= self._room)

    async def handed_on(self, serial: int) -> None:
        """Return once the estimates of the first `serial` inputs are published, skipped, held or saved."""
        await self._until_each(lambda queue: queue.oldest_serial > serial or self._is_saved)

    async def flush(self) -> None:
        """Send what is held, and return once everything is published. Call it when no more ticks come."""
        for publisher in self.publishers:
            publisher.release_held()
        await self._until_each(lambda queue: not len(queue))

    def unsent(self) -> dict[str, Iterable[tuple[str, bytes]]]:
        """What each sink has yet to publish, for a checkpoint. Nothing waits for a sink that was removed."""
        queues = [publisher.queue for publisher in self.publishers]
        return {**dict.fromkeys(self._removed, ()), **{queue.counts.name: queue.unsent() for queue in queues}}

    def saved_for_next_run(self) -> None:
        """All that is queued is in the last checkpoint, which counts as handed on."""
        self._is_saved = True
        self._progress.set()

    async def stop(self, patience: float) -> None:
        """Flush for up to `patience` seconds, and disconnect."""
        await cancel([task for tasks in self._timers.values() for task in tasks])
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await self.flush()
        await cancel(self._connections.values())

    def _add(self, name: str, table: AnySink, sink: Sink) -> None:
        metrics, start = self._metrics, self._supervisor.start
        queue = SinkQueue(sink, metrics.add_sink(name), self._limits.queue, metrics.latency, self._progress)
        queue.restore(self._left_over.pop(name, ()))
        publisher = Publisher(table, queue, self._states)
        self._timers[publisher] = [start(publisher.end_intervals()), start(publisher.report_silences())]
        self.publishers.append(publisher)

    async def _remove(self, publisher: Publisher) -> None:
        queue = publisher.queue
        self.publishers.remove(publisher)
        self._metrics.remove_sink(queue.counts)
        self._removed.add(queue.counts.name)
        self._progress.set()
        await cancel(self._timers.pop(publisher))
        publisher.release_held()
        await self._close(publisher, when=lambda: not len(queue))
        if len(queue):
            log.warning("%s: removed with %d estimates unsent, which are lost", queue.counts.name, len(queue))

    async def _disconnect(self, publisher: Publisher) -> None:
        queue = publisher.queue
        await self._close(publisher, when=lambda: not queue.awaits_confirmation)
        queue.on_disconnected("its settings have changed")

    async def _close(self, publisher: Publisher, when: Callable[[], bool]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._limits.flush):
                while publisher.queue.counts.connected and not when():
                    await self._next_progress()
        await cancel([self._connections.pop(publisher)])

    async def _until_each(self, holds: Callable[[SinkQueue], bool]) -> None:
        while True:
            for publisher in self.publishers:
                if not holds(publisher.queue):
                    break
            else:
                return
            await self._next_progress()

    async def _next_progress(self) -> None:
        self._progress.clear()
        await self._progress.wait()


def _connection_settings(table: AnySink) -> AnySink:
    return replace(table, interval=0.0, fields=None, stale_after=0.0)
