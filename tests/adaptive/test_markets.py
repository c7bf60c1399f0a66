"""The default model on random markets, healthy and faulty, with up to 16 venues."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import markets
from benchmarks.markets import FAULTS, filtered, market
from streamfilter import Filter
from tests.adaptive.feeds import rms
from tests.shared_data import DATA, needs_data


@pytest.mark.parametrize("venues", [1, 2, 3, 5, 8, 16])
def test_a_healthy_market_is_ok_with_a_band_that_holds_and_a_price_among_its_venues(venues):
    for seed in range(5):
        m = market([venues, seed], (venues,), ticks=8000)
        out, truth = filtered(m)[2000:], m.ticks.truth[2000:]
        assert (out.status == "ok").all() and out.venue_count.median() == venues
        assert 0.88 < truth.between(out.price_lo, out.price_hi).mean() < 0.999
        assert rms(out.price - truth) < 1.25 * rms(out.observed - truth)
        recent = out.observed.rolling(10 * venues, min_periods=10 * venues)
        assert (out.price - out.price.clip(recent.min(), recent.max())).abs().max() < markets.MINUTE


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault[0].__name__)
def test_a_fault_does_not_make_the_price_wrong(fault):
    (failed,) = markets.failures(range(10), [fault]).values()
    assert len(failed) <= 1


@pytest.mark.parametrize(
    ("fault", "venues", "kind", "reason"),
    [
        (markets.half_drift, 2, None, "split"),
        (markets.outvoted_venue_is_left_alone, 3, None, "outvoted"),
        (markets.quote_stays_wide, 1, "quotes", "quote"),
        (markets.second_instrument, 1, None, "strays"),
        (markets.feed_sticks, 1, None, "stuck"),
    ],
)
def test_each_kind_of_doubt_gives_its_reason_and_no_trend(fault, venues, kind, reason):
    for seed in range(3):
        out = filtered(fault(market(seed, (venues,), kind)))
        end = out[-100:]
        assert (
            (end.status == "doubtful").all() and (end.reason == reason).all() and (end.trend == "flat").all()
        )
        assert ((out.status == "doubtful") == out.reason.notna()).all()


def test_ticks_from_a_clock_that_was_set_back_make_the_price_doubtful_until_they_catch_up():
    m = market(0, kind="trades")
    is_back = m.since >= 0
    m.ticks["time"] -= 200 * is_back
    out, behind = filtered(m), is_back & (m.since < -1)
    assert (out.reason[behind][25:] == "stuck").all() and (out.status[m.since > 30] == "ok").all()


def test_after_a_split_the_price_is_soon_as_good_as_before():
    for seed in range(5):
        m = markets.split(market(seed, kind="trades"))
        out = filtered(m)
        later = slice(int(np.argmax(m.since >= 0)) + 50, None)
        assert rms((out.price - m.ticks.truth)[later]) < 1.5 * rms((out.observed - m.ticks.truth)[later])


def test_a_filter_of_five_million_ticks_is_as_good_as_a_fresh_one():
    ticks = market(1, (3,), "trades", ticks=5_000_000).ticks[["time", "venue", "price", "truth"]]
    old, end = Filter(), len(ticks) - 50_000
    for start in range(0, end, 450_000):
        old.run(ticks[start : min(start + 450_000, end)])
    errors = [rms((tracker.run(ticks[end:]).price - ticks.truth[end:])[5000:]) for tracker in (old, Filter())]
    assert errors[0] < 1.02 * errors[1]


@needs_data
@pytest.mark.parametrize("start", [0, 7202, 15_000])
def test_the_price_follows_two_real_exchanges_from_any_start(start):
    ticks = pd.read_csv(DATA / "venues/btcjpy_bitflyer_btcbox.csv.gz")[start : start + 8000]
    out = Filter().run(ticks)[600:]
    assert (out.price / out.observed - 1).abs().quantile(0.99) < 0.003 and (out.status == "ok").mean() > 0.98
