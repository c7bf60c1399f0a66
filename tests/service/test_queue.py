"""The queue's promises, under any order of events."""

import asyncio

from hypothesis import given, settings
from hypothesis import strategies as st

from streamfilter.config.schema import Limits
from streamfilter.monitoring.metrics import SinkCounts
from streamfilter.monitoring.series import Histogram
from streamfilter.service.queue import SinkQueue

LIMITS = Limits(queue=3, symbols=3)
# A small letter is a message of that symbol from a source that can wait.
EVENTS = st.lists(
    st.sampled_from([*"AAABBCab", "room", "confirm", "reject", "cut"]), min_size=15, max_size=60
)


class Wire:
    """A sink that takes `room` more messages, and loses those in flight when it is cut."""

    name = "wire"

    def __init__(self, confirms):
        self.confirms = confirms
        self.room = 0
        self.in_flight = []
        self.settled = []

    def send(self, symbol, message, _arrival):
        if not self.room:
            return False
        self.room -= 1
        (self.in_flight if self.confirms else self.settled).append((symbol, int(message)))
        return True


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.booleans(), EVENTS)
def test_order_bound_accounts_tickets_and_the_last_of_each_symbol(confirms, events):
    wire, offered, tickets = Wire(confirms), [], set()
    queue = SinkQueue(wire, SinkCounts("wire"), LIMITS, Histogram((1.0,)), asyncio.Event())
    for event in events + ["room", "confirm"] * len(events):
        if event == "room":
            wire.room += 1
            queue.on_writable()
        elif event == "cut":
            wire.room, wire.in_flight = 0, []
            queue.on_disconnected("cut")
        elif len(event) == 1:
            offered.append((event.upper(), number := len(offered) + 1))
            tickets |= {number} if event.islower() else set()
            queue.put(event.upper(), b"%d" % number, 0.0, number if event.islower() else 0)
        elif wire.in_flight:
            wire.settled.append(wire.in_flight.pop(0))
            queue.on_confirmed() if event == "confirm" else queue.on_rejected("forbidden")
        counts, waiting = queue.counts, tickets - {number for _, number in wire.settled}
        assert counts.published + counts.failed == len(wire.settled)
        assert len(offered) == len(wire.settled) + counts.superseded + counts.queued
        assert counts.queued <= LIMITS.queue + LIMITS.symbols + len(waiting) + 1 + events.count("room")
        assert queue.oldest_ticket == min(waiting, default=float("inf"))
    assert (counts.queued, waiting) == (0, set())
    assert dict(wire.settled) == dict(offered)
    for symbol in "ABC":
        numbers = [number for each, number in wire.settled if each == symbol]
        assert numbers == sorted(set(numbers))
