"""The far ends of a subject, on plain sockets. Frames are made beforehand, and cost almost nothing."""

import select
import socket

import numpy as np
from websockets.frames import Frame, Opcode
from websockets.server import ServerProtocol

PATIENCE = 60.0
START = 1.7e9


class Market:
    """Seeded heavy-tailed walks. Symbols take turns, which is the worst order for the processor's caches.

    With `venues`, so many take turns too, and each tick is a trade with an id and a quote.
    """

    def __init__(self, symbols, venues=0):
        self._rng = np.random.default_rng(0)
        self._prices = np.full(symbols, 100.0)
        self._times = np.full(symbols, START)
        self._venues = venues
        self._turn = 0

    def ticks(self, count):
        """At least so many, in whole turns."""
        shape = -(-count // len(self._prices)), len(self._prices)
        times = self._times + self._rng.exponential(0.1, shape).cumsum(axis=0)
        prices = self._prices + 0.01 * self._rng.standard_t(3, shape).cumsum(axis=0)
        self._times, self._prices, ticks = times[-1], prices[-1], []
        for turn in zip(times.tolist(), prices.tolist(), strict=True):
            self._turn += 1
            ticks += [
                b'{"symbol":"S%05d","time":%.6f,"price":%.3f%b}' % (symbol, time, price, self._more(price))
                for symbol, (time, price) in enumerate(zip(*turn, strict=True))
            ]
        return ticks

    def _more(self, price):
        if not self._venues:
            return b""
        trade, venue = divmod(self._turn, self._venues)
        return b',"id":%d,"venue":"V%d","bid":%.2f,"ask":%.2f' % (trade, venue, price - 0.02, price + 0.02)


def _packet(kind, body):
    assert len(body) < 128, "a longer packet needs a second byte for its length"
    return bytes((kind, len(body))) + body


def _text(text):
    return len(text).to_bytes(2) + text


def _without_delay(connection):
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def _mqtt_connection(broker, name):
    """MQTT 3.1.1, with a clean session and no keepalive."""
    connection = _without_delay(socket.create_connection(("127.0.0.1", broker.port)))
    connection.sendall(_packet(0x10, _text(b"MQTT") + b"\x04\x02\x00\x00" + _text(name.encode())))
    assert connection.recv(4, socket.MSG_WAITALL) == b"\x20\x02\x00\x00"
    return connection


class MqttFeed:
    """Publishes each tick at QoS 0, on its symbol's topic."""

    qos = 0

    def __init__(self, broker, name):
        self.url = broker.url(f"{name}/ticks/#")
        self.socket = _mqtt_connection(broker, f"{name}-feed")
        self._topic = f"{name}/ticks/".encode()

    def accept(self):
        """The broker does."""

    def frames(self, ticks):
        return [_packet(0x30, _text(self._topic + tick[11:17]) + tick) for tick in ticks]

    def close(self):
        self.socket.close()


class AcknowledgedMqttFeed(MqttFeed):
    """The same at QoS 1. The broker's acknowledgements are discarded before each round."""

    qos = 1

    def frames(self, ticks):
        while select.select([self.socket], [], [], 0)[0]:
            assert self.socket.recv(2**20), "the broker closed the feed's connection"
        return [
            _packet(0x32, _text(self._topic + tick[11:17]) + (number % 65535 + 1).to_bytes(2) + tick)
            for number, tick in enumerate(ticks)
        ]


class WebsocketFeed:
    """Sends each tick as a text message to its one client."""

    qos = 0

    def __init__(self, _broker, _name):
        self.socket = socket.create_server(("127.0.0.1", 0))
        self.socket.settimeout(3 * PATIENCE)
        self.url = f"ws://127.0.0.1:{self.socket.getsockname()[1]}"
        self._protocol = ServerProtocol()

    def accept(self):
        with self.socket as server:
            self.socket = _without_delay(server.accept()[0])
        while not (requests := self._protocol.events_received()):
            self._protocol.receive_data(self.socket.recv(4096))
        self._protocol.send_response(self._protocol.accept(requests[0]))
        self._answer()

    def frames(self, ticks):
        self._answer()
        return [Frame(Opcode.TEXT, tick).serialize(mask=False) for tick in ticks]

    def close(self):
        self.socket.close()

    def _answer(self):
        """The handshake, and then pings, which come far less often than rounds do."""
        if select.select([self.socket], [], [], 0)[0]:
            self._protocol.receive_data(self.socket.recv(4096))
        self.socket.sendall(b"".join(self._protocol.data_to_send()))


class Subscriber:
    """Counts the messages that a subject publishes."""

    def __init__(self, broker, name):
        self.url = broker.url(f"{name}/filtered/{{symbol}}")
        self.socket = _mqtt_connection(broker, f"{name}-subscriber")
        self.socket.sendall(_packet(0x82, b"\x00\x01" + _text(f"{name}/filtered/#".encode()) + b"\x00"))
        assert self.socket.recv(5, socket.MSG_WAITALL) == b"\x90\x03\x00\x01\x00"
        self.bytes = 0
        self._buffer = bytearray(2**20)

    def read(self):
        """How many more have come. Each holds one brace, and at these sizes no header does."""
        size = self.socket.recv_into(self._buffer)
        assert size, "the broker closed the subscriber's connection"
        self.bytes += size
        return self._buffer.count(b"}", 0, size)

    def read_until(self, text):
        """Discard messages until this text has come."""
        seen = b""
        while text not in seen:
            assert select.select([self.socket], [], [], PATIENCE)[0], "ticks were lost"
            seen = seen[-len(text) :] + self.socket.recv(2**20)

    def close(self):
        self.socket.close()
