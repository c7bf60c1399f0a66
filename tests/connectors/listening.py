"""Run a source against a server on loopback, and keep all that it reports."""

import asyncio
import contextlib
from collections import Counter

from websockets.asyncio.server import serve

from streamfilter.config.loading import to_config
from streamfilter.config.wiring import wire


class Heard:
    """A receiver that only remembers."""

    def __init__(self):
        self.ticks = []
        self.drops = []
        self.refused = {}
        self.outages = []
        self.stalls = self.new_sessions = 0
        self.connections = 0
        self.connected = False

    def on_ticks(self, ticks, arrival):
        self.ticks.extend(ticks)

    on_retained = on_ticks

    def on_drop(self, drop):
        self.drops.append(drop)

    def on_connected(self):
        self.connected = True
        self.connections += 1

    def on_disconnected(self, why, *, stalled=False):
        self.connected = False
        self.outages.append(why)
        self.stalls += stalled

    def on_refused(self, symbol, why):
        self.refused[symbol] = why

    def on_new_session(self):
        self.new_sessions += 1

    def on_backlog(self, seconds):
        pass

    async def room(self):
        pass

    def mark(self):
        return len(self.ticks)

    async def handed_on(self, mark):
        pass

    @property
    def prices(self):
        return [tick.price for tick in self.ticks]

    @property
    def reasons(self):
        return Counter(drop.reason for drop in self.drops)


class Sent(Heard):
    """A sender that only remembers. `fates` has None for each message confirmed, or else why it was not."""

    def __init__(self):
        super().__init__()
        self.fates = []
        self.on_rejected = self.fates.append

    def on_confirmed(self):
        self.fates.append(None)

    def on_writable(self):
        pass


@contextlib.asynccontextmanager
async def listening(source, heard=None):
    heard = heard or Heard()
    task = asyncio.create_task(source.run(heard))
    try:
        yield heard
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@contextlib.asynccontextmanager
async def serving(handler, **options):
    """Yields the server's URL."""
    address = () if "sock" in options else ("127.0.0.1", 0)
    async with serve(handler, *address, close_timeout=1, **options) as server:
        scheme = "wss" if "ssl" in options else "ws"
        yield f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}"


def sending(*messages):
    """A handler that sends these to each client, and then stays silent."""

    async def handler(socket):
        for message in messages:
            await socket.send(message)
        await socket.wait_closed()

    return handler


def feed_of(**table):
    """The feed that a [[source]] table describes."""
    return wire(to_config({"source": [table]})).feeds[0]


@contextlib.asynccontextmanager
async def listening_to(handler, **keys):
    """Serve the handler, and run a source with these keys of [[source]] on it."""
    async with serving(handler) as url, listening(feed_of(url=url, **keys).source) as heard:
        yield heard


def source_of(url, limits=None, **keys):
    config = to_config({"source": [{"url": url} | keys], "limits": limits or {}})
    return wire(config).feeds[0].source
