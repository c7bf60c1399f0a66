"""The worker's life: the engine in a thread of its own, and the HTTP server on the caller's loop."""

import asyncio
import logging
import math
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AsyncExitStack
from pathlib import Path

from connectors.messages.parser import Parser
from streamfilter.config.worker import WorkerConfig
from streamfilter.kafka.engine import Engine
from streamfilter.kafka.filters import Filters
from streamfilter.kafka.health import Health
from streamfilter.kafka.recent import RecentSymbols
from streamfilter.kafka.stage import Publisher, Stage
from streamfilter.monitoring.access import Access
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.viewers import Viewers
from streamfilter.monitoring.web import Web
from streamfilter.pipeline.processor import Processor

log = logging.getLogger(__name__)

_WATCH_SECONDS = 0.1
# Beyond limits.flush, for leaving the group and closing the store.
_GRACE_SECONDS = 5.0


class Worker:
    """Making one checks the config and touches nothing. `url` is the HTTP server's, once it listens."""

    def __init__(self, config: WorkerConfig) -> None:
        self.url: str | None = None
        self.metrics = Metrics(config.filter.level)
        self._config = config
        self._access = Access(config.http)
        self._processor = Processor(config.filter, config.limits, self.metrics)
        self._health = Health(config.kafka.input, config.kafka.output, self.metrics)
        self._recent = RecentSymbols(config.limits, self.metrics)
        self._stopping = threading.Event()

    def stop(self) -> None:
        """Make `run` commit, leave the group and return."""
        self._stopping.set()

    async def run(self, on_warm: Callable[[], None] = lambda: None) -> None:
        """Run until `stop`. If the engine fails, raise its error, with nothing more committed."""
        config, loop = self._config, asyncio.get_running_loop()
        async with AsyncExitStack() as at_exit:
            directory = config.state.directory or Path(
                at_exit.enter_context(
                    tempfile.TemporaryDirectory(prefix="streamfilter-", ignore_cleanup_errors=True)
                )
            )
            engine = Engine(config, directory, self._health)
            viewers = Viewers(self._recent, config.limits.viewer_queue, self.metrics)
            web = Web(self._access, self.metrics, self._recent, viewers, config.limits)
            self.url = await web.start()
            at_exit.push_async_callback(web.stop)
            at_exit.callback(engine.stop)
            at_exit.callback(self.stop)
            log.info("live page and metrics at %s", self.url)
            # Before joining the group, so that no partition waits for a compilation.
            await asyncio.to_thread(self._processor.warm_up)
            on_warm()

            def to_viewers(symbol: str, message: bytes) -> None:
                loop.call_soon_threadsafe(viewers.put, symbol, message)

            await self._watch(engine, _in_thread(lambda: self._filter(engine, to_viewers)))
        log.info("stopped after %d ticks", self.metrics.filtered)

    def _filter(self, engine: Engine, to_viewers: Callable[[str, bytes], object]) -> None:
        config, health = self._config, self._health
        with engine.plain_errors():
            if not engine.reach_brokers(self._stopping):
                return
            records = engine.records()
            filters = Filters(records, self._processor, self._recent, config.limits, self.metrics)
            stage = Stage(
                parser=Parser(config.kafka.fields, config.limits),
                processor=self._processor,
                filters=filters,
                publisher=Publisher(records.processing_context.producer, config.kafka.output, health.sink),
                to_viewers=to_viewers,
                source=health.source,
                metrics=self.metrics,
            )
            records.update(stage.on_record, metadata=True)
            engine.each_turn(filters.between_records)
            engine.on_partitions_gone = self._recent.clear
            engine.run()

    async def _watch(self, engine: Engine, outcome: Future[None]) -> None:
        ended, deadline = asyncio.wrap_future(outcome), math.inf
        while not ended.done():
            self.metrics.running = not self._stopping.is_set()
            if self.metrics.running:
                self._health.judge()
            else:
                # Again and again, since the engine forgets a stop that comes while it is starting.
                engine.stop()
                deadline = min(deadline, time.monotonic() + self._config.limits.flush + _GRACE_SECONDS)
            if time.monotonic() > deadline:
                ended.cancel()
                raise OSError("the brokers took no last commit within limits.flush, so the one before stands")
            await asyncio.wait([ended], timeout=_WATCH_SECONDS)
        self.metrics.running = False
        ended.result()


def _in_thread(work: Callable[[], None]) -> Future[None]:
    """Not an executor's thread, which the process would wait for: an outage can block it for minutes."""
    outcome: Future[None] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            work()
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    threading.Thread(target=run, name="engine", daemon=True).start()
    return outcome
