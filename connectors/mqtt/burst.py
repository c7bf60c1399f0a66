"""PUBLISH packets of MQTT 3.1.1 at QoS 0, which need no reply and depend on nothing negotiated.

mqttium spends as long on queueing such a packet as the filter does on a tick, and hardly longer on
queueing hundreds that are joined.
"""

import asyncio
from collections.abc import Callable
from functools import lru_cache

_PUBLISH, _PUBLISH_RETAINED = b"\x30", b"\x31"
# A byte for the type of packet, and up to four for its length.
_LONGEST_HEADER = 5


@lru_cache(4096)
def _length_field(length: int) -> bytes:
    """Seven bits to a byte, lowest first. The top bit says that more follow."""
    return bytes([length]) if length < 0x80 else bytes([0x80 | length & 0x7F]) + _length_field(length >> 7)


@lru_cache(2**16)
def _topic_field(topic: str) -> bytes:
    name = topic.encode()
    return len(name).to_bytes(2) + name


class Burst:
    """A loop turn's first packet is written at once, and the rest together as the next turn begins.

    None waits for another to come. `room` tells how many bytes `write` will now take.
    """

    def __init__(self, write: Callable[[bytes], None], room: Callable[[], int]) -> None:
        self._write = write
        self._room = room
        self._call_soon = asyncio.get_running_loop().call_soon
        self._rest: list[bytes] | None = None
        self._left = 0

    def publish(self, topic: str, payload: bytes, retain: bool) -> bool:
        """False if there is no room. Raises OverflowError for a topic that MQTT cannot carry."""
        name, rest = _topic_field(topic), self._rest
        length = len(name) + len(payload)
        left = (self._room() if rest is None else self._left) - length - _LONGEST_HEADER
        if left < 0:
            return False
        self._left = left
        packet = _PUBLISH_RETAINED if retain else _PUBLISH, _length_field(length), name, payload
        if rest is None:
            self._write(b"".join(packet))
            self._rest = []
            self._call_soon(self.flush)
        else:
            rest += packet
        return True

    def flush(self) -> None:
        rest, self._rest = self._rest, None
        if rest:
            self._write(b"".join(rest))
