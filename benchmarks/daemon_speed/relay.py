"""The yardstick: it pads each message to an estimate's size and publishes it, without parsing anything.

python -m benchmarks.daemon_speed.relay SOURCE_URL SINK_URL SIZE QOS

It opens its connections as the daemon does, and makes the same calls on them. At QoS 1 its session is
persistent, and like the daemon it acknowledges a message only once the broker has the outgoing one.
"""

import asyncio
import gc
import sys
import time
from collections import deque

from connectors.masking import Mask
from connectors.messages.limits import MessageLimits
from connectors.mqtt.client import Broker, Connection
from connectors.mqtt.topics import parse_url
from connectors.websocket.endpoint import Endpoint

# Where the load generator puts the symbol: {"symbol":"S00042",…
SYMBOL = slice(11, 17)
# The daemon's own: its wait after a refused message, and how long it reads a websocket before it yields.
RETRY_SECONDS, TURN_SECONDS = 0.001, 0.002


class Output:
    """What the connection refuses waits in `waiting`, in order."""

    def __init__(self, connection, topic, size, qos):
        self.connection, self.waiting = connection, deque()
        self._topics = {b"S%05d" % number: topic.format(symbol=f"S{number:05}") for number in range(1000)}
        self._size, self._qos = size, qos

    def put(self, data):
        topic, payload = self._topics[data[SYMBOL]], data.ljust(self._size)
        if self.waiting or not self.connection.publish(topic, payload, self._qos, False):
            self.waiting.append((topic, payload))
            if len(self.waiting) == 1:
                asyncio.get_running_loop().call_later(RETRY_SECONDS, self._retry)

    def send_waiting(self):
        while self.waiting and self.connection.publish(*self.waiting[0], self._qos, False):
            self.waiting.popleft()

    def _retry(self):
        self.send_waiting()
        if self.waiting:
            asyncio.get_running_loop().call_later(RETRY_SECONDS, self._retry)


async def subscribed(url, qos, on_message=None):
    address = parse_url(url)
    connection = Connection(Broker(url=address, persistent=qos == 1), on_message=on_message)
    await connection.open()
    await connection.subscribe(address.topic, qos)
    print("ready", flush=True)
    return connection


async def from_websocket(url, output):
    socket = await Endpoint(url, Mask([])).open(max_size=MessageLimits().message_bytes)
    print("ready", flush=True)
    turn_began = time.time()
    while True:
        output.put(await socket.recv(decode=False))
        if time.time() - turn_began >= TURN_SECONDS:
            await asyncio.sleep(0)
            turn_began = time.time()


async def from_mqtt(url, output):
    await (await subscribed(url, 0, lambda message: output.put(message.payload))).lost()


async def from_persistent_session(url, output):
    source, unacknowledged, has_sent = await subscribed(url, 1), deque(), asyncio.Event()

    async def take():
        async for message in source.messages():
            output.put(message.payload)
            unacknowledged.append(message)
            has_sent.set()

    async def acknowledge():
        while await has_sent.wait():
            has_sent.clear()
            while output.connection.unconfirmed:
                confirmed = await output.connection.confirmations()
                output.send_waiting()
                for _ in range(confirmed):
                    await source.ack(unacknowledged.popleft())

    await asyncio.gather(take(), acknowledge())


async def relay(source_url, sink_url, size, qos):
    address = parse_url(sink_url)
    output = Output(Connection(Broker(url=address)), address.topic, size, qos)
    await output.connection.open()
    gc.freeze()
    read = from_websocket if source_url.startswith("ws:") else from_persistent_session if qos else from_mqtt
    await read(source_url, output)


if __name__ == "__main__":
    asyncio.run(relay(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])))
