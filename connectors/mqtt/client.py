"""The one adapter around mqttium: a single connection, and the loop that replaces it when it is lost.

mqttium's own reconnection does not subscribe again and gives up on some refusals, so it is left off,
and each attempt gets a new client.

At QoS 0 under MQTT 3.1.1, the default, messages go round mqttium's queues in both directions, which saves
a quarter of a tick's cost. That takes names which are not public, so its version is pinned.
"""

import asyncio
import secrets
import ssl
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NoReturn

from mqttium import (
    ConnectRefusedError,
    FlowControlError,
    MQTTError,
    MQTTProtocolVersion,
    ProtocolError,
    PublishRejectedError,
    SubscribeError,
)
from mqttium.api import AsyncClient, Properties, PublishMessage, PublishReceipt
from mqttium.api import Message as Message
from mqttium.api._effects import StaleConnectionEffect

from connectors.backoff import Backoff
from connectors.mqtt.burst import Burst
from connectors.mqtt.inbound import deliver_as_decoded, deliver_as_read
from connectors.mqtt.topics import MqttUrl

# The protocol's own limit. Told a lower one, an MQTT 5 broker would discard larger messages uncounted.
_LARGEST_PACKET = 268_435_455
_SESSION_NEVER_EXPIRES = 0xFFFFFFFF
# What the client has buffered is lost with the connection at QoS 0, so it is kept small.
_WRITE_BUFFER_BYTES = 256 * 1024
# Of that, a burst leaves this much for pings and goodbyes.
_RESERVED_BYTES = 4096
_UNCONFIRMED_WINDOW = 256
_ANSWER_SECONDS = 10.0
_GOODBYE_SECONDS = 2.0
_LONGEST_BACKOFF = 10.0
# CONNACK codes of MQTT 3.1.1, then of MQTT 5.
_BAD_PROTOCOL, _BAD_LOGIN = (1, 0x84), (4, 5, 0x86, 0x87)


def random_client_id() -> str:
    """23 letters and digits, the most that every broker must accept."""
    return f"streamfilter{secrets.token_hex(6)}"[:23]


@dataclass(frozen=True, kw_only=True)
class Broker:
    """How to reach a broker and log in."""

    url: MqttUrl = field(repr=False)
    client_id: str = field(default_factory=random_client_id)
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    version5: bool = False
    persistent: bool = False
    keepalive: int = 15


