"""The queue's promises, under any order of events."""

import asyncio

from hypothesis import given, settings
from hypothesis import strategies as st

from streamfilter.daemon.sink_queue import SinkQueue
from streamfilter.monitoring.metrics import Histogram, SinkCounts

LIMIT = 3


class Wire:
    """A sink that takes `room` more messages, and loses those in flight when it is cut."""

    name = "wire"

    def __init__(self, confirms):
        self.confirms = confirms
        self.room = 0
        self.in_flight = []
        self.delivered = []

    def send(self, symbol, message):
        if not self.room:
            return False
        self.room -= 1
        (self.in_flight if self.confirms else self.delivered).append((symbol, int(message)))
        return True


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.booleans(), st.lists(st.sampled_from([*"AAABBC", "room", "confirm", "cut"]), min_size=15, max_size=60)
)
def test_order_bound_accounts_and_the_last_estimate_of_each_symbol(confirms, events):
    wire, offered = Wire(confirms), []
    sink_queue = SinkQueue(wire, SinkCounts("wire"), LIMIT, Histogram((1.0,)), asyncio.Event())
    for event in events + ["room", "confirm"] * len(events):
        if event == "room":
            wire.room += 1
            sink_queue.on_writable()
        elif event == "cut":
            wire.room, wire.in_flight = 0, []
            sink_queue.on_disconnected("cut")
        elif event != "confirm":
            offered.append((event, len(offered) + 1))
            sink_queue.put(event, b"%d" % len(offered), 0.0, len(offered))
        elif wire.in_flight:
            wire.delivered.append(wire.in_flight.pop(0))
            sink_queue.on_confirmed()
        counts, newest = sink_queue.counts, dict(wire.delivered)
        assert counts.published == len(wire.delivered)
        assert len(offered) == counts.published + counts.superseded + counts.queued
        assert counts.queued <= LIMIT + len("ABC") + 1 + events.count("room")
        assert all(
            newest.get(symbol, 0) >= serial for symbol, serial in offered if serial < sink_queue.oldest_serial
        )
    assert counts.queued == 0
    assert newest == dict(offered)
    for symbol in newest:
        serials = [serial for each, serial in wire.delivered if each == symbol]
        assert serials == sorted(set(serials))
