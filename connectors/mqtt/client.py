"""The one adapter around mqttium: a single connection, and the loop that replaces it when it is lost.

mqttium's own reconnection does not subscribe again and gives up on some refusals, so it is left off,
and each attempt gets a new client.
"""

import asyncio
import math
import secrets
import ssl
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NoReturn

from mqttium import (
    BrokerDisconnectError,
    ConnectError,
    ConnectRefusedError,
    FlowControlError,
    MalformedPacketError,
    MQTTError,
    MQTTProtocolVersion,
    NotConnectedError,
    ProtocolError,
    SubscribeError,
)
from mqttium import PacketTooLargeError as PacketTooLargeError
from mqttium import PublishRejectedError as PublishRejectedError
from mqttium.api import AsyncClient, Properties, PublishMessage, PublishReceipt
from mqttium.api import Message as Message
from msgspec import Meta

from connectors import SetupError
from connectors.backoff import Backoff
from connectors.mqtt.sieve import Sieve
from connectors.mqtt.topics import MqttUrl, parse_url
from connectors.settings import ServerSettings, Text
from connectors.tls import Tls, explain_failure

# The protocol's own limit.
LARGEST_PACKET = 268_435_455
# The protocol's limit too. Mosquitto 2.0 overruns a lower one, at which mqttium would disconnect.
_MOST_IN_FLIGHT = 65_535
_SESSION_NEVER_EXPIRES = 0xFFFFFFFF
# What the client has buffered is lost with the connection at QoS 0, so it is kept small.
_WRITE_BUFFER_BYTES = 256 * 1024
_UNCONFIRMED_WINDOW = 256
_ANSWER_SECONDS = 10.0
_GOODBYE_SECONDS = 2.0
_LONGEST_BACKOFF = 10.0
# CONNACK codes of MQTT 3.1.1, then of MQTT 5.
_BAD_PROTOCOL, _BAD_LOGIN = (1, 0x84), (4, 5, 0x86, 0x87)
_RETAIN_NOT_SUPPORTED = 0x9A


def random_client_id() -> str:
    """23 letters and digits, the most that every broker must accept."""
    return f"streamfilter{secrets.token_hex(6)}"[:23]


class MqttSettings(ServerSettings, frozen=True, kw_only=True):
    qos: Literal[0, 1] = 0
    protocol: Literal["3.1.1", "5", 5] = "3.1.1"
    client_id: Text | None = None
    websocket_path: Annotated[str, Meta(pattern=r"^/[!-~]*\Z")] | None = None
    keepalive: Annotated[int, Meta(ge=1, le=65535)] = 15


@dataclass(frozen=True, kw_only=True)
class Broker:
    """How to reach a broker and log in. The password and the TLS files are read for each connection."""

    url: MqttUrl = field(repr=False)
    settings: MqttSettings = field(default=MqttSettings(url=""), repr=False)
    persistent: bool = False
    client_id: str = field(default_factory=random_client_id)

    @classmethod
    def of(cls, settings: MqttSettings, *, persistent: bool = False) -> "Broker":
        """Raises SetupError if no connection could be made with these settings."""
        client_id = settings.client_id or random_client_id()
        url = parse_url(settings.url)
        broker = cls(url=url, settings=settings, persistent=persistent, client_id=client_id)
        if settings.tls and not url.secure:
            raise SetupError("`tls` needs a URL that starts with mqtts:// or mqtt+wss://")
        if settings.websocket_path and not url.over_websocket:
            raise SetupError("`websocket_path` needs a URL that starts with mqtt+ws:// or mqtt+wss://")
        if persistent and not settings.client_id:
            raise SetupError("`persistent` needs a `client_id`, by which the broker finds the session again")
        if broker.username and not broker.username.isprintable():
            raise SetupError("the `username` holds an unprintable character")
        if broker.read_password() and not broker.username:
            raise SetupError("a password needs a `username`")
        broker.tls_context()
        return broker

    @property
    def username(self) -> str | None:
        return self.settings.username or self.url.username

    @property
    def version5(self) -> bool:
        return self.settings.protocol != "3.1.1"

    @property
    def websocket_url(self) -> str:
        scheme, host = "wss" if self.url.secure else "ws", self.url.host
        path = self.settings.websocket_path or "/mqtt"
        return f"{scheme}://{f'[{host}]' if ':' in host else host}:{self.url.port}{path}"

    def read_password(self) -> str | None:
        return self.settings.read_password() or self.url.password

    def tls_context(self) -> ssl.SSLContext | None:
        return (self.settings.tls or Tls()).context() if self.url.secure else None

    def shares_session_with(self, other: "Broker") -> bool:
        return self.client_id == other.client_id and self.url.same_broker(other.url)


