"""The daemon's life: start, run until told to stop or until a task dies, then flush and save."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Collection, Coroutine
from contextlib import AsyncExitStack, suppress
from typing import Any

from connectors.mqtt.source import MqttSource
from streamfilter.config.schema import Config
from streamfilter.config.wiring import Feed, wire
from streamfilter.daemon.recorder import Recorder
from streamfilter.daemon.routing import SinkQueues, SourceReceiver
from streamfilter.daemon.store import Store
from streamfilter.daemon.symbols import Symbols
from streamfilter.monitoring.access import Access
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.viewers import Viewers
from streamfilter.monitoring.web import Web
from streamfilter.pipeline.processor import Processor

log = logging.getLogger(__name__)

_RECORD_SECONDS = 0.1
# How long a cancelled connector may take over its goodbyes.
_GRACE_SECONDS = 3.0


class Daemon:
    """Making one checks the config and touches nothing. `url` is the HTTP server's, once it listens."""

    def __init__(self, config: Config) -> None:
        self.url: str | None = None
        self.metrics = Metrics(config.filter.level)
        self.wiring = wire(config)
        self._config = config
        self._access = Access(config.http)
        self._processor = Processor(config.filter, config.limits, self.metrics)
        self._outlets = SinkQueues(self.wiring.sinks, config.limits.queue, self.metrics)
        self._stopping = asyncio.Event()
        self._failure: BaseException | None = None

    def stop(self) -> None:
        """Make `run` flush, save and return."""
        self._stopping.set()

    async def run(self, on_warm: Callable[[], None] = lambda: None) -> None:
        """Run until `stop`, or until every source has ended. If a task dies, save and raise its error."""
        config, metrics, queues = self._config, self.metrics, self._outlets
        async with AsyncExitStack() as at_exit:
            store = Store(config.state.directory)
            at_exit.callback(store.close)
            symbols = Symbols(self._processor, store, config.limits, metrics)
            symbols.resume(queues.sink_queues)
            recorder = Recorder(config.state.record, metrics) if config.state.record else None
            viewers = Viewers(symbols.tracks, config.limits.viewer_queue, metrics)
            web = Web(self._access, metrics, symbols.tracks, viewers, config.limits)
            self.url = await web.start()
            at_exit.push_async_callback(web.stop)
            log.info("live page and metrics at %s", self.url)
            # In a thread, so that /healthz answers during a first compilation.
            await asyncio.to_thread(self._processor.warm_up)
            on_warm()
            inlets = [
                SourceReceiver(
                    feed.name,
                    feed.prefix,
                    metrics=metrics,
                    processor=self._processor,
                    symbols=symbols,
                    queues=queues,
                    viewers=viewers,
                    recorder=recorder,
                )
                for feed in self.wiring.feeds
            ]
            await self._filter_until_stopped(inlets, symbols, recorder)
        log.info("stopped after %d ticks", metrics.filtered)
        if self._failure is not None:
            raise self._failure

    async def _filter_until_stopped(
        self, inlets: list[SourceReceiver], symbols: Symbols, recorder: Recorder | None
    ) -> None:
        config, sink_queues = self._config, self._outlets.sink_queues
        interval = min(config.state.interval, config.limits.symbol_idle)
        chores = [self._start(self._repeat(lambda: symbols.checkpoint(sink_queues), interval))]
        if recorder:
            chores.append(self._start(self._repeat(recorder.flush, _RECORD_SECONDS)))
        sinks = [self._start(sink_queue.sink.run(sink_queue)) for sink_queue in sink_queues]
        sources = {
            self._start(self._read(feed, inlet)): feed.source
            for feed, inlet in zip(self.wiring.feeds, inlets, strict=True)
        }
        self.metrics.running = True
        try:
            await self._stopping.wait()
        finally:
            self.stop()
            self.metrics.running = False
            lingering = [
                task
                for task, source in sources.items()
                if isinstance(source, MqttSource) and source.holds_acknowledgements
            ]
            for task in lingering:
                task.cancel()
            await _cancel(sources.keys() - lingering)
            await asyncio.wait(chores)
            await self._flush(recorder)
            # Sinks end first, or they could publish what is then saved as unsent.
            await _cancel(sinks)
            await self._save(symbols)
            if lingering:
                await asyncio.wait(lingering, timeout=_GRACE_SECONDS)
                await _cancel(lingering)

    async def _flush(self, recorder: Recorder | None) -> None:
        if recorder:
            await recorder.flush()
        # After a failure it may be a sink that died, and then waiting is in vain.
        patience = min(self._config.limits.flush, 1.0 if self._failure else math.inf)
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await self._outlets.empty()

    async def _save(self, symbols: Symbols) -> None:
        queues, last_serial = self._outlets, self.metrics.filtered
        saved = await symbols.checkpoint(queues.sink_queues)
        if saved:
            queues.saved_for_next_run(last_serial)
        elif self._config.state.directory and self._failure is None:
            self._failure = OSError("the state could not be saved on exit, so the last checkpoint stands")
        for sink in self.metrics.sinks:
            if sink.queued:
                fate = "are saved for the next run" if saved else "are lost"
                log.warning("%s: %d estimates could not be sent, and %s", sink.name, sink.queued, fate)

    async def _read(self, feed: Feed, inlet: SourceReceiver) -> None:
        await feed.source.run(inlet)
        inlet.counts.finished = True
        log.info("%s: ended", feed.name)
        if all(source.finished for source in self.metrics.sources):
            await self._outlets.empty()
            self.stop()

    async def _repeat(self, slices: Callable[[], Awaitable[object]], seconds: float) -> None:
        """Ends between rounds, and is never cancelled: a round may have a write under way in a thread."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._stopping.wait()
                    return
            await slices()

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        task.add_done_callback(self._on_task_end)
        return task

    def _on_task_end(self, task: asyncio.Task[None]) -> None:
        failure: BaseException | None
        if task.cancelled():
            failure = None if self._stopping.is_set() else RuntimeError("a task was cancelled unasked")
        else:
            failure = task.exception()
        if failure is not None:
            self._failure = self._failure or failure
            self.metrics.running = False
            self.stop()


async def _cancel(tasks: Collection[asyncio.Task[None]]) -> None:
    while tasks:
        for task in tasks:
            task.cancel()
        _, tasks = await asyncio.wait(tasks, timeout=_GRACE_SECONDS)
