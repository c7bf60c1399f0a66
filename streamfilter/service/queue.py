"""One sink's bounded queue. While the sink keeps up, a message goes straight through it."""

import asyncio
import logging
import math
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from itertools import chain
from time import time

from connectors.sink import Sink
from streamfilter.config.schema import Limits
from streamfilter.monitoring.metrics import SinkCounts
from streamfilter.monitoring.series import Histogram

log = logging.getLogger(__name__)

_Pending = tuple[str, bytes, float, int]
"""The symbol, the message, when its latency began, and its ticket."""


class SinkQueue:
    """A message has a ticket if its source can wait, and else 0. Tickets never fall from one to the next.

    One with a ticket is never given up: its source waits for room instead. The others give way past
    `limits.queue`, oldest first, but for the last of each of the latest `limits.symbols` symbols.

    From oldest to newest, a symbol's messages are in `_unconfirmed` (sent), `_next` (to send first),
    `_overflow` (pushed out of the queue) or `_queue`. `progress` is set whenever some leave for good.
    """

    def __init__(
        self, sink: Sink, counts: SinkCounts, limits: Limits, latency: Histogram, progress: asyncio.Event
    ) -> None:
        self.counts = counts
        self.use(sink)
        self._limits = limits
        self._observe = latency.observe
        self._progress = progress
        self._unconfirmed: deque[_Pending] = deque()
        self._next: deque[_Pending] = deque()
        self._overflow: OrderedDict[str, _Pending] = OrderedDict()
        self._queue: deque[_Pending] = deque()
        self._tickets: deque[int] = deque()
        counts.queues = (self,)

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

    @property
    def oldest_ticket(self) -> float:
        """Every message with an earlier ticket has left."""
        return self._tickets[0] if self._tickets else math.inf

    def put(self, symbol: str, message: bytes, arrival: float, ticket: int) -> None:
        if self._queue or self._next or not self._send(symbol, message, arrival):
            self._queue.append((symbol, message, arrival, ticket))
            while not ticket and len(self._queue) > self._limits.queue:
                self._push_out(self._queue.popleft())
        elif self._confirms:
            self._unconfirmed.append((symbol, message, arrival, ticket))
        else:
            self.counts.published += 1
            self._observe(time() - arrival)
            return
        if ticket:
            self._tickets.append(ticket)

    def restore(self, unsent: Iterable[tuple[str, bytes]]) -> None:
        """Queue all that an earlier run left, before anything else is put."""
        self._queue.extend((symbol, message, time(), 0) for symbol, message in unsent)
        self.counts.restored = len(self._queue)

    def unsent(self) -> Iterator[tuple[str, bytes]]:
        """The symbols and messages that wait now. Another thread may iterate over them later."""
        waiting = list(chain(self._unconfirmed, self._next, self._overflow.values(), self._queue))
        return (pending[:2] for pending in waiting)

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
            symbol, message, arrival, _ = upcoming[0]
            if not self._send(symbol, message, arrival):
                return
            self._unconfirmed.append(upcoming.popleft())
            if not self._confirms:
                self.on_confirmed()

    def on_confirmed(self) -> None:
        self.counts.published += 1
        self._observe(time() - self._settle())

    def on_rejected(self, why: str) -> None:
        self.counts.failed += 1
        self._settle()
        log.warning("%s: a message is lost: %s", self.counts.name, why)

    def _settle(self) -> float:
        """Let go of the oldest unconfirmed message, and return when its latency began."""
        _, _, arrival, ticket = self._unconfirmed.popleft()
        if ticket:
            self._tickets.popleft()
        self._progress.set()
        return arrival

    def _push_out(self, pending: _Pending) -> None:
        symbol, _, _, ticket = pending
        if self._overflow.pop(symbol, None):
            self.counts.supersede()
        if ticket:
            self._next.append(pending)
            return
        self._overflow[symbol] = pending
        if len(self._overflow) > self._limits.symbols:
            self._overflow.popitem(last=False)
            self.counts.supersede()
