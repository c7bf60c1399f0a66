"""The adapter's two ways to take a fresh QoS 0 message of MQTT 3.1.1 sooner than mqttium hands it over."""

import time
from collections.abc import Callable

from mqttium import MQTTError
from mqttium.api import AsyncClient, Message
from mqttium.codec.buffer import RawPacket
from mqttium.enums import ConnectionState, PacketType
from mqttium.packets._publish import decode_qos0_message_v311
from mqttium.transport._push import PushStreamTransport

_FRESH_AT_QOS_0 = 0x30
# Far below the size at which mqttium pauses the socket, which only its reader resumes.
_SMALL_BYTES = 16 * 1024


def deliver_as_decoded(client: AsyncClient, deliver: Callable[[Message], None]) -> None:
    """Skip the queue of effects, unless the message would overtake one. This is for throughput."""
    engine = client._engine
    handlers = engine._handlers_by_state[ConnectionState.CONNECTED]
    by_queue = handlers[PacketType.PUBLISH]

    def on_publish(raw: RawPacket) -> None:
        if raw.flags or engine._effects:
            by_queue(raw)
        else:
            deliver(decode_qos0_message_v311(raw))

    handlers[PacketType.PUBLISH] = on_publish


def deliver_as_read(
    client: AsyncClient, deliver: Callable[[Message], None], fail: Callable[[MQTTError], None]
) -> None:
    """Skip waking the idle reader for a message that comes alone. This is for latency, on plain TCP only."""
    if not isinstance(client._transport, PushStreamTransport):
        return
    protocol, decoder = client._transport._protocol, client._decoder
    wake_reader = protocol._wake

    def is_alone() -> bool:
        if decoder.next_header_byte != _FRESH_AT_QOS_0 or decoder.buffered > _SMALL_BYTES:
            return False
        bounds = decoder.peek_packet_bounds()
        return bounds is not None and bounds[2] == decoder._end

    def on_read() -> None:
        reader_is_idle = protocol._waiter is not None and not protocol._waiter.done()
        try:
            if reader_is_idle and client.is_connected and is_alone() and (raw := decoder.next_packet()):
                deliver(decode_qos0_message_v311(raw))
                client._last_inbound = time.monotonic()
                return
        except MQTTError as error:
            fail(error)
        wake_reader()

    protocol._wake = on_read  # type: ignore[method-assign]
