"""The other ends of a daemon: a websocket feed, an independent MQTT client, and the estimates to expect."""

import asyncio
import json
import math
import random
import socket
from contextlib import AsyncExitStack, asynccontextmanager

import aiomqtt
import pandas as pd
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve

from streamfilter import Filter
from tests.daemons import PATIENCE, until


def walk(count, symbols=("A",), seed=0, ids=False):
    """Plain ticks of a random walk for each symbol, taken in turn."""
    rng, time = random.Random(seed), 1_700_000_000.0
    prices, ticks = dict.fromkeys(symbols, 100.0), []
    for index in range(count):
        symbol = symbols[index % len(symbols)]
        time += rng.expovariate(10.0)
        prices[symbol] += rng.gauss(0.0, 0.01)
        tick = {"symbol": symbol, "time": time, "price": prices[symbol]}
        ticks.append(tick | {"id": index // len(symbols) + 1} if ids else tick)
    return ticks


def expected_messages(ticks, models=None, **settings):
    """What `Filter.run` gives for each symbol, as the messages of a daemon, in the ticks' order."""
    rows = {}
    for symbol in {tick["symbol"] for tick in ticks}:
        own = [tick for tick in ticks if tick["symbol"] == symbol]
        tracker = Filter((models or {}).get(symbol), **settings)
        frame = tracker.run(pd.DataFrame(own))
        rows[symbol] = enumerate(frame.to_dict("records"), start=1)
    messages = []
    for tick in ticks:
        seq, row = next(rows[tick["symbol"]])
        fields = {key: None if isinstance(x, float) and math.isnan(x) else x for key, x in row.items()}
        messages.append({"symbol": tick["symbol"], "seq": seq} | fields)
    return messages


class Feed:
    """A websocket server that sends what it is told, to its latest client. Use it in `async with`."""

    def __init__(self, **options):
        self._options = options
        self.socket = None
        self.received = []

    async def send(self, *messages):
        """Text and bytes go as they are, and anything else as JSON."""
        await until(lambda: self.socket, "a client")
        for message in messages:
            await self.socket.send(message if isinstance(message, str | bytes) else json.dumps(message))

    def cut(self):
        self.socket.transport.abort()
        self.socket = None

    async def _serve(self, client):
        self.socket = client
        try:
            async for message in client:
                self.received.append(message)
        except Exception:
            pass
        if self.socket is client:
            self.socket = None

    async def __aenter__(self):
        self._server = await serve(self._serve, "127.0.0.1", 0, compression=None, **self._options)
        self.url = f"ws://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await self._server.wait_closed()


class MqttPeer:
    def __init__(self, client):
        self.client = client
        self.messages = []

    async def publish(self, *ticks, topic="ticks/all", qos=0, retain=False):
        for tick in ticks:
            await self.client.publish(
                topic, tick if isinstance(tick, bytes) else json.dumps(tick), qos, retain
            )

    async def estimates(self, count):
        """Wait for at least so many messages, and return them all, decoded."""
        await until(lambda: len(self.messages) >= count, f"{count} messages")
        return [json.loads(message.payload) for message in self.messages]

    async def _collect(self):
        async for message in self.client.messages:
            self.messages.append(message)


@asynccontextmanager
async def mqtt_peer(broker, subscribe=None, qos=0, **options):
    """An aiomqtt client that collects what comes on `subscribe`. It outlives its broker without complaint."""
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    client = aiomqtt.Client("127.0.0.1", broker.port, timeout=60, socket_options=no_delay, **options)
    async with AsyncExitStack() as at_exit:
        peer = MqttPeer(await at_exit.enter_async_context(client))
        if subscribe:
            await client.subscribe(subscribe, qos)
        collecting = asyncio.create_task(peer._collect())
        at_exit.push_async_callback(asyncio.gather, collecting, return_exceptions=True)
        at_exit.callback(collecting.cancel)
        yield peer


@asynccontextmanager
async def viewer(daemon, query="", **options):
    """A client of /stream, as an async function that takes the next so many estimates."""
    async with connect(daemon.stream_url + query, proxy=None, max_queue=None, **options) as client:

        async def take(count):
            async with asyncio.timeout(PATIENCE):
                return [json.loads(await client.recv()) for _ in range(count)]

        yield take


class Relay:
    """A TCP relay to a broker. While `mute`, it discards what clients send. Use it in `async with`."""

    def __init__(self, broker):
        self._broker = broker
        self._writers = []
        self.mute = False

    def url(self, topic):
        return f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}/{topic}"

    def cut(self):
        while self._writers:
            self._writers.pop().transport.abort()
        self.mute = False

    async def _serve(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._broker.port)
        self._writers += writer, far_writer
        pumps = self._pump(reader, far_writer, can_mute=True), self._pump(far_reader, writer, can_mute=False)
        await asyncio.gather(*pumps, return_exceptions=True)

    async def _pump(self, reader, writer, can_mute):
        while data := await reader.read(65536):
            if not (can_mute and self.mute):
                writer.write(data)
        writer.close()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
