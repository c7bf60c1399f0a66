"""The daemon, as a service: sources in, a filter for each symbol, sinks out, and checkpoints."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack
from functools import partial

from streamfilter.config.schema import Config
from streamfilter.config.wiring import shown_name
from streamfilter.daemon import resets
from streamfilter.daemon.history import filter_history
from streamfilter.daemon.plan import DaemonPlan
from streamfilter.daemon.recorder import Recorder
from streamfilter.daemon.routing import Router
from streamfilter.daemon.store import Store
from streamfilter.daemon.symbols import Symbols
from streamfilter.monitoring.web import Web
from streamfilter.pipeline.processor import Processor
from streamfilter.service.inbox import Inbox
from streamfilter.service.outlets import Outlets
from streamfilter.service.shell import Service
from streamfilter.service.sources import Sources

log = logging.getLogger(__name__)

_RECORD_SECONDS = 0.1


class Daemon(Service[DaemonPlan]):
    """`read_config` gives the config for a reload. With `stay`, the daemon outlives its sources."""

    def __init__(
        self, config: Config, read_config: Callable[[], Config] | None = None, *, stay: bool = False
    ) -> None:
        super().__init__(DaemonPlan(config), lambda: DaemonPlan(read_config() if read_config else config))
        self._stay = stay
        self._processor = Processor(self.plan.filters, self.plan.config.limits, self.metrics)

    def open(self, at_exit: AsyncExitStack) -> Web:
        config, metrics = self.plan.config, self.metrics
        store = Store(config.state.directory)
        at_exit.callback(store.close)
        self._symbols = symbols = Symbols(self._processor, store, config.limits, metrics)
        symbols.resume()
        self._recorder = Recorder(config.state.record, metrics) if config.state.record else None
        self._left_over = store.unsent()
        self._outlets = Outlets(config.limits, metrics, self.tasks, symbols.states, self._take_left_over)
        self._router = Router(symbols, self._processor, self._outlets, metrics)
        return Web(self.plan.access, metrics, symbols.states, config.limits, symbols.saved)

    async def warm_up(self) -> None:
        await super().warm_up()
        if self.plan.config.state.history:
            await filter_history(self.plan.config, self.plan.filters, self._symbols)
            await self._checkpoint()

    async def start(self) -> None:
        config, tasks = self.plan.config, self.tasks
        self._processor.show = self.web.show
        self._writers = [
            tasks.repeat(self._checkpoint, min(config.state.interval, config.limits.symbol_idle))
        ]
        if self._recorder:
            self._processor.record = self._recorder.put
            self._writers.append(tasks.repeat(self._recorder.flush, _RECORD_SECONDS))
        if directory := config.state.directory:
            serve = partial(resets.serve_requests, directory, self._reset)
            self._writers.append(tasks.repeat(serve, resets.POLL_SECONDS))
        inbox = Inbox(self._router.consume, self._outlets, tasks, self._router.is_new)
        self._sources = Sources(inbox, self._outlets, self.metrics, tasks, stay=self._stay)
        await self.swap()

    def needs_restart(self, plan: DaemonPlan) -> Iterator[str]:
        def has_filter(symbol: str) -> bool:
            state = self._symbols.find(symbol)
            return state is not None and state.filter.count > 0

        yield from super().needs_restart(plan)
        yield from plan.changed_models(self.plan, has_filter)

    async def swap(self) -> None:
        plan = self.plan
        self.metrics.level = plan.config.filter.level
        # The filters change before any tick can come. A source counts as gone once its last has been taken.
        self._processor.configure(plan.filters, self._sources.names)
        await self._outlets.apply(plan.sinks)
        await self._sources.apply(plan.feeds)
        self._processor.configure(plan.filters, self._sources.names)
        for name, messages in self._left_over.items():
            shown = shown_name(name, plan.config.secrets)
            log.warning(
                "%d saved estimates wait for a sink named %s, and there is none", len(messages), shown
            )

    async def finish(self) -> None:
        await self._sources.stop_reading()
        await asyncio.wait(self._writers)
        if self._recorder:
            await self._recorder.flush()
        # Sinks end before the save, or they could publish what is then saved as unsent.
        await self._outlets.stop()
        if saved := await self._checkpoint():
            self._outlets.saved_for_next_run()
        elif self.plan.config.state.directory:
            self.tasks.fail(OSError("the state could not be saved on exit, so the last checkpoint stands"))
        for sink in self.metrics.sinks:
            if sink.queued:
                fate = "are saved for the next run" if saved else "are lost"
                log.warning("%s: %d estimates could not be sent, and %s", sink.name, sink.queued, fate)
        await self._sources.close()

    def _take_left_over(self, sink: str) -> Iterator[tuple[str, bytes]]:
        # An earlier release may have saved a sink's name with a secret in it.
        for name in list(self._left_over):
            if sink in (name, shown_name(name, self.plan.config.secrets)):
                yield from self._left_over.pop(name)

    async def _checkpoint(self) -> bool:
        # An unnoticed step forward would make every symbol look idle.
        self._router.check_clock()
        return await self._symbols.checkpoint(lambda: dict.fromkeys(self._left_over) | self._outlets.unsent())

    async def _reset(self, symbol: str) -> resets.Stage:
        if not await self._symbols.reset(symbol):
            return resets.Stage.UNKNOWN
        return resets.Stage.DONE if await self._checkpoint() else resets.Stage.UNSAVED
