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
from functools import partial
from pathlib import Path

from connectors.messages.parser import Parser
from streamfilter.config.kafka import WorkerConfig
from streamfilter.kafka.client import client_errors, wait_for_topics
from streamfilter.kafka.engine import Engine
from streamfilter.kafka.health import STRANDED, Health
from streamfilter.kafka.stage import Stage
from streamfilter.kafka.symbols import Symbols
from streamfilter.monitoring.access import Access
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.web import Web
from streamfilter.pipeline.filters import FilterFactory
from streamfilter.pipeline.processor import Processor
from streamfilter.pipeline.receiver import CountingReceiver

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
        self._processor = Processor(FilterFactory(config.filter), config.limits, self.metrics)
        self._source = self.metrics.add_source(f"kafka:{config.kafka.input}")
        self._processor.configure(self._processor.filters, [self._source.name])
        self._sink = self.metrics.add_sink(f"kafka:{config.kafka.output}")
        self._health = Health()
        self._received = 0
        self._stopping = threading.Event()

    def stop(self) -> None:
        """Make `run` commit, leave the group and return."""
        self._stopping.set()

    async def run(self, on_warm: Callable[[], None] = lambda: None) -> None:
        """Run until `stop`. If the engine fails, raise its error, with nothing more committed."""
        config = self._config
        async with AsyncExitStack() as at_exit:
            directory = config.state.directory or Path(
                at_exit.enter_context(
                    tempfile.TemporaryDirectory(prefix="streamfilter-", ignore_cleanup_errors=True)
                )
            )
            engine = Engine(
                config, directory, self._health.properties, CountingReceiver(self._source).on_drop
            )
            symbols = Symbols(engine.store, self._processor, config.limits, self.metrics, self._sink)
            web = Web(self._access, self.metrics, symbols.shown, config.limits)
            self._processor.show = web.show
            self.url = await web.start()
            at_exit.push_async_callback(web.stop)
            at_exit.callback(engine.stop)
            at_exit.callback(self.stop)
            log.info("live page and metrics at %s", self.url)
            # Before joining the group, so that no partition waits for a compilation.
            await asyncio.to_thread(self._processor.warm_up)
            on_warm()
            stage = Stage(
                parser=Parser(config.kafka.fields, config.limits, self._source.name),
                processor=self._processor,
                symbols=symbols,
                source=self._source,
                metrics=self.metrics,
            )
            await self._watch(engine, _in_thread(partial(self._filter, engine, stage, symbols)))
        log.info("stopped after %d ticks", self.metrics.filtered)

    def _filter(self, engine: Engine, stage: Stage, symbols: Symbols) -> None:
        kafka = self._config.kafka
        try:
            with client_errors(kafka):
                if wait_for_topics(kafka, (kafka.input, kafka.output), self._stopping):
                    engine.process(stage.to_estimates, symbols)
        finally:
            symbols.forget()

    async def _watch(self, engine: Engine, outcome: Future[None]) -> None:
        ended, deadline = asyncio.wrap_future(outcome), math.inf
        while not ended.done():
            self._note_backlog()
            self.metrics.running = not (self._stopping.is_set() or engine.is_closing)
            if self.metrics.running:
                self._health.update(self._source, "consumer", engine.activity)
                self._health.update(self._sink, "producer")
                if self._health.is_stranded:
                    ended.cancel()
                    raise OSError(STRANDED)
            else:
                # Again and again, since the engine forgets a stop that comes while it is starting.
                engine.stop()
                deadline = min(deadline, time.monotonic() + self._config.limits.flush + _GRACE_SECONDS)
            if time.monotonic() > deadline:
                ended.cancel()
                return self._abandon(engine)
            await asyncio.wait([ended], timeout=_WATCH_SECONDS)
        self.metrics.running = False
        ended.result()

    def _abandon(self, engine: Engine) -> None:
        """The engine has not stopped in time. Raise why, unless only its goodbye is missing."""
        with client_errors(self._config.kafka):
            engine.raise_failure()
        if not engine.is_closing:
            raise OSError("the brokers took no last commit within limits.flush, so the one before stands")
        log.warning("all is committed, but leaving the group failed: no answer within limits.flush")

    def _note_backlog(self) -> None:
        """The age of the latest record, if one has been read since the last call."""
        source = self._source
        if source.received != self._received and source.arrival is not None:
            self._received = source.received
            self.metrics.backlog.observe(time.time() - source.arrival)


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
