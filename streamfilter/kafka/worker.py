"""The worker: the engine in a thread of its own, watched from the service's loop."""

import asyncio
import logging
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AsyncExitStack
from pathlib import Path

from connectors.messages.parser import Parser
from streamfilter.config.kafka import WorkerConfig
from streamfilter.kafka.client import client_errors, masked_client_logs, wait_for_topics
from streamfilter.kafka.engine import Engine
from streamfilter.kafka.health import WATCH_SECONDS, Health
from streamfilter.kafka.stage import Stage
from streamfilter.kafka.symbols import Symbols
from streamfilter.monitoring.web import Web
from streamfilter.pipeline.filters import FilterFactory
from streamfilter.pipeline.processor import Processor
from streamfilter.service.shell import Plan, Service

log = logging.getLogger(__name__)

# Beyond limits.flush, for leaving the group and closing the store.
_GRACE_SECONDS = 5.0


class WorkerPlan(Plan):
    """All of [filter] is fixed, so that ticks which are filtered again after a failure give the same bits."""

    config: WorkerConfig
    fixed = (*Plan.fixed, "kafka", "filter", "state")

    def __init__(self, config: WorkerConfig) -> None:
        super().__init__(config)
        self.filters = FilterFactory(config.filter)

    def warm_up(self) -> None:
        self.filters.warm_up()


class Worker(Service[WorkerPlan]):
    """`stop` makes it commit and leave the group. If the engine fails, nothing more is committed."""

    def __init__(self, config: WorkerConfig, read_config: Callable[[], WorkerConfig]) -> None:
        super().__init__(WorkerPlan(config), lambda: WorkerPlan(read_config()))
        self._kafka = config.kafka
        self._source = self.metrics.add_source(f"kafka:{self._kafka.input}")
        self._sink = self.metrics.add_sink(f"kafka:{self._kafka.output}")
        self._health = Health()
        self._received = 0
        self._stopping = threading.Event()

    def open(self, at_exit: AsyncExitStack) -> Web:
        config, metrics, source = self.plan.config, self.metrics, self._source
        at_exit.enter_context(masked_client_logs(self._kafka))
        directory = config.state.directory or Path(
            at_exit.enter_context(
                tempfile.TemporaryDirectory(prefix="streamfilter-", ignore_cleanup_errors=True)
            )
        )
        processor = Processor(self.plan.filters, config.limits, metrics)
        processor.configure(self.plan.filters, [source.name])
        self._engine = Engine(config, directory, self._health.properties)
        self._symbols = Symbols(self._engine.store, processor, config.limits, metrics, self._sink)
        parser = Parser(self._kafka.fields, config.limits, source.name)
        self._stage = Stage(parser, processor, self._symbols, source, metrics)
        web = Web(self.plan.access, metrics, self._symbols.shown, config.limits)
        processor.show = web.show
        return web

    async def start(self) -> None:
        self._outcome = _in_thread(self._filter)
        self._watcher = self.tasks.repeat(self._watch, WATCH_SECONDS)

    def needs_restart(self, plan: WorkerPlan) -> Iterator[str]:
        yield from super().needs_restart(plan)
        old, new = self.plan.filters, plan.filters
        if (old.default, old.models) != (new.default, new.models):
            yield "a model"

    async def finish(self) -> None:
        self._stopping.set()
        await asyncio.wait([self._watcher])
        deadline = time.monotonic() + self.plan.config.limits.flush + _GRACE_SECONDS
        while not self._outcome.done():
            # Again and again, since the engine forgets a stop that comes while it is starting.
            self._engine.stop()
            if self.tasks.failure:
                return
            if time.monotonic() > deadline:
                return self._abandon()
            await asyncio.sleep(WATCH_SECONDS)
        self._outcome.result()

    def _filter(self) -> None:
        try:
            with client_errors(self._kafka):
                if wait_for_topics(self._kafka, (self._kafka.input, self._kafka.output), self._stopping):
                    self._engine.process(self._stage, self._symbols)
        finally:
            self._symbols.forget()

    async def _watch(self) -> None:
        if self._outcome.done() or self._engine.is_closing:
            return self.stop()
        if self._health.is_stranded:
            raise OSError("Kafka: the client has forgotten every broker's address, and needs a restart")
        source = self._source
        self._health.update(source, "consumer", self._engine.activity)
        self._health.update(self._sink, "producer")
        if source.received != self._received and source.arrival is not None:
            self._received = source.received
            self.metrics.backlog.observe(time.time() - source.arrival)

    def _abandon(self) -> None:
        """The engine has not stopped in time. Raise why, unless only its goodbye is missing."""
        with client_errors(self._kafka):
            self._engine.raise_failure()
        if not self._engine.is_closing:
            raise OSError("the brokers took no last commit within limits.flush, so the one before stands")
        log.warning("all is committed, but leaving the group failed: no answer within limits.flush")


def _in_thread(work: Callable[[], None]) -> Future[None]:
    """Not an executor's thread, which the process would wait for: an outage can block it for minutes."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            work()
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    threading.Thread(target=run, name="engine", daemon=True).start()
    return outcome
