"""A websocket server that sends the simulated trades as plain ticks, each at its time."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress

import msgspec
from websockets import ConnectionClosed
from websockets.asyncio.server import ServerConnection, serve

from streamfilter.demo.market import Trade, trades

PAST_SECONDS = 210.0
"""The market opened this long ago, so the filters warm up and the page fills as the feed catches up."""

_CLOSE_SECONDS = 1.0
# Past trades go in spurts with a rest between, or the daemon would rightly report a backlog.
_TRADES_PER_SPURT, _REST_SECONDS = 50, 0.01


async def in_real_time(market: Iterator[Trade]) -> AsyncIterator[tuple[str, bytes]]:
    """Each trade's symbol and JSON, once its time has come."""
    for count, trade in enumerate(market):
        rest = 0.0 if count % _TRADES_PER_SPURT else _REST_SECONDS
        await asyncio.sleep(max(trade.time - time.time(), rest))
        yield trade.symbol, msgspec.json.encode(trade)


@asynccontextmanager
async def simulated_feed(opened: asyncio.Event) -> AsyncIterator[str]:
    """Yields its URL. It sends nothing until `opened`, and a client that comes back goes on where it left."""
    market = trades(time.time() - PAST_SECONDS)

    async def send_trades(client: ServerConnection) -> None:
        await opened.wait()
        with suppress(ConnectionClosed):
            async for _, message in in_real_time(market):
                await client.send(message, text=True)

    async def serve_client(client: ServerConnection) -> None:
        sending = asyncio.create_task(send_trades(client))
        await client.wait_closed()
        sending.cancel()

    async with serve(serve_client, "127.0.0.1", 0, compression=None, close_timeout=_CLOSE_SECONDS) as server:
        yield f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
