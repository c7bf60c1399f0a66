"""Read the daemon's kinds of source, and write their ticks to a topic as plain JSON, keyed by symbol.

Duplicates, gaps and late ticks are left for the worker to judge, since it has each symbol's past.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack

from msgspec.structs import replace

from connectors.messages.plain import to_plain
from streamfilter.config.kafka import ForwarderConfig
from streamfilter.config.wiring import wire_feeds
from streamfilter.kafka.client import masked_client_logs
from streamfilter.kafka.health import WATCH_SECONDS
from streamfilter.kafka.sink import KafkaSink
from streamfilter.monitoring.web import Web
from streamfilter.service.inbox import Inbox, Message
from streamfilter.service.outlets import Outlets, PlannedSink
from streamfilter.service.shell import Plan, Service
from streamfilter.service.sources import Sources

log = logging.getLogger(__name__)


class ForwarderPlan(Plan):
    config: ForwarderConfig
    fixed = (*Plan.fixed, "kafka")

    def __init__(self, config: ForwarderConfig) -> None:
        super().__init__(config)
        self.feeds = wire_feeds(config.sources, config.limits, config.secrets)


class Forwarder(Service[ForwarderPlan]):
    """It runs until `stop`, or until every source has ended. Raises OSError if it leaves ticks unwritten."""

    def __init__(self, config: ForwarderConfig, read_config: Callable[[], ForwarderConfig]) -> None:
        super().__init__(ForwarderPlan(config), lambda: ForwarderPlan(read_config()))
        self._sink = KafkaSink(config.kafka)

    def open(self, at_exit: AsyncExitStack) -> Web:
        at_exit.enter_context(masked_client_logs(self.plan.config.kafka))
        return super().open(at_exit)

    async def start(self) -> None:
        self._outlets = outlets = Outlets(self.plan.config.limits, self.metrics, self.tasks)
        await outlets.apply({self._sink.name: PlannedSink(self._sink, self.plan.config.kafka)})
        (self._outlet,) = outlets.running
        self._sources = Sources(Inbox(self._forward, outlets, self.tasks), outlets, self.metrics, self.tasks)
        self._watcher = self.tasks.repeat(self._watch, WATCH_SECONDS)
        await self.swap()

    async def swap(self) -> None:
        await self._sources.apply(self.plan.feeds)

    async def finish(self) -> None:
        await self._sources.stop_reading()
        await asyncio.wait([self._watcher])
        await self._outlets.stop()
        await self._sources.close()
        if unwritten := len(self._outlet):
            problem = OSError(f"the brokers did not confirm the last {unwritten} ticks")
            if self.tasks.failure:
                log.warning("%s", problem)
            self.tasks.fail(problem)

    async def _watch(self) -> None:
        self._sink.health.update(self._outlet.counts, "producer")

    def _forward(self, messages: Sequence[Message]) -> None:
        outlet, metrics, most = self._outlet, self.metrics, self.plan.config.limits.queue
        for inlet, ticks, arrival, ticket in messages:
            counts, feed = inlet.counts, inlet.feed
            for tick in map(feed.label, ticks):
                counts.received += 1
                counts.arrival = arrival
                metrics.filtered += 1
                # No tick stands in for another, as an estimate does, so the queue never supersedes one.
                if ticket or len(outlet) < most:
                    outlet.put(
                        tick.symbol, to_plain(replace(tick, venue=tick.venue or feed.name)), arrival, ticket
                    )
                else:
                    outlet.counts.failed += 1
                    log.warning("%s: the queue is at limits.queue, so new ticks are lost", outlet.counts.name)
