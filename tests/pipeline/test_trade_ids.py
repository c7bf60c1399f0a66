"""Which ticks are repeats, when ids are sound and when they are not."""

import random

import pytest

from streamfilter.pipeline.trade_ids import WINDOW
from tests.pipeline.feeding import NOW, PAST, Fed


@pytest.mark.parametrize("spell", [int, str])
def test_the_window_is_full_size_bounded_and_survives_saving(spell):
    fed = Fed()
    assert all(fed.take(PAST, id=spell(trade)) for trade in range(2 * WINDOW))
    assert len(fed.state.histories["feed"].ids.window) == 8 * WINDOW
    fed.restart()
    assert not any(fed.take(PAST, id=spell(trade)) for trade in range(WINDOW, 2 * WINDOW))
    assert fed.dropped == {"duplicate": WINDOW}


def test_an_unseen_id_below_the_highest_is_no_duplicate():
    fed = Fed()
    assert all(fed.take(PAST, id=trade) for trade in [*range(0, 400, 2), *range(1, 400, 2)])


@pytest.mark.parametrize("restarting", [False, True])
def test_ids_that_rise_by_leaps_lose_no_trade_and_leave_no_gap(restarting):
    fed = Fed(restarting=restarting)
    assert all(fed.take(PAST + time, id=trade) for trade, time in [(1000, 0), (3000, 1), (2000, 0.999)])
    assert all(fed.take(PAST + 2, id=trade) for trade in range(4000, 99_000, 1000))
    assert fed.missed == 0
    assert len(fed.state.to_bytes()) < len(fed.state.filter.to_bytes()) + 2000


@pytest.mark.parametrize("seed", range(3))
def test_whatever_a_feed_skips_sends_late_or_sends_again_each_trade_is_filtered_once(seed):
    fed, rng, sent, skipped = Fed(), random.Random(seed), [], 0
    for _ in range(8):
        top = max(sent, default=0)
        gap, length = rng.randrange(700) if sent else 0, rng.randrange(2, 700)
        back = rng.randrange(top + 1)
        skipped += gap
        sent += [*range(top + gap + 1, top + gap + length + 1), *range(back + 1, min(back + 700, top + gap))]
    taken = [trade for trade in sent if fed.take(PAST + trade / 10_000, id=trade)]
    assert taken == list(dict.fromkeys(sent))
    assert (fed.missed, fed.dropped) == (skipped, {"duplicate": len(sent) - len(taken)})


def test_trades_dropped_as_future_are_no_gap_and_no_repeat():
    fed = Fed()
    assert all(fed.take(NOW, id=trade) for trade in (1, 2))
    assert not any(fed.take(NOW + 900, id=trade) for trade in range(3, 1003))
    assert all(fed.take(NOW + 900, id=trade, arrival=NOW + 900) for trade in (1003, 1002, 3))
    assert (fed.missed, fed.dropped) == (0, {"future": 1000})


def test_behind_the_window_the_time_tells_a_replay_from_a_restart_of_the_numbering():
    fed = Fed()
    assert all(fed.take(PAST + trade / 1000, id=trade) for trade in range(1, 2 * WINDOW))
    assert not fed.take(PAST + 0.001, id=1)
    assert all(fed.take(PAST + 2, id=trade) for trade in (1, 2, 5))
    assert (fed.dropped, fed.missed) == ({"duplicate": 1}, 2)


def test_ids_that_wrap_beyond_the_window_lose_no_trade_that_is_a_little_late():
    fed = Fed()
    assert all(fed.take(PAST + n / 100 - n % 3 / 10, id=n % 1000) for n in range(2100))
    assert fed.missed == 0


def test_a_trade_with_a_wrong_stamp_is_still_known_when_it_comes_again():
    fed, trades = Fed(), [(PAST, 1), (PAST + 1, 2), (PAST + 240, 3), (PAST + 3, 4)]
    assert [bool(fed.take(time, id=trade)) for time, trade in trades * 2] == [True] * 4 + [False] * 4


def test_a_dropped_trade_is_no_gap():
    fed = Fed()
    for trade, price in (1, 1.0), (2, 0.0), (3, 1.0):
        fed.take(PAST, price, id=trade)
    assert (fed.dropped, fed.missed) == ({"bad_price": 1}, 0)


IDS = {
    "constant": lambda step: 7,
    "constant text": lambda step: "EURUSD",
    "wrapping": lambda step: step % 16,
    "restarted": lambda step: step % 100 + 1,
    "one for each batch": lambda step: step // 5,
}


@pytest.mark.parametrize("trade_id", IDS.values(), ids=IDS)
@pytest.mark.parametrize(
    ("time", "price"),
    [
        (lambda step: PAST + step / 10, lambda step: 100.0),
        (lambda step: PAST + step // 50, float),
        (lambda step: PAST + step / 10 - step % 3, float),
    ],
    ids=["later times", "other prices", "out of order"],
)
def test_a_repeated_id_on_a_new_tick_is_no_duplicate(trade_id, time, price):
    fed = Fed()
    assert all(fed.take(time(step), price(step), id=trade_id(step)) for step in range(1, 200))
    assert not any(fed.take(time(step), price(step), id=trade_id(step)) for step in range(190, 200))


def test_with_no_times_an_id_that_never_changes_is_ignored_and_others_still_count():
    constant, counting = Fed(), Fed()
    bouncing = [100.0, 100.5, 100.0, 100.0, 100.5]
    assert all(constant.take(None, price, id=7, arrival=NOW + n) for n, price in enumerate(bouncing))
    taken = [bool(counting.take(None, id=trade, arrival=NOW + n)) for n, trade in enumerate([1, 2, 2, 1, 3])]
    assert taken == [True, True, False, False, True]
