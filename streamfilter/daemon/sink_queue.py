"""One sink's bounded queue. While the sink keeps up, an estimate goes straight through it."""

import asyncio
import math
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from itertools import chain
from time import time

from connectors.sink import Sink
from streamfilter.monitoring.metrics import SinkCounts
from streamfilter.monitoring.series import Histogram

PendingMessage = tuple[str, bytes, float, int]
"""The symbol, the message, when its latency began, and the serial number of the input behind it."""


class SinkQueue:
    """Past `limit`, the oldest estimates give way, but never the last that a symbol has.

    From oldest to newest, a message is in `_unconfirmed` (sent), `_next` (to send first), `_overflow` (pushed
    out of the queue; one for each symbol) or `_queue`. `progress` is set whenever some leave for good.
    """

    def __init__(
        self, sink: Sink, counts: SinkCounts, limit: int, latency: Histogram, progress: asyncio.Event
    ) -> None:
        self.counts = counts
        self.use(sink)
        self._limit = limit
        self._observe = latency.observe
        self._progress = progress
        self._unconfirmed: deque[PendingMessage] = deque()
        self._next: deque[PendingMessage] = deque()
        self._overflow: OrderedDict[str, PendingMessage] = OrderedDict()
        self._queue: deque[PendingMessage] = deque()
        counts.queues = self._unconfirmed, self._next, self._overflow, self._queue

    def __len__(self) -> int:
        return len(self._unconfirmed) + len(self._next) + len(self._overflow) + len(self._queue)

    def use(self, sink: Sink) -> None:
        """Send to this sink from now on. The one before may still confirm what it was given."""
        self.sink = sink
        self._send = sink.send
        self._confirms = sink.confirms

    @property
    def awaits_confirmation(self) -> bool:
        return bool(self._unconfirmed)

    def put(self, symbol: str, message: bytes, arrival: float, serial: int) -> None:
        if self._queue or self._next or not self._send(symbol, message):
            self._hold((symbol, message, arrival, serial))
        elif self._confirms:
            self._unconfirmed.append((symbol, message, arrival, serial))
        else:
            self.counts.published += 1
            self._observe(time() - arrival)

    def restore(self, unsent: Iterable[tuple[str, bytes]]) -> None:
        """Queue what an earlier run left."""
        for symbol, message in unsent:
            self.counts.restored += 1
            self._hold((symbol, message, time(), 0))

    def unsent(self) -> Iterator[tuple[str, bytes]]:
        """The symbols and messages that wait now. Another thread may iterate over them later."""
        waiting = list(chain(self._unconfirmed, self._next, self._overflow.values(), self._queue))
        return (pending[:2] for pending in waiting)

    @property
    def oldest_serial(self) -> float:
        """Every input before this one has had its estimates published, or later ones in their place."""
        for messages in self._unconfirmed, self._next, self._overflow.values(), self._queue:
            for pending in messages:
                return pending[3]
        return math.inf

    def on_connected(self) -> None:
        self.counts.up()
        self.on_writable()

    def on_disconnected(self, why: str) -> None:
        self.counts.down(why)
        self._next.extendleft(reversed(self._unconfirmed))
        self._unconfirmed.clear()
        self._progress.set()

    def on_writable(self) -> None:
        upcoming = self._next
        while upcoming or self._queue:
            if not upcoming:
                upcoming.append(
                    self._overflow.popitem(last=False)[1] if self._overflow else self._queue.popleft()
                )
            if not self._send(upcoming[0][0], upcoming[0][1]):
                return
            self._unconfirmed.append(upcoming.popleft())
            if not self._confirms:
                self.on_confirmed()

    def on_confirmed(self) -> None:
        self.counts.published += 1
        self._observe(time() - self._unconfirmed.popleft()[2])
        self._progress.set()

    def _hold(self, pending: PendingMessage) -> None:
        self._queue.append(pending)
        if len(self._queue) > self._limit:
            symbol, message, arrival, serial = self._queue.popleft()
            if older := self._overflow.get(symbol):
                self.counts.supersede()
                serial = older[3]
            self._overflow[symbol] = symbol, message, arrival, serial
