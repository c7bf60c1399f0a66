"""Hold back QoS 1 acknowledgements until the ticks' results are safe, and notice when that makes a queue."""

import asyncio
import time
from collections import deque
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
        self._held: deque[tuple[Message, int]] = deque()
        self._changed = asyncio.Event()
        self._progress = asyncio.Event()
        self._acknowledged = 0
        self._window_filled = self._finishing = False

    def add(self, message: Message, mark: int) -> None:
        if not self._held:
            self._changed.set()
        self._held.append((message, mark))

    def finish(self) -> None:
        """Make `send` return, once the broker has the acknowledgements of all that was added."""
        self._finishing = True
        self._changed.set()

    async def send(self) -> None:
        held, acknowledge = self._held, self._connection.ack
        while held or not self._finishing:
            if not held:
                self._changed.clear()
                await self._changed.wait()
                continue
            # One wait serves several messages, but too few for the broker to run dry meanwhile.
            count = min(len(held), _SMALLEST_WINDOW)
            await self._handed_on(held[count - 1][1])
            self._window_filled |= len(held) >= _SMALLEST_WINDOW
            for _ in range(count):
                await acknowledge(held[0][0])
                held.popleft()
                self._acknowledged += 1
            self._progress.set()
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
        before = self._acknowledged + len(self._held)
        while self._acknowledged < before:
            self._progress.clear()
            await self._progress.wait()
        await self._connection.round_trip()
        return self._acknowledged + len(self._held) - before + self._connection.unread >= _SMALLEST_WINDOW
