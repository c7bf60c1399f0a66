"""The velocity, and the trend and volatility that are reported with it."""

import numpy as np
import pytest

from benchmarks.known_states import rough
from streamfilter import Filter
from tests.adaptive.feeds import MINUTE, market

TIMES, PRICES = market()
SINCE = TIMES - TIMES[6000]


@pytest.mark.parametrize("in_bursts", [False, True])
def test_a_trend_is_found_even_if_it_comes_in_ticks_that_take_no_time(in_bursts):
    clock = np.cumsum(np.diff(TIMES, prepend=0) == 0) * 0.7 / 0.3 if in_bursts else TIMES
    clock = clock - clock[6000]
    out = Filter().run(TIMES, PRICES + 0.015 * np.clip(clock, 0, 600))
    during = out[(clock > 300) & (clock < 600)]
    assert 0.5 < during.velocity.mean() / 0.015 < 1.3
    # Bursts are also volatility, which widens the band.
    assert (during.velocity_lo > 0).mean() > (0.5 if in_bursts else 0.8)
    assert ((out.velocity_lo > 0) | (out.velocity_hi < 0))[1000:6000].mean() < 0.05


def test_a_crash_shows_in_the_velocity():
    out = Filter().run(TIMES, PRICES - 100 * MINUTE * np.clip(SINCE / 20, 0, 1))
    end, weighted_mean = out[SINCE > 20].iloc[0], -100 * MINUTE / 20 * (1 - 2 ** (-20 / 60))
    assert 0.5 < end.velocity / weighted_mean < 2
    assert end.velocity_hi < 0 and end.trend == "down"


def test_a_gap_does_not():
    plain, out = (Filter().run(TIMES, PRICES + gap * (SINCE >= 0)) for gap in (0, 30 * MINUTE))
    assert ((out.velocity - plain.velocity) / plain.velocity_sd)[6000:].abs().max() < 1


def test_nor_does_one_that_follows_a_repeat_of_the_close():
    times, prices = TIMES + 60_000 * (SINCE >= 0), PRICES + MINUTE * (SINCE > 0)
    prices[6000], times[6001] = PRICES[5999], times[6000]
    assert (Filter().run(times, prices).trend[6000:6050] == "flat").all()


def test_bounce_among_ticks_that_share_a_timestamp_is_no_velocity():
    rng = np.random.default_rng(0)
    times = np.repeat(np.cumsum(rng.exponential(600, 500)), 6)
    out = Filter().run(times, 5 + rng.choice([-0.5, 0.0, 0.5], len(times)))
    assert out.velocity.abs().max() * 60 < 2


@pytest.mark.parametrize("gap", [0.1, 1.0, 10.0])
def test_a_driftless_walk_raises_a_trend_less_than_once_an_hour(gap):
    times, observed, _, _ = rough(trend=1e-9, ticks=30_000, gap=gap, seed=3)
    trend = Filter().run(times, observed).trend
    assert ((trend != "flat") & (trend != trend.shift())).sum() < times[-1] / 3600


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("sign", "name"), [(1, "up"), (-1, "down")])
def test_a_trend_of_six_minute_moves_a_minute_is_flagged_within_two_half_lives_and_held(seed, sign, name):
    times, observed, _, _ = rough(trend=1e-9, ticks=4000, seed=seed)
    since = times - times[2000]
    trend = Filter().run(times, observed + sign * 6 / 60**0.5 * np.clip(since, 0, 600)).trend
    assert (trend[(since > 0) & (since < 120)] == name).any()
    assert (trend[(since > 120) & (since < 600)] == name).mean() > 0.95
    assert (trend[since > 1200] == "flat").mean() > 0.95


@pytest.mark.parametrize(("noise", "gap"), [(0.1, 0.1), (1, 1), (3, 1), (3, 0.1), (1, 10)])
def test_the_volatility_leaves_out_noise_and_strays(noise, gap):
    times, observed, _, _ = rough(trend=1e-9, noise=noise, gap=gap)
    rng = np.random.default_rng(0)
    strays = (
        (rng.random(len(times)) < 0.01) * rng.choice([-1, 1], len(times)) * rng.uniform(50, 500, len(times))
    )
    assert Filter().run(times, observed + strays).volatility[3000:].median() == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("gap", [0.2, 1.0, 8.0])
def test_a_steady_trend_is_not_taken_for_smoothness_or_volatility(gap):
    """Either would widen the band, and hide the trend."""
    times, observed, _, _ = rough(trend=1e-9, ticks=round(8000 / gap), gap=gap)
    since = times - 6000
    plain, out = (Filter().run(times, observed + k * np.clip(since, 0, 600)) for k in (0, 6 / 60**0.5))
    late = (since > 300) & (since < 600)
    assert (out.velocity_sd / plain.velocity_sd)[late].mean() < 1.2
    assert (out.velocity_lo[late] > 0).mean() > 0.8


def test_the_volatility_is_near_normal_an_hour_after_a_storm():
    times = np.arange(8000.0)
    steps = np.random.default_rng(0).standard_normal(8000) * np.where((times > 4000) & (times < 4300), 30, 1)
    volatility = Filter().run(times, steps.cumsum()).volatility
    assert volatility[4300] > 20 and volatility[7900] < 2
