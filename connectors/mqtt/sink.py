"""Messages to an MQTT topic for each symbol, with an optional status topic and last will."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable
from functools import lru_cache, partial

from connectors import SetupError
from connectors.masking import Mask
from connectors.mqtt.client import (
    Broker,
    Connection,
    PublishRejectedError,
    explain,
    gives_no_cause,
    keep_connected,
    refuses_retain,
)
from connectors.mqtt.topics import SYMBOL, check_topic, topic_for
from connectors.sink import Sender

ONLINE, OFFLINE = b"online", b"offline"
# mqttium has no call that waits for room in its write buffer without also sending.
_RETRY_SECONDS = 0.001
_TOPICS_CACHED = 2**16
# A broker that closes the connection this soon after its first retained message has likely refused that.
_RETAIN_REFUSED_SECONDS = 2.0


class MqttSink:
    """`topics` are all that it publishes on, with {symbol} not yet filled in."""

    def __init__(
        self,
        name: str,
        broker: Broker,
        *,
        retain: bool = False,
        status_topic: str | None = None,
        secrets: Iterable[str] = (),
    ) -> None:
        self.topics = [broker.url.topic] if status_topic is None else [broker.url.topic, status_topic]
        for topic in self.topics:
            check_topic(topic)
        if SYMBOL in (status_topic or ""):
            raise SetupError(f"`status_topic` is one topic, and cannot hold {SYMBOL}")
        self.name = name
        self.broker = broker
        self.confirms = broker.settings.qos == 1
        self._qos = broker.settings.qos
        self._mask = Mask(secrets)
        self._unconfirmed_topics: deque[str] = deque()
        self._retain = retain
        self._status_topic = status_topic
        self._topic = lru_cache(_TOPICS_CACHED)(partial(topic_for, broker.url.topic))
        self._connection: Connection | None = None
        self._first_retained: float | None = None
        self._refused = False
        self._busy = asyncio.Event()

    def send(self, symbol: str, message: bytes, arrival: float) -> bool:
        if self._connection is None:
            return False
        if self._retain and self._first_retained is None:
            self._first_retained = time.monotonic()
        topic = self._topic(symbol)
        if self._connection.publish(topic, message, self._qos, self._retain):
            if self.confirms:
                self._unconfirmed_topics.append(topic)
                self._busy.set()
            return True
        self._refused = True
        self._busy.set()
        return False

    async def run(self, sender: Sender) -> None:
        await keep_connected(
            self._new_connection,
            partial(self._serve, sender),
            lambda error: sender.on_disconnected(self._mask(self._explain(error))),
        )

    def _new_connection(self) -> Connection:
        self._unconfirmed_topics.clear()
        # The status topic's last will is a retained message, and goes with the login.
        self._first_retained = time.monotonic() if self._status_topic else None
        return Connection(self.broker, will=(self._status_topic, OFFLINE) if self._status_topic else None)

    def _explain(self, error: Exception) -> str:
        began = self._first_retained
        just_retained = began is not None and time.monotonic() - began < _RETAIN_REFUSED_SECONDS
        if refuses_retain(error) or (just_retained and gives_no_cause(error)):
            used = {"`retain`": self._retain, "`status_topic`": self._status_topic}
            keys = [key for key in used if used[key]]
            cause = "the likely cause is a broker that does not retain messages"
            return f"{explain(error)}; {cause}: remove {' and '.join(keys)}"
        if gives_no_cause(error) and self._unconfirmed_topics:
            # Some brokers have no other way to refuse a message.
            return f"{explain(error)}; if this repeats, the broker may forbid {self._unconfirmed_topics[0]}"
        return explain(error)

    async def _serve(self, sender: Sender, connection: Connection) -> None:
        reporting = connection.start_task(self._report_progress(sender, connection))
        try:
            await connection.lost()
        finally:
            reporting.cancel()
            self._connection = None
            if self._status_topic:
                # A broker discards the will of a client that says goodbye.
                connection.publish_before_closing(self._status_topic, OFFLINE)

    async def _report_progress(self, sender: Sender, connection: Connection) -> None:
        """Report confirmations, and room after a refusal. At QoS 0 with a quick broker, this only sleeps."""
        if self._status_topic:
            await connection.announce(self._status_topic, ONLINE)
        self._connection = connection
        sender.on_connected()
        while True:
            if connection.unconfirmed:
                await self._report_oldest(sender, connection)
            elif self._refused:
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                self._busy.clear()
                await self._busy.wait()
            if self._refused:
                self._refused = False
                sender.on_writable()

    async def _report_oldest(self, sender: Sender, connection: Connection) -> None:
        try:
            count = await connection.confirmations()
        except PublishRejectedError as error:
            return sender.on_rejected(f"{self._mask(self._unconfirmed_topics.popleft())}: {explain(error)}")
        for _ in range(count):
            self._unconfirmed_topics.popleft()
            sender.on_confirmed()
