"""Whole ticks, and a symbol's venues."""

import pytest

from streamfilter import Filter
from streamfilter.inference.ticks import MOST_VENUES
from tests.pipeline.feeding import PAST, Fed


@pytest.mark.parametrize("restarting", [False, True])
def test_the_filter_gets_the_whole_tick_and_its_own_venue_or_else_its_source(restarting):
    fed, tracker = Fed(sources="XY", restarting=restarting), Filter()
    ticks = [
        ("X", {"price": 100.0, "size": 2.0, "side": "buy"}),
        ("Y", {"price": None, "bid": 99.9, "ask": 100.2, "bid_size": 5.0, "ask_size": 1.0}),
        ("X", {"price": 100.1, "side": "sell", "venue": "Z"}),
        ("Y", {"price": None, "ask": 100.3}),
    ]
    for n, (source, tick) in enumerate(ticks * 5):
        expected = tracker.update(PAST + n, **{"venue": source} | tick)
        assert fed.take(PAST + n, source=source, **tick) == expected
    assert list(fed.state.venues) == ["X", "Y", "Z"]


def test_duplicates_and_gaps_are_judged_for_each_venue():
    fed = Fed(sources="XY")
    for source, trade in ("X", 1), ("Y", 1), ("Y", 2), ("Y", 3), ("X", 3), ("X", 1):
        fed.take(PAST, id=trade, source=source)
    assert [(each.missed, each.dropped["duplicate"]) for each in fed.sources.values()] == [(1, 1), (0, 0)]


def test_past_the_cap_a_new_venue_is_dropped_until_a_reset():
    fed = Fed()
    taken = [bool(fed.take(PAST, venue=f"V{number}")) for number in [*range(MOST_VENUES + 3), 0]]
    assert taken == [True] * MOST_VENUES + [False] * 3 + [True]
    assert fed.dropped == {"too_many_venues": 3}
    fed.state.reset(Filter())
    assert fed.take(PAST, venue="another")


def test_a_dropped_tick_takes_no_venues_place():
    fed = Fed()
    fed.take(PAST, venue="good")
    assert not fed.take(PAST, 0.0, venue="bad")
    assert list(fed.state.admission.venues) == ["good"]


def test_a_source_under_a_new_name_carries_on_as_the_same_venue():
    before, after, tracker = Fed(sources=["old"]), Fed(sources=["new", "old too"]), Filter()
    for n in range(5):
        assert before.take(PAST + n, id=n, source="old") == tracker.update(PAST + n, 100.0)
    after.state = after.processor.restore_state("A", before.state.to_bytes())
    assert not after.take(PAST + 4, id=4, source="new")
    assert after.take(PAST + 5, id=5, source="new") == tracker.update(PAST + 5, 100.0)
    assert after.take(PAST + 6, venue="old", source="old too")
    assert list(after.state.venues) == ["new", "old"]


@pytest.mark.parametrize(
    ("prices", "warnings"),
    [([100, 6], 1), ([100, 100.1, *[100, 108] * 9], 1), ([100, 100.1, 100, 50, *[100, 100.1] * 9], 0)],
    ids=["from the start", "later on", "one bad print"],
)
def test_venues_whose_prices_lie_far_apart_are_warned_of_once(prices, warnings, caplog):
    fed = Fed(sources="XY")
    for n, price in enumerate(prices):
        fed.take(PAST + n, float(price), source="XY"[n % 2])
    assert caplog.text.count("lie far apart") == caplog.text.count("`prefix` or `rename`") == warnings
