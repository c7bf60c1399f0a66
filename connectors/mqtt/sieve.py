"""Let a client get past a message that is too large to hold.

An MQTT client must read a message whole before it can acknowledge it, and a persistent session sends it
again until it does. So the client connects to a local socket instead, and the sieve relays the bytes. Of a
packet that is too large it passes on the head, with the topic and the id, and zeros enough to be over the
limit. The client counts and acknowledges that, while the rest is thrown away as it comes.
"""

import asyncio
import ssl
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import NoReturn

from websockets.client import ClientProtocol
from websockets.frames import Opcode
from websockets.typing import Subprotocol
from websockets.uri import parse_uri

from connectors.mqtt.topics import MqttUrl

_CHUNK_BYTES = 2**16
_LONGEST_PING = 125
# More than the longest topic, with a packet id and MQTT 5's properties.
_HEAD_BYTES = 2**16 + 2**12
# A new connection is quicker than waiting longer for the rest, which is acknowledged by then.
_SKIP_SECONDS = 5.0


class _Stream:
    """The bytes to and from a broker."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer

    async def read(self, most: int = _CHUNK_BYTES) -> bytes:
        if data := await self.reader.read(most):
            return data
        raise ConnectionError("the broker closed the connection")

    def write(self, data: bytes) -> None:
        self.writer.write(data)


class _WebsocketStream(_Stream):
    """A broker may send a whole packet as one frame, which the websockets package would hold whole."""

    async def shake_hands(self, url: str) -> None:
        self._protocol = ClientProtocol(parse_uri(url), subprotocols=[Subprotocol("mqtt")])
        self._left_in_frame = 0
        self._protocol.send_request(self._protocol.connect())
        self._flush()
        while not (self._protocol.handshake_exc or self._protocol.events_received()):
            # By the byte, so as to leave the first frame unread.
            self._protocol.receive_data(await super().read(1))
        if why := self._protocol.handshake_exc:
            raise ConnectionError(f"the broker refused the websocket ({why}): check `websocket_path`")

    async def read(self, most: int = _CHUNK_BYTES) -> bytes:
        while not self._left_in_frame:
            kind, length = await self._exactly(2)
            if length >= 126:
                length = int.from_bytes(await self._exactly(2 if length == 126 else 8))
            if kind & 0x0F == Opcode.CLOSE:
                raise ConnectionError("the broker closed the connection")
            if kind & 0x0F < Opcode.CLOSE:
                self._left_in_frame = length
                continue
            text = await self._exactly(min(length, _LONGEST_PING))
            if kind & 0x0F == Opcode.PING:
                self._protocol.send_pong(text)
                self._flush()
        data = await super().read(min(most, self._left_in_frame))
        self._left_in_frame -= len(data)
        return data

    def write(self, data: bytes) -> None:
        self._protocol.send_binary(data)
        self._flush()

    async def _exactly(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            data += await super().read(count - len(data))
        return data

    def _flush(self) -> None:
        self.writer.writelines(self._protocol.data_to_send())


class Sieve:
    """Serves one connection: `open` it, run `relay`, and connect the client to `path`."""

    def __init__(self, message_bytes: int) -> None:
        self._longest = message_bytes + _HEAD_BYTES
        self._client: asyncio.Future[_Stream] = asyncio.get_running_loop().create_future()
        self._at_close = ExitStack()
        self._listening = self._at_close.enter_context(ExitStack())

    async def open(self, url: MqttUrl, tls: ssl.SSLContext | None, websocket_url: str) -> None:
        ends = await asyncio.open_connection(url.host, url.port, ssl=tls)
        self._at_close.callback(ends[1].close)
        self._broker = _WebsocketStream(*ends) if url.over_websocket else _Stream(*ends)
        if isinstance(self._broker, _WebsocketStream):
            await self._broker.shake_hands(websocket_url)
        # Only this user can enter the folder.
        self.path = f"{self._listening.enter_context(TemporaryDirectory())}/mqtt"
        self._listening.callback((await asyncio.start_unix_server(self._accept, self.path)).close)

    def close(self) -> None:
        self._at_close.close()

    async def relay(self) -> None:
        """Go on until either end closes, and then close the other, which still gets all that came before."""
        client = await self._client
        ways = [asyncio.create_task(way(client)) for way in (self._relay_requests, self._relay_messages)]
        try:
            done, _ = await asyncio.wait(ways, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for way in ways:
                way.cancel()
            self.close()
        for failure in [way.exception() for way in done]:
            # The client learns of a closed connection by itself, after it has read the broker's last words.
            if failure and not isinstance(failure, ConnectionError):
                raise failure

    async def _relay_requests(self, client: _Stream) -> None:
        while data := await client.reader.read(_CHUNK_BYTES):
            self._broker.write(data)
            await self._broker.writer.drain()

    async def _relay_messages(self, client: _Stream) -> NoReturn:
        # `start` is where the next packet starts in `data`, or beyond it.
        data, start = b"", 0
        while True:
            while (header := _header(data, start)) and header[1] <= self._longest:
                start = sum(header)
            passed = min(start, len(data))
            client.write(data[:passed])
            await client.writer.drain()
            data, start = data[passed:], start - passed
            if header:
                data = await self._cut_short(client, data, header[0] - passed, header[1])
            else:
                data += await self._broker.read()

    async def _cut_short(self, client: _Stream, data: bytes, body: int, length: int) -> bytes:
        """`data` begins with a packet that is too large. Returns what has been read beyond its end."""
        while len(data) < body + _HEAD_BYTES:
            data += await self._broker.read()
        head = data[body : body + _HEAD_BYTES]
        client.write(data[:1] + _encode_length(self._longest) + head.ljust(self._longest, b"\0"))
        left = body + length - len(data)
        try:
            async with asyncio.timeout(_SKIP_SECONDS):
                while left > 0:
                    left -= len(await self._broker.read(min(left, _CHUNK_BYTES)))
        except TimeoutError:
            raise TimeoutError(f"a message of {length} bytes is slow to come, and is not awaited") from None
        return data[body + length :]

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._listening.close()
        self._at_close.callback(writer.close)
        self._client.set_result(_Stream(reader, writer))


def _header(data: bytes, start: int) -> tuple[int, int] | None:
    """Where a packet's body starts, and its length, which takes seven bits of each byte. None if cut off."""
    length = 0
    for place, byte in enumerate(data[start + 1 : start + 5]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80 or place == 3:
            return start + place + 2, length
    return None


def _encode_length(length: int) -> bytes:
    return bytes([length]) if length < 0x80 else bytes([length & 0x7F | 0x80]) + _encode_length(length >> 7)
