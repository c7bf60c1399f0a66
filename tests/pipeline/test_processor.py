"""Whole ticks, and a symbol's venues."""

import pytest

from connectors.tick import Tick
from streamfilter import Brownian, Filter, Langevin, save_model
from streamfilter.filter import forget_venue
from streamfilter.inference.ticks import MOST_VENUES
from tests.pipeline.feeding import NOW, PAST, Fed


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
    for source, trade in ("X", 1), ("Y", 1), ("Y", 2), ("X", 2), ("Y", 3), ("X", 4), ("X", 1):
        fed.take(PAST, id=trade, source=source)
    assert [(each.missed, each.dropped["duplicate"]) for each in fed.sources.values()] == [(1, 1), (0, 0)]


def test_past_the_cap_a_new_venue_is_dropped_until_a_reset():
    fed = Fed()
    taken = [bool(fed.take(PAST, venue=f"V{number}")) for number in [*range(MOST_VENUES + 3), 0]]
    assert taken == [True] * MOST_VENUES + [False] * 3 + [True]
    assert fed.dropped == {"too_many_venues": 3}
    fed.state.reset(Filter())
    assert fed.take(PAST, venue="another")
    assert list(fed.state.histories) == ["another"]


def test_a_dropped_tick_takes_no_venues_place():
    fed = Fed()
    fed.take(PAST, venue="good")
    assert not fed.take(PAST, 0.0, venue="bad")
    assert list(fed.state.histories) == ["good"]


def test_a_source_under_a_new_name_carries_on_as_the_same_venue():
    before, after, tracker = Fed(sources=["old"]), Fed(sources=["new", "old too"]), Filter()
    for n in range(5):
        assert before.take(PAST + n, id=n, source="old") == tracker.update(PAST + n, 100.0)
    after.state = after.processor.restore_state("A", before.state.to_bytes())
    assert not after.take(PAST + 4, id=4, source="new")
    assert after.take(PAST + 5, id=5, source="new") == tracker.update(PAST + 5, 100.0)
    assert after.take(PAST + 6, venue="old", source="old too")
    assert list(after.state.venues) == ["new", "old"]


@pytest.mark.parametrize("restarting", [False, True])
@pytest.mark.parametrize("wrong_stamp", [0, 240], ids=["in step", "just after a wrong stamp"])
def test_a_removed_sources_venues_stop_counting_and_the_record_replays_that(restarting, wrong_stamp):
    fed, record = Fed(sources="XY", restarting=restarting), []
    fed.processor.record = lambda tick, time, venue, event: record.append(
        Tick("A", time, tick.price, venue=venue, event=event)
    )
    feeds = [("X", None, 100.0), ("Y", None, 108.0), ("Y", "named", 108.0)] * 10
    live = [
        fed.take(PAST + n + wrong_stamp * (n == 29), price + n % 2 / 10, source=source, venue=venue)
        for n, (source, venue, price) in enumerate(feeds)
    ]
    fed.reload(sources="X")
    live += [fed.take(PAST + n, 100.0, source="X") for n in range(30, 35)]
    assert list(fed.state.venues) == list(fed.state.histories) == ["X"]
    assert [tick.event for tick in record if tick.event][-1] == 'forget ["Y","named"]'
    replay = Fed()
    take, counts = replay.processor.take_from_file, replay.sources["feed"]
    assert [take(replay.state, tick, NOW, counts) for tick in record] == live


def test_a_removed_source_is_forgotten_before_the_very_next_tick():
    fed, tracker = Fed(sources="XY"), Filter()
    for n in range(20):
        source = "XY"[n % 2]
        assert fed.take(PAST + n, 100 + n % 2, source=source) == tracker.update(
            PAST + n, 100 + n % 2, venue=source
        )
    fed.reload(sources="X")
    forget_venue(tracker, "Y")
    assert fed.take(PAST + 20, source="X") == tracker.update(PAST + 20, 100.0, venue="X")


def test_a_renamed_source_keeps_the_venues_that_its_ticks_name():
    fed = Fed(sources="XY")
    assert all(fed.take(PAST, id=1, venue=venue, source="X") for venue in "ab")
    fed.reload(sources="Y")
    assert not any(fed.take(PAST, id=1, venue=venue, source="Y") for venue in "ab")


@pytest.mark.parametrize("restarting", [False, True])
def test_a_reload_changes_the_level_of_any_filter_and_the_model_of_one_that_was_reset(restarting, tmp_path):
    fed, tracker = Fed(sources="X", restarting=restarting), Filter()
    for n in range(30):
        assert fed.take(PAST + n, 100.0 + n % 3, source="X") == tracker.update(PAST + n, 100.0 + n % 3)
    fed.reload(level=0.5)
    tracker = Filter.from_bytes(tracker.to_bytes(), level=0.5)
    assert fed.take(PAST + 30, source="X") == tracker.update(PAST + 30, 100.0)
    fed.state.reset(Filter())
    save_model(model := Langevin(-1.0, Brownian(), 0.1), tmp_path / "model.toml")
    fed.reload(models={"A": tmp_path / "model.toml"})
    assert fed.take(PAST + 31, source="X") == Filter(model).update(PAST + 31, 100.0)


@pytest.mark.parametrize("stop", range(9))
def test_a_file_that_is_read_again_goes_on_from_where_its_state_was_saved(stop):
    fed, ticks = Fed(), [Tick("A", PAST + n // 3, 100.0 + n) for n in range(8)]

    def read(ticks):
        return [
            tick for tick in ticks if fed.processor.take_from_file(fed.state, tick, NOW, fed.sources["feed"])
        ]

    assert read(ticks[:stop]) == ticks[:stop]
    fed.restart()
    assert read(ticks) == ticks[stop:]


def test_only_a_tick_that_moves_its_venues_time_on_is_fresh():
    fed, fresh = Fed(sources="XY", restarting=True), []
    for n, (source, time) in enumerate([("X", 5), ("X", 5), ("Y", 1), ("Y", 2), ("X", 4), ("Y", 2)]):
        assert fed.take(NOW + time, arrival=NOW + 5 + n, source=source)
        fresh.append(fed.state.advanced_at == fed.state.arrival)
    assert fresh == [True, False, True, True, False, False]
    assert (fed.state.lag, fed.state.feed_time(NOW + 65)) == (8, NOW + 65)