class Connection:
    """Messages go to `on_message`, already acknowledged, or else come from `messages()` and need `ack`."""

    def __init__(
        self,
        broker: Broker,
        *,
        on_message: Callable[[Message], None] | None = None,
        will: tuple[str, bytes] | None = None,
    ) -> None:
        self._broker = broker
        self._on_message = on_message
        self._ended: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._receipts: deque[PublishReceipt] = deque()
        expiry = Properties({"session_expiry_interval": _SESSION_NEVER_EXPIRES})
        delivery: dict[str, Any] = (
            {"message_delivery": "callback"}
            if on_message
            else {"manual_ack": True, "max_iterator_bytes": _LARGEST_PACKET}
        )
        self._client = AsyncClient(
            broker.client_id,
            protocol=MQTTProtocolVersion.MQTTv5 if broker.version5 else MQTTProtocolVersion.MQTTv311,
            clean_start=not broker.persistent,
            keepalive=broker.keepalive,
            ping_timeout=broker.keepalive,
            username=broker.username,
            password=broker.password,
            connect_properties=expiry if broker.version5 and broker.persistent else None,
            will=PublishMessage(*will, qos=1, retain=True) if will else None,
            maximum_packet_size=_LARGEST_PACKET if broker.version5 else None,
            max_write_queue_bytes=_WRITE_BUFFER_BYTES,
            connect_timeout=_ANSWER_SECONDS,
            subscribe_timeout=_ANSWER_SECONDS,
            **delivery,
        )
        self._writer = self._client._write_pump
        self._burst = Burst(self._write, self._room)
        self._client.on_disconnect = self._end
        if on_message:
            self._client.on_message = self._deliver
            if not broker.version5:
                deliver_as_decoded(self._client, self._deliver)

    async def open(self) -> None:
        await self._client.connect(self._broker.url.host, self._broker.url.port, ssl=self._broker.tls)
        if self._on_message and not self._broker.version5:
            deliver_as_read(self._client, self._deliver, self._end)

    async def close(self) -> None:
        self._burst.flush()
        with suppress(MQTTError, OSError):
            async with asyncio.timeout(_GOODBYE_SECONDS):
                await self._client.disconnect()

    async def lost(self) -> NoReturn:
        """Wait for the connection to end, and raise the cause."""
        raise await asyncio.shield(self._ended)

    def alongside(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Start work whose failure ends the connection. The caller cancels it."""
        task = asyncio.create_task(work)
        task.add_done_callback(self._end_if_failed)
        return task

    async def subscribe(self, topic_filter: str, qos: int) -> int:
        """Return the QoS that the broker grants."""
        return (await self._client.subscribe(topic_filter, qos=qos)).reason_codes[0]

    def messages(self) -> AsyncIterator[Message]:
        return self._client.messages()

    async def ack(self, message: Message) -> None:
        # A broker may send a message again while it waits. One acknowledgement then settles both copies.
        with suppress(ProtocolError):
            await self._client.ack(message)

    async def round_trip(self) -> None:
        """Return once the broker has read all that was sent. Leaving an unused filter has no other effect."""
        with suppress(MQTTError):
            await self._client.unsubscribe(f"{self._broker.client_id}/unused", timeout=_GOODBYE_SECONDS)

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> bool:
        """False if the message cannot be sent now."""
        try:
            if not qos and not self._broker.version5:
                return self._burst.publish(topic, payload, retain)
            if len(self._receipts) >= _UNCONFIRMED_WINDOW:
                return False
            receipt = self._client.publish_nowait(topic, payload, qos=qos, retain=retain)
        except (FlowControlError, StaleConnectionEffect):
            return False
        except MQTTError as error:
            self._end(error)
            return False
        except OverflowError:
            self._end(ProtocolError("a topic is over 65,535 bytes: lower limits.symbol_length"))
            return False
        if qos:
            self._receipts.append(receipt)
        return True

    @property
    def unconfirmed(self) -> int:
        return len(self._receipts)

    async def confirmations(self) -> int:
        """Wait for the oldest unconfirmed message, and return how many in a row the broker now has."""
        receipts, count = self._receipts, 0
        await receipts[0].wait()
        while receipts and receipts[0].is_done() and receipts[0].exception() is None:
            receipts.popleft()
            count += 1
        return count

    async def announce(self, topic: str, payload: bytes) -> None:
        """Publish a retained message, and wait until the broker has it."""
        async with asyncio.timeout(_ANSWER_SECONDS):
            await (await self._client.publish(topic, payload, qos=1, retain=True)).wait()

    def publish_before_closing(self, topic: str, payload: bytes) -> None:
        """Queue a retained message ahead of `close`, past the window and with no wait."""
        self._burst.flush()
        with suppress(MQTTError, StaleConnectionEffect):
            self._client.publish_nowait(topic, payload, retain=True)

    def _room(self) -> int:
        if not self._client.is_connected or self._writer.sealed or self._ended.done():
            return 0
        return _WRITE_BUFFER_BYTES - _RESERVED_BYTES - self._writer.queued_bytes

    def _write(self, packets: bytes) -> None:
        # It is stale once the connection is lost, which is reported, and takes its buffers with it.
        try:
            if not self._writer.try_enqueue(packets):
                self._end(FlowControlError("the write buffer overflowed"))
        except StaleConnectionEffect:
            return

    def _deliver(self, message: Message) -> None:
        assert self._on_message is not None
        try:
            self._on_message(message)
        except Exception as error:
            # mqttium would only log it, and leave a source that looks healthy.
            self._end(error)

    def _end_if_failed(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._end(error)

    def _end(self, cause: BaseException | None) -> None:
        if not self._ended.done():
            self._ended.set_result(cause or MQTTError("Connection closed"))


async def keep_connected(
    make: Callable[[], Connection],
    serve: Callable[[Connection], Awaitable[None]],
    on_lost: Callable[[Exception], None],
) -> NoReturn:
    """Serve one connection after another. Only cancellation or a bug ends it."""
    backoff = Backoff(longest=_LONGEST_BACKOFF)
    while True:
        connection, lasted = make(), 0.0
        try:
            await connection.open()
            opened = time.monotonic()
            try:
                await serve(connection)
            finally:
                lasted = time.monotonic() - opened
        except (MQTTError, OSError, StaleConnectionEffect) as error:
            on_lost(error)
        finally:
            await connection.close()
        await asyncio.sleep(backoff.delay(lasted=lasted))


def explain(error: Exception) -> str:
    """Why a connection ended, in words for an operator."""
    code = error.reason_code if isinstance(error, ConnectRefusedError) else None
    if code in _BAD_LOGIN:
        return "the broker refused the login: check `username` and `password`"
    # A broker that knows only 3.1.1 refuses MQTT 5 with a code that MQTT 5 does not have.
    if code in _BAD_PROTOCOL or str(error) == "CONNACK contains invalid reason code 0x01":
        return "the broker refused this version of MQTT: change `protocol`"
    if isinstance(error, SubscribeError):
        return "the broker refused the subscription: check its access rules"
    if isinstance(error, PublishRejectedError):
        return f"the broker refused a message with code {error.reason_code:#x}: check its access rules"
    return str(error) or type(error).__name__
