"""Hold back QoS 1 acknowledgements until the ticks' results are safe, and notice when that makes a queue."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

from connectors.mqtt.client import Connection, Message

# Brokers let at least this many messages go unacknowledged before they queue the rest. Mosquitto lets 20.
_SMALLEST_WINDOW = 10
_SECONDS_BETWEEN_PROBES = 0.5


class HeldAcknowledgements:
    """One connection's unacknowledged messages. `handed_on(mark)` returns once one may be acknowledged."""

    def __init__(self, connection: Connection, handed_on: Callable[[int], Awaitable[None]]) -> None:
        self._connection = connection
        self._handed_on = handed_on
        # An event is set once all before it is acknowledged, and None is the end.
        self._queue: asyncio.Queue[tuple[Message, int] | asyncio.Event | None] = asyncio.Queue()
        self._added = 0
        self._window_filled = False

    def add(self, message: Message, mark: int) -> None:
        self._queue.put_nowait((message, mark))
        self._added += 1
        if self._queue.qsize() >= _SMALLEST_WINDOW - 1:
            self._window_filled = True

    def finish(self) -> None:
        """Make `send` return, once the broker has the acknowledgements of all that was added."""
        self._queue.put_nowait(None)

    async def send(self) -> None:
        while entry := await self._queue.get():
            if isinstance(entry, asyncio.Event):
                entry.set()
                continue
            message, mark = entry
            await self._handed_on(mark)
            await self._connection.ack(message)
        await self._connection.round_trip()

    async def watch_backlog(self, report: Callable[[float], None]) -> NoReturn:
        """Report for how long messages have queued, in the client or at the broker.

        The daemon cannot tell by itself, since it idles while it waits for the sinks or the broker.
        """
        last_empty = time.monotonic()
        had_queue = False
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_PROBES)
            suspected, self._window_filled = self._window_filled or had_queue, False
            in_client = self._connection.unread >= _SMALLEST_WINDOW
            had_queue = in_client or (suspected and await self._broker_has_more())
            if had_queue:
                report(time.monotonic() - last_empty)
            else:
                last_empty = time.monotonic()

    async def _broker_has_more(self) -> bool:
        """A broker with a queue answers each acknowledgement with another message."""
        before, acknowledged = self._added, asyncio.Event()
        self._queue.put_nowait(acknowledged)
        await acknowledged.wait()
        await self._connection.round_trip()
        return self._added - before + self._connection.unread >= _SMALLEST_WINDOW
