"""The daemon's life: start, run and reload until told to stop or until a task dies, then flush and save."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial

from streamfilter.config.schema import Config
from streamfilter.daemon import resets, systemd
from streamfilter.daemon.clock import ClockWatch
from streamfilter.daemon.plan import Plan
from streamfilter.daemon.recorder import Recorder
from streamfilter.daemon.routing import Router
from streamfilter.daemon.sinks import Sinks
from streamfilter.daemon.sources import Sources
from streamfilter.daemon.store import Store
from streamfilter.daemon.symbols import Symbols
from streamfilter.daemon.tasks import Supervisor, cancel
from streamfilter.errors import StreamfilterError
from streamfilter.monitoring.logs import start_logging
from streamfilter.monitoring.metrics import Metrics, watch_backlog
from streamfilter.monitoring.web import Web
from streamfilter.pipeline.processor import Processor

log = logging.getLogger(__name__)

_RECORD_SECONDS = 0.1
# After a failure it may be a sink that died, and then a long wait for it is in vain.
_FLUSH_SECONDS_AFTER_FAILURE = 1.0


class Daemon:
    """Making one checks the config and touches nothing. `url` is the HTTP server's, once it listens.

    `read_config` gives the config for a reload. With `stay`, the daemon outlives its sources.
    """

    def __init__(
        self, config: Config, read_config: Callable[[], Config] | None = None, *, stay: bool = False
    ) -> None:
        self.url: str | None = None
        self.plan = Plan(config)
        self.metrics = Metrics(config.filter.level)
        self._read_config = read_config or (lambda: config)
        self._stay = stay
        self._processor = Processor(self.plan.filters, config.limits, self.metrics)
        self._supervisor = Supervisor()
        self._reload_wanted = asyncio.Event()
        self._reloading = asyncio.Lock()

    def stop(self) -> None:
        """Make `run` flush, save and return."""
        self._supervisor.stopping.set()

    def reload(self) -> None:
        """Make `run` read the config again and apply it, or else say why not and carry on."""
        self._reload_wanted.set()

    async def run(self, on_warm: Callable[[], None] = lambda: None) -> None:
        """Run until `stop`, or until every source has ended. If a task dies, save and raise its error."""
        async with AsyncExitStack() as at_exit:
            store = Store(self.plan.config.state.directory)
            at_exit.callback(store.close)
            self._assemble(store)
            self.url = await self._web.start()
            at_exit.push_async_callback(self._web.stop)
            log.info("live page and metrics at %s", self.url)
            # In a thread, so that /healthz answers during a first compilation.
            await asyncio.to_thread(self._processor.warm_up)
            on_warm()
            await self._filter_until_stopped()
        log.info("stopped after %d ticks", self.metrics.filtered)
        if self._supervisor.failure is not None:
            raise self._supervisor.failure

    def _assemble(self, store: Store) -> None:
        config, metrics, processor = self.plan.config, self.metrics, self._processor
        self._symbols = Symbols(processor, store, config.limits, metrics)
        self._symbols.resume()
        states = self._symbols.states
        self._recorder = Recorder(config.state.record, metrics) if config.state.record else None
        processor.record = self._recorder.put if self._recorder else None
        self._web = Web(self.plan.access, metrics, states, config.limits)
        processor.show = self._web.show
        self._clock = ClockWatch(self._follow_clock_step)
        self._sinks = Sinks(states, store.unsent(), config.limits, metrics, self._supervisor)
        router = Router(
            clock=self._clock,
            symbols=self._symbols,
            processor=processor,
            sinks=self._sinks,
            metrics=metrics,
            on_failure=self._supervisor.fail,
        )
        self._sources = Sources(router, self._supervisor, self._on_sources_ended)

    async def _filter_until_stopped(self) -> None:
        config, supervisor = self.plan.config, self._supervisor
        await self._connect()
        writers = [supervisor.repeat(self._checkpoint, min(config.state.interval, config.limits.symbol_idle))]
        if self._recorder:
            writers.append(supervisor.repeat(self._recorder.flush, _RECORD_SECONDS))
        if directory := config.state.directory:
            serve = partial(resets.serve_requests, directory, self._reset)
            writers.append(supervisor.repeat(serve, resets.POLL_SECONDS))
        watchers = supervisor.start(watch_backlog(self.metrics)), supervisor.start(self._reload_when_asked())
        self.metrics.running = True
        try:
            await supervisor.stopping.wait()
        finally:
            self.stop()
            self.metrics.running = False
            async with self._reloading:
                await cancel(watchers)
            await self._sources.stop_reading()
            await asyncio.wait(writers)
            if self._recorder:
                await self._recorder.flush()
            # Sinks end before the save, or they could publish what is then saved as unsent.
            patience = _FLUSH_SECONDS_AFTER_FAILURE if supervisor.failure else math.inf
            await self._sinks.stop(min(config.limits.flush, patience))
            await self._save_on_exit()
            await self._sources.close()

    async def _connect(self) -> None:
        self._processor.configure(self.plan.filters, [feed.name for feed in self.plan.wiring.feeds])
        await self._sinks.apply(self.plan.config.sinks, self.plan.wiring.sinks)
        await self._sources.apply(self.plan.wiring.feeds)

    async def _on_sources_ended(self) -> None:
        if self._stay:
            log.info("every source has ended, and the page stays up at %s until you stop it", self.url)
        else:
            await self._sinks.flush()
            self.stop()

    async def _checkpoint(self) -> bool:
        # An unnoticed step forward would make every symbol look idle.
        self._clock.check(time.time())
        return await self._symbols.checkpoint(self._sinks.unsent)

    async def _save_on_exit(self) -> None:
        saved = await self._checkpoint()
        if saved:
            self._sinks.saved_for_next_run()
        elif self.plan.config.state.directory:
            self._supervisor.fail(
                OSError("the state could not be saved on exit, so the last checkpoint stands")
            )
        for sink in self.metrics.sinks:
            if sink.queued:
                fate = "are saved for the next run" if saved else "are lost"
                log.warning("%s: %d estimates could not be sent, and %s", sink.name, sink.queued, fate)

    async def _reset(self, symbol: str) -> resets.Stage:
        if not await self._symbols.reset(symbol):
            return resets.Stage.UNKNOWN
        return resets.Stage.DONE if await self._checkpoint() else resets.Stage.UNSAVED

    def _follow_clock_step(self, seconds: float) -> None:
        self.metrics.clock_steps += 1
        log.warning("this machine's clock stepped by %+.1f s. Every filter's clock runs on evenly", seconds)
        self._symbols.follow_clock_step(seconds)
        self._processor.follow_clock_step(seconds)

    async def _reload_when_asked(self) -> None:
        while await self._reload_wanted.wait():
            self._reload_wanted.clear()
            async with self._reloading:
                systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
                await self._reload()
                systemd.notify("READY=1")

    async def _reload(self) -> None:
        try:
            # In a thread, since a new model may need a kernel that is not yet compiled.
            plan = await asyncio.to_thread(self._prepare_reload)
            plan.check_reload_from(self.plan, self._symbols.has)
        except (StreamfilterError, OSError) as error:
            log.error("the reload is refused, and the old config goes on: %s", error)
            self.metrics.note_reload(str(error))
            return
        if plan.config.log != self.plan.config.log:
            start_logging(plan.config.log)
        self.plan = plan
        self._web.change_access(plan.access)
        await self._connect()
        self.metrics.note_reload(None)
        log.info("reloaded the config")

    def _prepare_reload(self) -> Plan:
        plan = Plan(self._read_config())
        if plan.filters.models != self.plan.filters.models:
            plan.filters.warm_up()
        return plan
