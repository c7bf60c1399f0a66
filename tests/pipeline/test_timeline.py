"""No one stamp, and no step of the machine's clock, distorts or drops later ticks."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.tick import Tick
from streamfilter import Filter
from tests.pipeline.feeding import NOW, PAST, Fed

STEP = 0.25
PRICES = [100 - 0.1 * STEP * n + random.Random(n).gauss(0, 0.01) for n in range(60)]

# The stamp and the arrival of the tick that is so many seconds into the feed.
FEEDS = {
    "live": lambda t: (NOW + t, NOW + t + 0.05),
    "delayed by 15 minutes": lambda t: (NOW + t - 900, NOW + t),
    "old, at full speed": lambda t: (PAST + t, NOW + t / 1e4),
    "with the machine a minute behind": lambda t: (NOW + t + 60, NOW + t),
}


def library(ticks):
    tracker = Filter()
    return [tracker.update(time, price) for time, price in ticks]


@pytest.mark.parametrize("restarting", [False, True])
@pytest.mark.parametrize("wrong_by", [15, 240, 86400, 3e8, -100, -1e9])
@pytest.mark.parametrize("feed", FEEDS.values(), ids=FEEDS)
def test_one_wrong_stamp_leaves_no_trace(feed, wrong_by, restarting):
    fed, honest, estimates = Fed(restarting=restarting), [], []
    for n, price in enumerate(PRICES[:20]):
        time, arrival = feed(n * STEP)
        if n == 10:
            fed.take(time + wrong_by, price, arrival=arrival)
        else:
            honest.append((time, price))
            estimates.append(fed.take(time, price, arrival=arrival))
    assert estimates == library(honest)
    assert fed.state.seq == fed.metrics.filtered


@pytest.mark.parametrize("feed", list(FEEDS.values())[:3], ids=list(FEEDS)[:3])
def test_a_wrong_first_stamp_is_forgotten(feed):
    fed, (time, arrival) = Fed(), feed(0.0)
    fed.take(time + 240, arrival=arrival)
    ticks = [(*feed(n * STEP), price) for n, price in enumerate(PRICES, start=1)]
    estimates = [fed.take(time, price, arrival=arrival) for time, arrival, price in ticks]
    assert estimates == library((time, price) for time, _, price in ticks)


@pytest.mark.parametrize(("ahead", "run"), [(3, 1), (240, 1), (240, 20)])
def test_on_a_live_feed_a_small_leap_or_a_run_is_undone_and_the_next_is_not_believed(ahead, run):
    fed, honest = Fed(), []
    for n, price in enumerate(PRICES):
        time = NOW + n * STEP
        is_wrong = 10 <= n < 10 + run or n >= 50
        estimate = fed.take(time + ahead * is_wrong, price, arrival=time)
        if not 10 <= n < 10 + run:
            honest.append((time, price))
    assert estimate == library(honest)[-1]
    assert fed.metrics.stamps_corrected == 1 + 10


def test_one_venues_wrong_stamp_is_undone_by_the_next_tick_of_another():
    fed, tracker = Fed(sources="XY"), Filter()
    for n, price in enumerate(PRICES):
        time, venue = PAST + n * STEP, "XYY"[n % 3]
        estimate = fed.take(time + 240 * (n == 30), price, source=venue)
        assert n == 30 or estimate == tracker.update(time, price, venue=venue)


@pytest.mark.parametrize("first", [0, 1], ids=["joining", "there first"])
@pytest.mark.parametrize("feed", list(FEEDS.values())[:3], ids=list(FEEDS)[:3])
def test_a_venue_that_is_steadily_behind_is_neither_late_nor_a_witness(feed, first):
    fed, tracker = Fed(sources="XY"), Filter()
    for n, price in enumerate(PRICES, start=first):
        (time, arrival), venue = feed(n * STEP), "XY"[n % 2]
        time -= 60 * (venue == "Y")
        estimate = fed.take(time, price, arrival=arrival, source=venue)
        assert estimate == tracker.update(time, price, venue=venue)
    assert not fed.take(PAST - 100, source="Y")
    assert fed.dropped == {"late": 1}


def test_the_first_venue_to_catch_up_with_the_present_is_believed():
    fed, tracker = Fed(sources="XY"), Filter()
    for n, price in enumerate(PRICES):
        arrival, venue = NOW + n * STEP, "XY"[n % 2]
        time = arrival - 60 * (n < 30 or venue == "Y")
        estimate = fed.take(time, price, arrival=arrival, source=venue)
        assert estimate == tracker.update(time, price, venue=venue)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.sampled_from([0, 0.1, 3, 11, 240, 86400]), min_size=1, max_size=12), st.booleans())
def test_real_pauses_of_any_length_give_the_bits_of_the_library(gaps, live):
    fed, tracker, time = Fed(), Filter(), PAST
    for gap, price in zip(gaps, PRICES, strict=False):
        time += gap
        assert fed.take(time, price, arrival=time if live else NOW) == tracker.update(time, price)


@pytest.mark.parametrize("step", [-86400, -3600, -30, 30, 3600])
@pytest.mark.parametrize("reported", [True, False])
def test_stamped_ticks_do_not_feel_a_step_of_the_machines_clock(step, reported):
    fed, ticks = Fed(), [(NOW + n * STEP, price) for n, price in enumerate(PRICES)]
    estimates = [fed.take(time, price, arrival=time) for time, price in ticks[:30]]
    if reported:
        fed.state.follow_clock_step(step)
    estimates += [fed.take(time, price, arrival=time + step) for time, price in ticks[30:]]
    assert estimates == library(ticks)


@pytest.mark.parametrize(("step", "reported"), [(-3600, False), (-3600, True), (-5, False), (3600, True)])
def test_ticks_with_no_stamp_keep_an_even_pace_across_a_step(step, reported):
    fed = Fed()
    times = [fed.take(None, arrival=NOW + n * STEP).time for n in range(30)]
    if reported:
        fed.state.follow_clock_step(step)
    times += [fed.take(None, arrival=NOW + n * STEP + step).time for n in range(30, 60)]
    assert times == pytest.approx([NOW + n * STEP for n in range(60)], abs=1.5 * STEP)
    # In the end they are back on the machine's clock.
    later = [NOW + step + days * 86400 for days in range(1, 7)]
    assert [fed.take(None, arrival=arrival).time for arrival in later][-1] == later[-1]


def test_ticks_with_no_stamp_do_not_make_a_lagging_feed_late():
    fed = Fed()
    for n in range(20):
        assert fed.take(NOW + n - 900, arrival=NOW + n)
        assert fed.take(None, None, bid=99.0, ask=101.0, arrival=NOW + n + 0.5)


def test_a_live_tick_does_not_undo_what_a_record_gave_after_a_real_pause():
    fed = Fed(late=60)
    for n in range(40):
        tick = Tick("A", PAST + n + 240 * (n >= 10), 100.0, event="mark" if n == 10 else None)
        fed.processor.take_from_file(fed.state, tick, NOW, fed.sources["feed"])
    assert fed.take(PAST + 260)
    assert (fed.state.filter.count, fed.metrics.stamps_corrected) == (41, 0)
