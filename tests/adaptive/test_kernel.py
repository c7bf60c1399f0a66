"""The self-calibrating filter, through Filter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.known_states import FEEDS, coverage, rough
from streamfilter import Filter
from streamfilter.adaptive import kernel
from streamfilter.filter import gaussian_filter

SCALED = ["price", "price_sd", "velocity", "velocity_sd", "expected", "expected_lo", "expected_hi"]


def market(ticks=12_000, seed=0, df=4):
    """Trades with no trend: a heavy-tailed walk, bid-ask bounce, a price step and shared timestamps."""
    rng = np.random.default_rng(seed)
    dt = rng.exponential(1.0, ticks) * (rng.random(ticks) < 0.7)
    walk = np.cumsum(0.01 * rng.standard_t(df, ticks) * np.sqrt(0.2 + dt))
    return 1.6e9 + np.cumsum(dt), (100 + walk + rng.choice([-0.01, 0.01], ticks)).round(2)


def missed(out):
    return (out.observed < out.expected_lo) | (out.observed > out.expected_hi)


def width(out):
    return out.expected_hi - out.expected_lo


@pytest.mark.parametrize("feed", FEEDS)
def test_bands_cover_known_states(feed):
    times, observed, price, velocity = FEEDS[feed]()
    # The paper's velocity lives 1.4 s, not the default 60, and takes several thousand ticks to discover.
    skip = 8000 if "paper" in feed else 3000
    for share in coverage(Filter().run(times, observed), price, velocity, skip):
        assert 0.90 <= share <= 0.99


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


def test_scaling_time_and_the_half_life_scales_the_velocity():
    times, prices = market()
    plain, slow = Filter().run(times, prices), Filter(half_life=60 * 1024).run(times * 1024, prices)
    np.testing.assert_allclose(slow.velocity * 1024, plain.velocity, rtol=1e-6, atol=1e-12)


def test_a_flat_opening_is_warming_with_unknowns_null():
    times, prices = market()
    prices[:1000] = prices[1000] - 0.01
    out = Filter().run(times, prices)
    assert (out.price[:1000] == prices[0]).all()
    assert out.price_sd[:1000].isna().all()
    assert list(out.status[[999, 1010, 1060]]) == ["warming", "warming", "ok"]
    assert np.isfinite(out[out.status == "ok"].drop(columns="status")).all(axis=None)
    assert missed(out[1100:3000]).mean() < 0.07


def test_a_long_flat_run_neither_collapses_the_scale_nor_spoils_what_follows():
    times, prices = market(30_000)
    prices[5000:25_000], prices[25_000:] = prices[4999], prices[25_000:] - prices[25_000] + prices[4999]
    out = Filter().run(times, prices)
    assert out.price_sd[5000:25_000].min() > 0.01 / 50
    assert out.price_sd[-6000:-5000].mean() == pytest.approx(out.price_sd[15_000:16_000].mean(), rel=0.1)
    assert missed(out[25_100:]).mean() < 0.07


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


def test_a_wild_first_print_is_forgotten():
    times, prices = market()
    plain, out = Filter().run(times, prices), Filter().run(times, np.r_[1e6, prices[1:]])
    assert width(out)[1000:2000].median() == pytest.approx(width(plain)[1000:2000].median(), rel=0.5)
    assert out.velocity_sd[3000:4000].median() == pytest.approx(
        plain.velocity_sd[3000:4000].median(), rel=0.5
    )


def test_a_bad_print_and_a_gap_are_jumps_and_not_trends():
    times, prices = market()
    plain, index = Filter().run(times, prices), np.arange(len(times))
    for shift in (5.0 * (index == 6000), 5.0 * (index >= 6000)):
        out = Filter().run(times, prices + shift)
        assert out.jump[6000] > 0.99
        assert (out.price - plain.price - shift)[6002:].abs().max() < 0.05
        assert ((out.velocity - plain.velocity) / plain.velocity_sd)[6000:].abs().max() < 1


def test_heavy_tails_are_what_keeps_a_gap_out_of_the_velocity():
    times, prices = market()
    out = gaussian_filter(level=0.95, half_life=None).run(
        times, prices + 5.0 * (np.arange(len(times)) >= 6000)
    )
    assert out.velocity[6001] > 5 * out.velocity_sd[6001]


@pytest.mark.parametrize("in_bursts", [False, True])
def test_a_trend_is_found_even_if_it_comes_in_ticks_that_take_no_time(in_bursts):
    times, prices = market()
    clock = np.cumsum(np.diff(times, prepend=0) == 0) * 0.7 / 0.3 if in_bursts else times
    out = Filter().run(times, prices + 0.015 * np.clip(clock - clock[6000], 0, 600))
    during = out[(clock - clock[6000] > 300) & (clock - clock[6000] < 600)]
    assert 0.5 < during.velocity.mean() / 0.015 < 1.3
    # Bursts are also volatility, which widens the band.
    assert (during.velocity_lo > 0).mean() > (0.5 if in_bursts else 0.8)
    assert ((out.velocity_lo > 0) | (out.velocity_hi < 0))[1000:6000].mean() < 0.05


def test_it_learns_the_noise_the_step_and_the_tails():
    def learned(times, prices):
        tracker = Filter()
        tracker.run(times, prices)
        return tracker._numbers.view(kernel.STATE)[0]

    noisy, heavy = learned(*rough(noise=2.0)[:2]), learned(*market(df=2))
    assert np.exp(noisy["shape"]["log_noise"] / 2) * noisy["shape"]["calm"] == pytest.approx(2.0, rel=0.15)
    assert heavy["activity"]["step"] == pytest.approx(0.01, rel=0.1)
    assert heavy["shape"]["log_clock"] < 0 < noisy["shape"]["log_clock"]


def test_predictions_cover_the_true_price_half_a_minute_on():
    times, observed, price, _ = rough(trend=10)
    tracker, hits, gains = Filter(), [], []
    tracker.run(times[:5000], observed[:5000])
    for at in range(5000, 24_000, 40):
        tracker.run(times[at : at + 40], observed[at : at + 40])
        ahead, truth = tracker.predict(times[at + 70]), price[at + 70]
        hits.append(ahead.price_lo < truth < ahead.price_hi)
        gains.append([truth - ahead.price, truth - observed[at + 39]])
    assert 0.9 < np.mean(hits) < 0.99
    ours, last_price = np.std(gains, axis=0)
    assert ours < 0.8 * last_price


@settings(max_examples=300, derandomize=True, deadline=None)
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
    known = out[out.log_likelihood.notna() | (out.status == "ok")].drop(columns="status")
    assert np.isfinite(known).all(axis=None)
    assert (known.expected_lo <= known.expected).all() and (known.expected <= known.expected_hi).all()
    assert (known.price_sd > 0).all() and (known.velocity_sd > 0).all()
    assert np.isfinite(tracker._numbers).all()
    assert np.isfinite(tracker.predict(tracker.time + 10).price)
