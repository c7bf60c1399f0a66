import numpy as np
import pandas as pd
import pytest

from streamfilter import Filter
from tests.adaptive.feeds import MINUTE, market

TIMES, PRICES = market(6000)
TICK = np.arange(len(TIMES))
SHOCK = 30 * MINUTE


@pytest.fixture(scope="module")
def plain():
    return Filter().run(TIMES, PRICES)


def test_a_clean_feed_has_almost_no_strays(plain):
    assert (plain.stray > 0.5).mean() < 0.001


@pytest.mark.parametrize("bad", [[3000], [3000, 3001], [3000, 3002, 3004]])
@pytest.mark.parametrize("error", [SHOCK, -SHOCK, 900.0, 1e40])
def test_bad_prints_are_called_stray_and_reach_nothing(plain, bad, error):
    out = Filter().run(TIMES, PRICES + error * np.isin(TICK, bad))
    assert out.stray[bad[0]] > 0.95 and (out.stray[bad] > 0.8).all() and (out.jump[bad] < 0.1).all()
    assert (out.price - plain.price).abs().max() < MINUTE
    assert ((out.velocity - plain.velocity) / plain.velocity_sd).abs().max() < 0.5
    assert (out.volatility / plain.volatility)[3010:].between(0.9, 1.1).all()


def test_a_gap_is_followed_by_its_third_tick_as_a_jump(plain):
    out = Filter().run(TIMES, PRICES + SHOCK * (TICK >= 3000))
    assert (out.price - plain.price - SHOCK)[3002:].abs().max() < MINUTE / 2
    assert out.jump[3002] == pytest.approx(1 - out.stray[3002], abs=0.01) and out.stray[3002] < 0.5
    for row in 3001, 3002:  # while either may be right, the band holds both
        assert out.price_lo[row] < plain.price[row] and out.price_hi[row] > plain.price[row] + SHOCK
    assert out.expected_lo[3001] < out.observed[3001] < out.expected_hi[3001]


def test_a_run_of_bad_prints_that_passed_for_a_gap_is_undone_at_once(plain):
    out = Filter().run(TIMES, np.where((TICK >= 3000) & (TICK < 3004), 50.0, PRICES))
    assert abs(out.price[3003] - 50) < MINUTE
    assert (out.price - plain.price)[3004:].abs().max() < MINUTE


def test_a_move_after_a_long_silence_is_believed_at_once():
    out = Filter().run(TIMES + 86_400 * (TICK >= 3000), PRICES + SHOCK * (TICK >= 3000))
    assert out.stray[3000] < 0.1
    assert out.price[3000] == pytest.approx(PRICES[3000] + SHOCK, abs=MINUTE)


@pytest.mark.parametrize("place", [0, 1, 2, 3, 5])
@pytest.mark.parametrize("bad", [0.0, 110.0, 1e6])
def test_a_bad_opening_tick_is_forgotten_by_tick_300(plain, place, bad):
    out = Filter().run(TIMES[:600], np.where(place == TICK, bad, PRICES)[:600])[300:]
    usual = plain[300:600]
    assert (out.price - usual.price).abs().max() < MINUTE / 4
    assert ((out.velocity - usual.velocity) / usual.velocity_sd).abs().max() < 1
    for field in ("price_sd", "velocity_sd", "volatility"):
        assert (out[field] / usual[field]).median() == pytest.approx(1, abs=0.3)


def test_a_feed_that_turns_a_hundred_times_wilder_is_not_refused_for_long():
    prices = np.where(TICK < 3000, PRICES, PRICES[3000] + 100 * (PRICES - PRICES[3000]))
    out = Filter().run(TIMES, prices)
    assert (out.stray[3030:] > 0.5).mean() < 0.005
    assert (out.price - prices)[3030:].abs().quantile(0.99) < 100 * MINUTE / 2


def test_a_feed_whose_far_ticks_prove_real_is_believed_sooner_than_one_whose_do_not():
    rng = np.random.default_rng(0)
    far = (TICK % 50 == 25) * rng.choice([-1, 1], len(TICK)) * MINUTE * rng.uniform(1.5, 4, len(TICK))
    at = 5925
    strays = [Filter().run(TIMES, PRICES + change).stray[at] for change in (far.cumsum(), far)]
    assert strays[0] < 0.1 and strays[1] > 0.9


@pytest.mark.parametrize("seed", range(8))
def test_frequent_bad_prints_are_never_learned_as_moves(seed):
    rng = np.random.default_rng(seed)
    is_bad = (TICK > 1000) & (rng.random(len(TICK)) < 0.3)
    out = Filter().run(TIMES, PRICES + is_bad * rng.choice([-1, 1], len(TICK)) * rng.uniform(1, 5, len(TICK)))
    assert (out.reason[1200:] == "strays").all() and (out.trend[1200:] == "flat").all()
    assert out.volatility.iloc[-1] < 2 * MINUTE / 60**0.5


@pytest.mark.parametrize("run", [3, 4, 5])
def test_bad_prints_at_two_levels_leave_no_scar(plain, run):
    prices = PRICES.copy()
    prices[3000 : 3000 + 2 * run] = np.repeat([1000.0, 2000.0], run)
    out, later = Filter().run(TIMES, prices), TIMES[3000] + 900 < TIMES
    assert (out.volatility / plain.volatility)[later].max() < 2
    assert (out.price - plain.price)[later].abs().max() < MINUTE / 4


def test_a_bad_quote_beside_a_good_trade_is_judged_too():
    ticks = pd.DataFrame({"time": TIMES, "price": PRICES, "bid": PRICES - 0.01, "ask": PRICES + 0.02})
    ticks.loc[3000:3002, ["bid", "ask"]] += 10
    out = Filter().run(ticks)
    assert (out.price - PRICES)[2990:3010].abs().max() < MINUTE and out.stray[3000] > 0.9
