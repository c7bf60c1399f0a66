"""The default filter as a whole, through Filter: its bands, its scale, and odd feeds."""

import msgspec
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.known_states import FEEDS, PAPER, coverage, rough, smooth, tape
from streamfilter import Filter
from tests.adaptive.feeds import market, missed, numbers, rms
from tests.shared_data import DATA, needs_data

TAPE = tape(401, venues=("a", "b", "c"))[0]
SCALED = ["price", "price_sd", "velocity", "velocity_sd", "expected", "expected_lo", "expected_hi"]


def width(out):
    return out.expected_hi - out.expected_lo


@pytest.mark.parametrize("feed", FEEDS)
def test_bands_cover_known_states_and_the_smoother_is_nearer_to_them(feed):
    times, observed, price, velocity = FEEDS[feed]()
    filtered, smoothed = Filter().run(times, observed), Filter().smooth(times, observed)
    assert all(0.90 <= share <= 0.98 for share in coverage(filtered, price, velocity))
    assert all(0.90 <= share <= 0.995 for share in coverage(smoothed, price, velocity))
    for field, truth in (("price", price), ("velocity", velocity)):
        assert rms((smoothed[field] - truth)[1000:]) < rms((filtered[field] - truth)[1000:])


@pytest.mark.parametrize("seed", range(10))
def test_bands_find_the_papers_quick_velocity_by_tick_1000(seed):
    times, observed, price, velocity = smooth(PAPER, 5000, seed=seed)
    assert min(coverage(Filter().run(times, observed), price, velocity)) >= 0.88


@pytest.mark.parametrize("level", [0.5, 0.95, 0.99, 0.999])
def test_the_forecast_band_holds_at_any_level_and_beats_the_last_price_on_bounce(level):
    times, prices = market(40_000)
    out = Filter(level=level).run(times, prices)[2000:]
    assert missed(out).mean() == pytest.approx(1 - level, rel=0.3)
    assert (out.observed - out.expected).std() < 0.97 * np.diff(prices).std()


def test_the_level_changes_only_the_bands():
    low, high = (Filter(level=level).run(*market(2000)) for level in (0.8, 0.99))
    same = ["price", "price_sd", "velocity", "velocity_sd", "expected", "log_likelihood", "jump"]
    assert low[same].equals(high[same])


