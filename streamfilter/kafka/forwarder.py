"""Read the daemon's kinds of source, and write their ticks to a topic as plain JSON, keyed by symbol."""

import asyncio
import logging
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Producer
from msgspec.structs import replace

from connectors.drops import Drop, Reason
from connectors.messages.plain import to_plain
from connectors.tick import Tick
from streamfilter.config.kafka import ForwarderConfig
from streamfilter.config.schema import FilterConfig
from streamfilter.config.wiring import Feed, wire_feeds
from streamfilter.kafka.client import client_errors, client_properties, wait_for_topics
from streamfilter.kafka.health import STRANDED, Health
from streamfilter.monitoring.access import Access
from streamfilter.monitoring.metrics import Metrics, watch_backlog
from streamfilter.monitoring.web import Web
from streamfilter.pipeline.receiver import CountingReceiver

log = logging.getLogger(__name__)

# How often to ask the producer which ticks the brokers have confirmed. Sending does not wait for it.
_POLL_SECONDS = 0.005
# How long a source may take over its last acknowledgements.
_GRACE_SECONDS = 3.0
_DEFAULTS = {
    # As in Java clients and the worker's output. librdkafka's default puts a key in another partition.
    "partitioner": "murmur2",
    # A tick waits in the queue for as long as an outage lasts.
    "message.timeout.ms": 0,
}


class _Output:
    """The topic. Ticks are numbered by `metrics.filtered`, and wait here until a broker confirms them."""

    def __init__(self, config: ForwarderConfig, metrics: Metrics) -> None:
        self._topic = config.kafka.topic
        self._metrics = metrics
        self._health = Health()
        self._unconfirmed: OrderedDict[int, None] = OrderedDict()
        self._refusal: KafkaError | None = None
        self._progress = asyncio.Event()
        self._room = config.limits.queue // 2
        self.counts = metrics.add_sink(f"kafka:{self._topic}")
        self.counts.queues = (self._unconfirmed,)
        own = self._health.properties | {"queue.buffering.max.messages": config.limits.queue}
        self._producer = Producer(_DEFAULTS | client_properties(config.kafka) | own)

    def put(self, tick: Tick, arrival: float) -> None:
        self._metrics.filtered += 1
        number = self._metrics.filtered
        try:
            self._producer.produce(
                self._topic,
                to_plain(tick),
                tick.symbol,
                timestamp=round(1000 * arrival),
                on_delivery=partial(self._on_delivery, number, arrival),
            )
        except BufferError:
            self.counts.failed += 1
            log.warning("%s: the queue is at limits.queue, so new ticks are lost", self.counts.name)
        else:
            self._unconfirmed[number] = None

    async def poll(self) -> None:
        """Raises KafkaException once a tick has been refused, for a reason that retrying cannot mend."""
        await asyncio.sleep(_POLL_SECONDS)
        self._producer.poll(0)
        self._health.update(self.counts, "producer")
        if self._refusal is not None:
            raise KafkaException(self._refusal)
        if self._health.is_stranded:
            raise OSError(f"{STRANDED}. The brokers did not confirm the last {self.counts.queued} ticks")
        self._progress.set()

    async def room(self) -> None:
        await self._until(lambda: len(self._unconfirmed) <= self._room)

    async def confirmed(self, number: int) -> None:
        await self._until(lambda: next(iter(self._unconfirmed), number + 1) > number)

    async def _until(self, holds: Callable[[], bool]) -> None:
        # After a refusal nothing holds, so that no source acknowledges a tick that was not written.
        while self._refusal is not None or not holds():
            self._progress.clear()
            await self._progress.wait()

    def _on_delivery(self, number: int, arrival: float, error: KafkaError | None, _: object) -> None:
        del self._unconfirmed[number]
        if error is None:
            self.counts.published += 1
            self._metrics.latency.observe(time.time() - arrival)
        else:
            self.counts.failed += 1
            self._refusal = self._refusal or error