class Connection:
    """Messages go to `on_message`, already acknowledged, or else come from `messages()` and need `ack`.

    A `sieve` stands between it and the broker. Without one, a packet over `largest_packet` ends an
    MQTT 3.1.1 connection with PacketTooLargeError. An MQTT 5 broker would discard that packet uncounted.
    """

    def __init__(
        self,
        broker: Broker,
        *,
        on_message: Callable[[Message], None] | None = None,
        will: tuple[str, bytes] | None = None,
        sieve: Sieve | None = None,
        largest_packet: int = LARGEST_PACKET,
    ) -> None:
        self.resumed_session = False
        self._sieve = sieve
        self._relaying: asyncio.Task[None] | None = None
        self._broker = broker
        self._on_message = on_message
        self._ended: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._receipts: deque[PublishReceipt] = deque()
        expiry = Properties({"session_expiry_interval": _SESSION_NEVER_EXPIRES})
        delivery: dict[str, Any] = (
            {"message_delivery": "callback"}
            if on_message
            else {"manual_ack": True, "max_iterator_bytes": LARGEST_PACKET}
        )
        self._client = AsyncClient(
            broker.client_id,
            protocol=MQTTProtocolVersion.MQTTv5 if broker.version5 else MQTTProtocolVersion.MQTTv311,
            clean_start=not broker.persistent,
            keepalive=broker.settings.keepalive,
            ping_timeout=broker.settings.keepalive,
            username=broker.username,
            password=broker.read_password(),
            connect_properties=expiry if broker.version5 and broker.persistent else None,
            will=PublishMessage(*will, qos=broker.settings.qos, retain=True) if will else None,
            maximum_packet_size=largest_packet,
            max_inbound_inflight=_MOST_IN_FLIGHT,
            max_write_queue_bytes=_WRITE_BUFFER_BYTES,
            connect_timeout=_ANSWER_SECONDS,
            subscribe_timeout=_ANSWER_SECONDS,
            **delivery,
        )
        self._client.on_disconnect = self._end
        if on_message:
            self._client.on_message = self._deliver

    async def open(self) -> None:
        url = self._broker.url
        context = await asyncio.to_thread(self._broker.tls_context) if url.secure else None
        if self._sieve:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await self._sieve.open(url, context, self._broker.websocket_url)
            self._relaying = self.start_task(self._sieve.relay())
            login = self._client.connect_unix(self._sieve.path)
        elif url.over_websocket:
            login = self._client.connect_ws(self._broker.websocket_url, ssl=context)
        else:
            login = self._client.connect(url.host, url.port, ssl=context)
        try:
            self.resumed_session = (await login).session_present
        except (MQTTError, OSError) as error:
            unanswered = gives_no_cause(error) or isinstance(error, MalformedPacketError | TimeoutError)
            if unanswered and not url.over_websocket:
                advice = "if this port is for TLS or websockets, write mqtts:// or mqtt+ws://"
                raise MQTTError(f"the login was not answered ({explain(error)}): {advice}") from None
            raise

    async def close(self) -> None:
        try:
            with _unless_lost():
                async with asyncio.timeout(_GOODBYE_SECONDS):
                    await self._client.disconnect()
                    if self._relaying:
                        await self._relaying
        finally:
            if self._relaying:
                self._relaying.cancel()
            if self._sieve:
                self._sieve.close()

    async def lost(self) -> NoReturn:
        """Wait for the connection to end, and raise the cause."""
        _raise_if_cancelled()
        raise await asyncio.shield(self._ended)

    def start_task(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Start work whose failure ends the connection. The caller cancels it."""
        task = asyncio.create_task(work)
        task.add_done_callback(self._end_if_failed)
        return task

    async def subscribe(self, topic_filter: str, qos: int) -> int:
        """Return the QoS that the broker grants."""
        return (await self._client.subscribe(topic_filter, qos=qos)).reason_codes[0]

    async def unsubscribe(self, topic_filter: str) -> None:
        await self._client.unsubscribe(topic_filter)

    def messages(self) -> AsyncIterator[Message]:
        return self._client.messages()

    @property
    def unread(self) -> int:
        """How many messages `messages()` has ready."""
        return self._client.stats().delivery.iterator_queued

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
        if len(self._receipts) >= _UNCONFIRMED_WINDOW:
            return False
        try:
            receipt = self._client.publish_nowait(topic, payload, qos=qos, retain=retain)
        except FlowControlError:
            return False
        except Exception as error:
            self._end(error)
            return False
        if qos:
            self._receipts.append(receipt)
        return True

    @property
    def unconfirmed(self) -> int:
        return len(self._receipts)

    async def confirmations(self) -> int:
        """Wait for the oldest unconfirmed message, and return how many in a row the broker now has.

        Raises PublishRejectedError if the broker has refused it, which settles that message too.
        """
        receipts, count = self._receipts, 0
        try:
            await receipts[0].wait()
        except PublishRejectedError:
            receipts.popleft()
            raise
        while receipts and receipts[0].is_done() and receipts[0].exception() is None:
            receipts.popleft()
            count += 1
        return count

    async def announce(self, topic: str, payload: bytes) -> None:
        """Publish a retained message. At QoS 1, wait until the broker has it."""
        async with asyncio.timeout(_ANSWER_SECONDS):
            receipt = await self._client.publish(topic, payload, qos=self._broker.settings.qos, retain=True)
            await receipt.wait()

    def publish_before_closing(self, topic: str, payload: bytes) -> None:
        """Queue a retained message ahead of `close`, past the window and with no wait."""
        with _unless_lost():
            self._client.publish_nowait(topic, payload, retain=True)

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
        connection, opened = None, math.inf
        try:
            connection = make()
            await connection.open()
            _raise_if_cancelled()
            opened = time.monotonic()
            await serve(connection)
        except Exception as error:
            if not (_is_connection_failure(error) or isinstance(error, SetupError)):
                raise
            on_lost(error)
        finally:
            lasted = time.monotonic() - opened
            if connection:
                await connection.close()
        _raise_if_cancelled()
        await asyncio.sleep(backoff.delay(lasted=lasted))


def _raise_if_cancelled() -> None:
    """mqttium can lose a cancellation that comes with an answer, or while it ends tasks of its own."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


def _is_connection_failure(error: Exception) -> bool:
    # When a write races with the loss of the connection, mqttium raises an error that is no MQTTError.
    return isinstance(error, MQTTError | OSError) or type(error).__module__.startswith("mqttium.")


@contextmanager
def _unless_lost() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not _is_connection_failure(error):
            raise


def refuses_retain(error: Exception) -> bool:
    """Whether an MQTT 5 broker has said that it keeps no retained messages."""
    code = error.reason_code if isinstance(error, ConnectRefusedError | BrokerDisconnectError) else None
    return code == _RETAIN_NOT_SUPPORTED or (isinstance(error, ProtocolError) and "retain" in str(error))


def gives_no_cause(error: Exception) -> bool:
    """Whether the broker just closed the connection, which is all that MQTT 3.1.1 lets it do."""
    if isinstance(error, ConnectError | TimeoutError):
        return False
    return type(error) in (MQTTError, NotConnectedError) or isinstance(error, ConnectionError)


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
    return explain_failure(error)
