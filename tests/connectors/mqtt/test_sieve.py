"""The sieve, behind a server that splits its bytes anywhere."""

import asyncio
import random
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from connectors.mqtt.sieve import Sieve
from connectors.mqtt.topics import parse_url
from tests.connectors.listening import serving

LIMIT, HEAD = 1000, 2**16 + 2**12


def packet(body):
    length, digits = len(body), []
    while True:
        length, digit = divmod(length, 128)
        digits.append(digit + 128 * bool(length))
        if not length:
            return bytes([0x32, *digits]) + body


@pytest.mark.parametrize("scheme", ["mqtt", "mqtt+ws"])
async def test_only_packets_over_the_limit_are_changed(scheme):
    rng = random.Random(0)
    sizes = [0, 1, 127, 128, 16_383, 16_384, LIMIT + HEAD, LIMIT + HEAD + 1, 300_000]
    bodies = [rng.randbytes(size) for size in rng.choices(sizes, k=60)]
    passed = [body if len(body) <= LIMIT + HEAD else body[:HEAD] + bytes(LIMIT) for body in bodies]

    async def send_in_pieces(send):
        for sent in map(packet, bodies):
            cuts = sorted(rng.choice([rng.randrange(6), rng.randrange(len(sent))]) for _ in range(3))
            for start, end in zip([0, *cuts], [*cuts, None], strict=True):
                await send(sent[start:end])
                await asyncio.sleep(rng.choice([0, 0, 0.001]))

    async def over_websocket(socket):
        await asyncio.wait_for(await socket.ping(), 10)
        await send_in_pieces(socket.send)

    async def over_tcp(_, writer):
        await send_in_pieces(lambda data: writer.write(data) or writer.drain())
        writer.close()

    async with AsyncExitStack() as at_exit:
        if scheme == "mqtt":
            server = await at_exit.enter_async_context(await asyncio.start_server(over_tcp, "127.0.0.1", 0))
            port = server.sockets[0].getsockname()[1]
        else:
            port = (await at_exit.enter_async_context(serving(over_websocket))).rpartition(":")[2]
        sieve = Sieve(LIMIT)
        await sieve.open(parse_url(f"{scheme}://127.0.0.1:{port}/t"), None, f"ws://127.0.0.1:{port}/mqtt")
        reader, writer = await asyncio.open_unix_connection(sieve.path)
        _, received = await asyncio.gather(sieve.relay(), reader.read())
        writer.close()
    assert received == b"".join(map(packet, passed))
    assert not Path(sieve.path).parent.exists()
