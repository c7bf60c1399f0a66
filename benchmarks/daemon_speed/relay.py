"""The yardstick: it pads each message to an estimate's size and publishes it, without parsing anything.

python -m benchmarks.daemon_speed.relay SOURCE_URL SINK_URL SIZE [--shortcuts]

It makes the libraries' quickest public calls. With --shortcuts it borrows the daemon's ways round the
libraries' queues.
"""

import asyncio
import gc
import sys
from collections import deque

from mqttium.api import AsyncClient
from websockets.asyncio.client import connect

from connectors.mqtt.client import Broker, Connection, random_client_id
from connectors.mqtt.topics import parse_url
from connectors.websocket.feed_socket import LEFT_FOR_RECV, FeedSocket

# Where the load generator puts the symbol: {"symbol":"S00042",…
SYMBOL = slice(11, 17)


async def library_publisher(url):
    client = AsyncClient(random_client_id(), max_write_queue_bytes=2**26)
    await client.connect(url.host, url.port)
    return client.publish_nowait


async def adapter_publisher(url):
    connection, waiting = Connection(Broker(url=url)), deque()
    await connection.open()

    def retry():
        while waiting and connection.publish(*waiting[0], 0, False):
            waiting.popleft()
        if waiting:
            asyncio.get_running_loop().call_soon(retry)

    def publish(topic, payload):
        if waiting or not connection.publish(topic, payload, 0, False):
            waiting.append((topic, payload))
            if len(waiting) == 1:
                asyncio.get_running_loop().call_soon(retry)

    return publish


async def relay(source_url, sink_url, size, shortcuts):
    output = parse_url(sink_url)
    publish = await (adapter_publisher if shortcuts else library_publisher)(output)
    topics = {b"S%05d" % number: output.topic.format(symbol=f"S{number:05}") for number in range(1000)}
    gc.freeze()
    if source_url.startswith("ws:"):
        async with connect(
            source_url, compression=None, proxy=None, create_connection=FeedSocket if shortcuts else None
        ) as feed:
            print("ready", flush=True)
            receive, frames = feed.recv, feed.waiting_frames() if shortcuts else ()
            while True:
                data = (
                    bytes(frames.popleft().data)
                    if len(frames) > LEFT_FOR_RECV
                    else await receive(decode=False)
                )
                publish(topics[data[SYMBOL]], data.ljust(size))

    def on_message(message):
        data = message.payload
        publish(topics[data[SYMBOL]], data.ljust(size))

    address = parse_url(source_url)
    if shortcuts:
        source = Connection(Broker(url=address), on_message=on_message)
        await source.open()
    else:
        source = AsyncClient(random_client_id(), message_delivery="callback")
        source.on_message = on_message
        await source.connect(address.host, address.port)
    await source.subscribe(address.topic, qos=0)
    print("ready", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(relay(sys.argv[1], sys.argv[2], int(sys.argv[3]), "--shortcuts" in sys.argv))
