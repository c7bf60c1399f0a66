"""A Kafka topic as a sink. A message is confirmed once the brokers have it, and every message before it."""

import asyncio
import logging
import threading
from collections import deque
from dataclasses import dataclass
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Producer

from connectors.sink import Sender
from streamfilter.config.kafka import ForwarderTopic
from streamfilter.kafka.client import client_errors, client_properties, wait_for_topics
from streamfilter.kafka.health import Health

log = logging.getLogger(__name__)

# How often to ask the producer what the brokers have confirmed. Sending does not wait for it.
_POLL_SECONDS = 0.005
_DEFAULTS = {
    # As in Java clients and the worker's output. librdkafka's default puts a key in another partition.
    "partitioner": "murmur2",
    # A tick waits in the queue for as long as an outage lasts.
    "message.timeout.ms": 0,
}
_PURGED = "_PURGE_QUEUE", "_PURGE_INFLIGHT"


@dataclass(slots=True)
class _Record:
    symbol: str
    message: bytes
    arrival: float
    is_written: bool = False


class KafkaSink:
    """The producer rides out an outage by itself, and writes nothing twice. So the sender is never told of a
    disconnection, which would make it send again. `health` says whether the brokers can be reached.
    """

    confirms = True

    def __init__(self, kafka: ForwarderTopic) -> None:
        self.name = f"kafka:{kafka.topic}"
        self.health = Health()
        self._kafka = kafka
        self._producer: Producer | None = None
        self._unconfirmed: deque[_Record] = deque()
        self._refusal: KafkaError | None = None

    def send(self, symbol: str, message: bytes, arrival: float) -> bool:
        record = _Record(symbol, message, arrival)
        is_taken = self._produce(record)
        if is_taken:
            self._unconfirmed.append(record)
        return is_taken

    async def run(self, sender: Sender) -> None:
        """Raises OSError once a record is refused. It stays unconfirmed, so no source acknowledges it."""
        cancelled = threading.Event()
        try:
            with client_errors(self._kafka):
                await asyncio.to_thread(wait_for_topics, self._kafka, [self._kafka.topic], cancelled)
                while True:
                    await self._write_until_stranded(sender)
                    log.warning("%s: the client forgot every broker's address, so it is replaced", self.name)
                    self.health = Health()
        finally:
            cancelled.set()

    async def _write_until_stranded(self, sender: Sender) -> None:
        unconfirmed = self._unconfirmed
        self._producer = producer = Producer(
            _DEFAULTS | client_properties(self._kafka) | self.health.properties
        )
        try:
            for record in unconfirmed:
                # The producer before this one held them all, so there is room.
                if not record.is_written:
                    self._produce(record)
            while not self.health.is_stranded:
                producer.poll(0)
                while unconfirmed and unconfirmed[0].is_written:
                    unconfirmed.popleft()
                    sender.on_confirmed()
                if self._refusal is not None:
                    raise KafkaException(self._refusal)
                sender.on_writable()
                await asyncio.sleep(_POLL_SECONDS)
        finally:
            self._producer = None
            producer.purge(blocking=False)
            producer.poll(0)

    def _produce(self, record: _Record) -> bool:
        if self._producer is None or self._refusal is not None:
            return False
        try:
            self._producer.produce(
                self._kafka.topic,
                record.message,
                record.symbol,
                timestamp=round(1000 * record.arrival),
                on_delivery=partial(self._on_delivery, record),
            )
        except BufferError:
            return False
        except KafkaException as error:
            self._refusal = error.args[0]
        return self._refusal is None

    def _on_delivery(self, record: _Record, error: KafkaError | None, _: object) -> None:
        if error is None:
            record.is_written = True
        elif error.name() not in _PURGED:
            self._refusal = self._refusal or error
