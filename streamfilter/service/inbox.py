"""Where the messages of all sources wait their turn.

The first message in a turn of the event loop is consumed at once. Any more in that turn had already arrived,
so they are all read first, and then consumed together. Each of those loops stays in the processor's caches,
which makes a flood much cheaper, and no tick waits for one that has yet to come.

A long message from a source that can wait is consumed in parts, each once the outlets have room.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

from connectors.drops import Drop, Reason
from connectors.tick import Tick
from streamfilter.config.wiring import Feed
from streamfilter.monitoring.metrics import Metrics, SourceCounts
from streamfilter.service.outlets import Outlets
from streamfilter.service.tasks import Supervisor

log = logging.getLogger(__name__)

_REFUSALS_KEPT = 1000
MOST_AT_ONCE = 64
"""The most messages, or ticks of a long one, that one stage handles before the next has its go."""

Message = tuple["Inlet", Sequence[Tick], float, int]
"""Where it came in, its ticks, its arrival, and its ticket, which is 0 if its source cannot wait."""


class Inbox:
    """`consume` counts the ticks of some messages as received, and puts their results into the outlets.

    `is_new` tells whether a retained tick, under its final symbol, has not been taken before.
    """

    def __init__(
        self,
        consume: Callable[[Sequence[Message]], None],
        outlets: Outlets,
        tasks: Supervisor,
        is_new: Callable[[Tick, SourceCounts], bool] = lambda _tick, _source: False,
    ) -> None:
        self._is_new = is_new
        self.ticket = 0
        self._handed_on_up_to = 0.0
        self._consume = consume
        self._outlets = outlets
        self._tasks = tasks
        self._call_soon = asyncio.get_running_loop().call_soon
        self._due: list[Message] = []
        self._parts: deque[Message] = deque()
        self._draining: asyncio.Task[None] | None = None
        self._is_busy_turn = False

    def put(self, inlet: "Inlet", ticks: Sequence[Tick], arrival: float) -> None:
        ticket = 0
        if inlet.can_wait:
            ticket = self.ticket = self.ticket + 1
            if self._parts or len(ticks) > MOST_AT_ONCE:
                starts = range(0, len(ticks), MOST_AT_ONCE)
                self._parts += ((inlet, ticks[at : at + MOST_AT_ONCE], arrival, ticket) for at in starts)
                self._draining = self._draining or self._tasks.start(self._drain())
                return
        self._due.append((inlet, ticks, arrival, ticket))
        if not self._is_busy_turn:
            self._flush_due()
            self._is_busy_turn = True
            self._call_soon(self._end_turn)
        elif len(self._due) == MOST_AT_ONCE:
            self._flush_due()

    def put_retained(self, inlet: "Inlet", ticks: Sequence[Tick], arrival: float) -> None:
        self._flush_due()
        fresh = []
        for tick in ticks:
            if self._is_new(inlet.feed.label(tick), inlet.counts):
                fresh.append(tick)
            else:
                inlet.on_drop(Drop(Reason.RETAINED, f"{tick.symbol}: a retained tick may have come before"))
        self.put(inlet, fresh, arrival)

    def flush(self) -> None:
        """Consume all that has been put, room or none. What has a ticket is not lost for that."""
        self._due += self._parts
        self._parts.clear()
        self._flush_due()
        self._outlets.note_progress()

    async def room(self) -> None:
        """Return once more ticks can be taken with no loss downstream."""
        if not self._has_room():
            await self._outlets.until(self._has_room)

    async def handed_on(self, ticket: int) -> None:
        """Return once the results of the messages up to this ticket no longer depend on this process."""
        if ticket > self._handed_on_up_to:
            self._flush_due()
            await self._outlets.until(partial(self._has_handed_on, ticket))

    def _has_handed_on(self, ticket: int) -> bool:
        """It notes how far that holds, since acknowledgements come in runs."""
        waiting = [message[3] for message in (*self._due, *islice(self._parts, 1)) if message[3]]
        self._handed_on_up_to = min(self.ticket + 1, self._outlets.oldest_ticket, *waiting) - 1
        return ticket <= self._handed_on_up_to

    def _has_room(self) -> bool:
        return not self._parts and self._outlets.have_room()

    async def _drain(self) -> None:
        while self._parts:
            if self._outlets.have_room():
                self._due.append(self._parts.popleft())
                self._flush_due()
                await asyncio.sleep(0)
            else:
                await self._outlets.until(lambda: not self._parts or self._outlets.have_room())
        self._draining = None
        self._outlets.note_progress()

    def _flush_due(self) -> None:
        if self._due:
            messages, self._due = self._due, []
            self._consume(messages)

    def _end_turn(self) -> None:
        self._is_busy_turn = False
        try:
            self._flush_due()
        except Exception as error:
            self._tasks.fail(error)


class Inlet:
    """Takes the events of one source. A reload may replace `feed` with one that has the same source."""

    def __init__(self, feed: Feed, counts: SourceCounts, inbox: Inbox, metrics: Metrics) -> None:
        self.counts = counts
        self.feed = feed
        self.can_wait = feed.source.can_wait
        self.on_ticks = partial(inbox.put, self)
        self.on_retained = partial(inbox.put_retained, self)
        self.on_backlog = metrics.backlog.observe
        self.room = inbox.room
        self.handed_on = inbox.handed_on
        self._inbox = inbox

    def on_drop(self, drop: Drop) -> None:
        self.counts.received += 1
        self.counts.drop(drop)

    def on_connected(self) -> None:
        self.counts.up()

    def on_disconnected(self, why: str, *, stalled: bool = False) -> None:
        self.counts.stalls += stalled
        self.counts.down(why)
        self.counts.refused.clear()

    def on_refused(self, symbol: str, why: str) -> None:
        if len(self.counts.refused) < _REFUSALS_KEPT:
            self.counts.refused[symbol] = why
        log.warning("%s: the feed refused %s: %s", self.counts.name, symbol, why)

    def on_new_session(self) -> None:
        self.counts.new_sessions += 1

    def mark(self) -> int:
        return self._inbox.ticket
