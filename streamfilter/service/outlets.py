"""The running sinks, each behind its outlet: started, changed by a reload, waited on, and stopped."""

import asyncio
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from connectors.sink import Sink
from streamfilter.config.schema import Limits, Pacing
from streamfilter.monitoring.metrics import Metrics
from streamfilter.pipeline.symbol_state import SymbolState
from streamfilter.service.echoes import Echoes
from streamfilter.service.outlet import Outlet, Shared
from streamfilter.service.tasks import Supervisor, cancel

log = logging.getLogger(__name__)

# A source that can wait does so once this many messages are queued for a sink.
_ROOM = 1000
# After a failure it may be a sink that died, and then a long wait for it is in vain.
_FLUSH_SECONDS_AFTER_FAILURE = 1.0

_oldest_ticket = attrgetter("oldest_ticket")


class PlannedSink(NamedTuple):
    """`settings` made the sink. While a reload leaves them equal, the running sink keeps its connection."""

    sink: Sink
    settings: object
    pacing: Pacing = Pacing()


@dataclass(slots=True)
class _Running:
    settings: object
    timers: list[asyncio.Task[None]]
    connection: asyncio.Task[None] | None = None


class Outlets:
    """Iterate over `running` for the outlets.

    `states` are the symbols that may go stale. `left_over` gives what an earlier run left for a named sink.
    """

    def __init__(
        self,
        limits: Limits,
        metrics: Metrics,
        tasks: Supervisor,
        states: Mapping[str, SymbolState] | None = None,
        left_over: Callable[[str], Iterable[tuple[str, bytes]]] = lambda _: (),
    ) -> None:
        self.running: dict[Outlet, _Running] = {}
        self.echoes = Echoes()
        self._limits = limits
        self._metrics = metrics
        self._tasks = tasks
        self._left_over = left_over
        self._progress = asyncio.Event()
        self._shared = Shared(limits, metrics, {} if states is None else states, self.echoes, self._progress)
        self._room = min(_ROOM, limits.queue // 2)
        self._is_saved = False

    async def apply(self, sinks: Mapping[str, PlannedSink]) -> None:
        """Make these the running sinks, by their names."""
        removed = {outlet.counts.name: outlet for outlet in self.running}
        reconnected = []
        for name, (sink, settings, pacing) in sinks.items():
            outlet = removed.pop(name) if name in removed else self._add(name, sink, settings)
            if settings != self.running[outlet].settings:
                self.running[outlet].settings = settings
                outlet.use(sink)
                reconnected.append(outlet)
            outlet.pace(pacing)
        # Old connections end before new ones begin, since they may share a client id. Messages queue up.
        await asyncio.gather(*map(self._remove, removed.values()), *map(self._disconnect, reconnected))
        for outlet, running in self.running.items():
            running.connection = running.connection or self._tasks.start(outlet.sink.run(outlet))

    def have_room(self) -> bool:
        return max(map(len, self.running), default=0) <= self._room

    @property
    def oldest_ticket(self) -> float:
        """The messages with earlier tickets are published, skipped, held or saved."""
        return math.inf if self._is_saved else min(map(_oldest_ticket, self.running), default=math.inf)

    async def until(self, holds: Callable[[], bool]) -> None:
        """Wait for something that only a change in the queues can bring about."""
        while not holds():
            self._progress.clear()
            await self._progress.wait()

    def note_progress(self) -> None:
        self._progress.set()

    async def flush(self) -> None:
        """Send what is held, and return once everything is published. Call it when no more ticks come."""
        for outlet in self.running:
            outlet.release_held()
        await self.until(lambda: not any(map(len, self.running)))

    def unsent(self) -> dict[str, Iterable[tuple[str, bytes]]]:
        """What each sink has yet to publish, for a checkpoint."""
        return {outlet.counts.name: outlet.unsent() for outlet in self.running}

    def saved_for_next_run(self) -> None:
        """All that is queued is in the last checkpoint, which counts as handed on."""
        self._is_saved = True
        self._progress.set()

    async def stop(self) -> None:
        """Flush for up to `limits.flush`, and disconnect."""
        await cancel([timer for running in self.running.values() for timer in running.timers])
        seconds = self._limits.flush
        with suppress(TimeoutError):
            async with asyncio.timeout(
                min(seconds, _FLUSH_SECONDS_AFTER_FAILURE) if self._tasks.failure else seconds
            ):
                await self.flush()
        await cancel([running.connection for running in self.running.values() if running.connection])

    def _add(self, name: str, sink: Sink, settings: object) -> Outlet:
        outlet = Outlet(name, sink, self._shared)
        outlet.restore(self._left_over(name))
        timers = [self._tasks.start(outlet.end_intervals()), self._tasks.start(outlet.report_silences())]
        self.running[outlet] = _Running(settings, timers)
        return outlet

    async def _remove(self, outlet: Outlet) -> None:
        running = self.running.pop(outlet)
        self._metrics.remove_sink(outlet.counts)
        self._progress.set()
        await cancel(running.timers)
        outlet.release_held()
        await self._close(outlet, running, when=lambda: not len(outlet))
        if len(outlet):
            log.warning(
                "%s: removed with %d messages unsent, which are lost", outlet.counts.name, len(outlet)
            )

    async def _disconnect(self, outlet: Outlet) -> None:
        await self._close(outlet, self.running[outlet], when=lambda: not outlet.awaits_confirmation)
        outlet.on_disconnected("its settings have changed")

    async def _close(self, outlet: Outlet, running: _Running, when: Callable[[], bool]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._limits.flush):
                await self.until(lambda: when() or not outlet.counts.connected)
        assert running.connection is not None
        await cancel([running.connection])
        running.connection = None