@pytest.mark.parametrize("factor", [1e-8, 0.37, 1e8])
def test_scaling_the_prices_scales_the_answer(factor):
    times, prices = market()
    plain, scaled = (Filter().run(times, prices * k) for k in (1, factor))
    np.testing.assert_allclose(scaled[SCALED] / factor, plain[SCALED], rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(scaled.log_likelihood + np.log(factor), plain.log_likelihood, atol=1e-6)


def test_a_flat_opening_is_warming_with_unknowns_null():
    times, prices = market()
    prices[:1000] = prices[1000] - 0.01
    out = Filter().run(times, prices)
    assert (out.price[:1000] == prices[0]).all()
    assert out.price_sd[:1000].isna().all()
    assert list(out.status[[999, 1010, 1060]]) == ["warming", "warming", "ok"]
    assert np.isfinite(numbers(out[out.status == "ok"])).all(axis=None)
    assert missed(out[1100:3000]).mean() < 0.07


def test_a_long_flat_run_neither_collapses_the_scale_nor_spoils_what_follows():
    times, prices = market(30_000)
    prices[5000:25_000], prices[25_000:] = prices[4999], prices[25_000:] - prices[25_000] + prices[4999]
    out = Filter().run(times, prices)
    assert out.price_sd[5000:25_000].min() > 0.01 / 50
    assert out.price[25_100:].sub(prices[25_100:]).abs().quantile(0.99) < 0.05
    assert missed(out[25_100:]).mean() < 0.07


@needs_data
@pytest.mark.parametrize("start", [45_000, 48_000])
def test_a_nil_band_that_misses_a_repeated_price_widens(start):
    trades = pd.read_csv(DATA / "tapes/eq_bac.csv.gz", usecols=["time", "price"]).dropna()
    assert missed(Filter().run(trades[start : start + 8000])[2000:]).mean() < 0.06


@pytest.mark.parametrize("pause", [2 * 86_400, 365 * 86_400])
def test_a_long_pause_widens_one_band_and_is_forgotten(pause):
    times, prices = market()
    later = np.arange(len(times)) >= 6000
    plain, out = Filter().run(times, prices), Filter().run(times + pause * later, prices + 2.0 * later)
    assert width(out)[6000] > 20 * width(plain)[6000]
    assert not missed(out)[6000]
    assert out.price[6000] == pytest.approx(prices[6000] + 2, abs=0.02)
    assert width(out)[6050:6300].median() == pytest.approx(width(plain)[6050:6300].median(), rel=0.3)
    assert out.velocity_sd[6300] == pytest.approx(plain.velocity_sd[6300], rel=0.3)


def test_it_follows_a_price_that_grows_tenfold():
    times, prices = market(40_000)
    out = Filter().run(times, prices * np.geomspace(1, 10, len(prices)))
    assert missed(out[-10_000:]).mean() == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize(("trend", "gain"), [(0.01, 1.02), (10, 0.85)])
def test_predictions_cover_the_true_price_half_a_minute_on(trend, gain):
    times, observed, price, _ = rough(trend=trend)
    tracker, hits, gains = Filter(), [], []
    tracker.run(times[:5000], observed[:5000])
    for at in range(5000, 24_000, 40):
        tracker.run(times[at : at + 40], observed[at : at + 40])
        ahead, truth = tracker.predict(times[at + 70]), price[at + 70]
        hits.append(ahead.price_lo < truth < ahead.price_hi)
        gains.append([truth - ahead.price, truth - observed[at + 39]])
    assert 0.9 < np.mean(hits) < 0.99
    ours, last_price = np.std(gains, axis=0)
    assert ours < gain * last_price


@pytest.mark.filterwarnings("ignore:times are read as Unix seconds")
@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    scale=st.integers(-8, 8).map(lambda power: 10.0**power),
    half_life=st.sampled_from([1e-3, 60, 1e6]),
    runs=st.lists(
        st.tuples(
            st.sampled_from([0.0, 1e-9, 1e-3, 1.0, 3600.0, 3.2e7]),
            st.sampled_from([0, 1e-9, 1e-3, 1, 1e6]),
            st.sampled_from([1, 3, 300, 3000]),
            st.sampled_from([0, 1]),
        ),
        min_size=1,
        max_size=6,
    ),
)
def test_any_feed_gives_finite_ordered_estimates(scale, half_life, runs):
    rng = np.random.default_rng(0)
    dt = np.concatenate([np.full(count, gap) for gap, _, count, _ in runs])
    moves = np.concatenate([size * rng.normal(ramp, 1 - ramp, count) for _, size, count, ramp in runs])
    tracker = Filter(half_life=half_life, samples=24)
    out = tracker.run(np.cumsum(dt), scale * (100 + np.cumsum(moves)))
    known = numbers(out[out.log_likelihood.notna() | (out.status == "ok")])
    assert np.isfinite(known).all(axis=None)
    assert (known.expected_lo <= known.expected).all() and (known.expected <= known.expected_hi).all()
    assert (known.price_sd > 0).all() and (known.velocity_sd > 0).all()
    assert known.stray.between(0, 1).all() and (known.volatility > 0).all()
    assert np.isfinite(tracker.predict(tracker.time + 10).price)


ODD_PRICES = st.sampled_from([None, None, 100.0, 100.01, 99.5, 0.0, -3.0, 1e-30, 1e50, -1e50])
ODD_SIZES = st.sampled_from([None, 0.0, 1e-300, 2.0, 1e50])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    warm=st.sampled_from([0, 30, 400]),
    ticks=st.lists(
        st.tuples(
            st.sampled_from([0.0, 0.01, 2.0, 1e6]),
            st.sampled_from(["a", "b", "c", "d"]),
            st.tuples(ODD_PRICES, ODD_PRICES, ODD_PRICES).filter(lambda given: given != (None,) * 3),
            st.tuples(ODD_SIZES, ODD_SIZES, ODD_SIZES),
            st.sampled_from([1, 4, 40]),
        ),
        max_size=20,
    ),
)
def test_any_tape_gives_finite_estimates(warm, ticks):
    tracker, time = Filter(samples=24), TAPE.time[warm]
    tracker.run(TAPE[:warm])
    for dt, venue, prices, sizes, repeats in ticks:
        values = dict(
            zip(("price", "bid", "ask", "size", "bid_size", "ask_size"), prices + sizes, strict=True)
        )
        for _ in range(repeats):
            time += dt
            estimate = tracker.update(time, venue=venue, **values)
            fields = [value for value in msgspec.structs.astuple(estimate) if isinstance(value, float | int)]
            assert np.isfinite(fields).all() and (estimate.status == "warming" or len(fields) == 18)