class _Receiver(CountingReceiver):
    """Duplicates, gaps and late ticks are left for the worker to judge, since it has each symbol's past."""

    def __init__(self, feed: Feed, output: _Output, metrics: Metrics) -> None:
        super().__init__(metrics.add_source(feed.name))
        self._feed = feed
        self._output = output
        self._metrics = metrics
        self.room = output.room
        self.handed_on = output.confirmed

    async def read(self) -> None:
        await self._feed.source.run(self)
        self.counts.finished = True
        log.info("%s: ended", self._feed.name)

    def on_ticks(self, ticks: Sequence[Tick], arrival: float) -> None:
        for tick in ticks:
            self.counts.received += 1
            self.counts.arrival = arrival
            self._output.put(replace(self._feed.label(tick), venue=tick.venue or self._feed.name), arrival)

    def on_retained(self, ticks: Sequence[Tick], arrival: float) -> None:
        for tick in ticks:
            self.on_drop(Drop(Reason.RETAINED, f"{tick.symbol}: a retained tick may have been sent before"))

    def on_backlog(self, seconds: float) -> None:
        self._metrics.backlog.observe(seconds)

    def mark(self) -> int:
        return self._metrics.filtered


class Forwarder:
    """Making one checks the config and touches nothing. `url` is the HTTP server's, once it listens."""

    def __init__(self, config: ForwarderConfig) -> None:
        self.url: str | None = None
        self.metrics = Metrics(FilterConfig().level)
        self._config = config
        self._access = Access(config.http)
        self._feeds = wire_feeds(config.sources, config.limits, config.secrets)
        self._stopping = threading.Event()

    def stop(self) -> None:
        """Make `run` flush and return."""
        self._stopping.set()

    async def run(self, on_warm: Callable[[], None] = lambda: None) -> None:
        """Run until `stop`, or until every source has ended. Raises OSError if it leaves ticks unwritten."""
        kafka, limits, metrics = self._config.kafka, self._config.limits, self.metrics
        async with AsyncExitStack() as at_exit:
            at_exit.enter_context(client_errors(kafka))
            web = Web(self._access, metrics, {}, limits)
            self.url = await web.start()
            at_exit.push_async_callback(web.stop)
            at_exit.callback(self.stop)
            at_exit.callback(asyncio.create_task(watch_backlog(metrics)).cancel)
            log.info("health and metrics at %s", self.url)
            on_warm()
            if await asyncio.to_thread(wait_for_topics, kafka, [kafka.topic], self._stopping):
                await self._forward(_Output(self._config, metrics))
        log.info("stopped after %d ticks", metrics.filtered)

    async def _forward(self, output: _Output) -> None:
        readers = [asyncio.create_task(_Receiver(feed, output, self.metrics).read()) for feed in self._feeds]
        self.metrics.running = True
        try:
            try:
                while not self._stopping.is_set() and not _all_done(readers, output):
                    await output.poll()
            finally:
                self.metrics.running = False
                for reader in readers:
                    reader.cancel()
                await self._flush(output)
            # A persistent MQTT source stays after it is cancelled, to acknowledge what has been confirmed.
            await asyncio.wait(readers, timeout=_GRACE_SECONDS)
        finally:
            for reader in readers:
                reader.cancel()

    async def _flush(self, output: _Output) -> None:
        deadline = time.monotonic() + self._config.limits.flush
        while output.counts.queued:
            if time.monotonic() > deadline:
                raise OSError(
                    f"the brokers did not confirm the last {output.counts.queued} ticks in limits.flush"
                )
            await output.poll()


def _all_done(readers: Sequence[asyncio.Task[None]], output: _Output) -> bool:
    """Raises the error of a source that has failed."""
    ended = [reader.result() for reader in readers if reader.done()]
    return len(ended) == len(readers) and not output.counts.queued
