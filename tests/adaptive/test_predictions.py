"""Bands at any level: from `predict`, and from a saved filter that goes on at another."""

import numpy as np
import pytest

from streamfilter import Brownian, Filter, Langevin, ParameterError, TickError
from tests.adaptive.feeds import market, missed

TIMES, PRICES = market(30_000)
either_model = pytest.mark.parametrize("model", [None, Langevin(-0.5, Brownian(sigma_w=0.02), 0.01)])


@pytest.mark.parametrize("heavy", [False, True])
def test_bands_a_minute_ahead_have_the_feeds_own_tails(heavy):
    rng = np.random.default_rng(0)
    times = np.arange(0, 160_000, 4.0)
    scales = np.repeat(rng.lognormal(0, 0.7 * heavy, len(times) // 20), 20)
    prices, tracker, held = (scales * rng.standard_normal(len(times))).cumsum(), Filter(), []
    for row in range(12_000, len(times) - 15, 15):
        tracker.run(times[tracker.count : row], prices[tracker.count : row])
        bands = [tracker.predict(times[row + 14], level=level) for level in (0.5, 0.95, 0.999)]
        held.append([band.price_lo < prices[row + 14] < band.price_hi for band in bands])
    half, usual, rare = np.mean(held, axis=0)
    assert half == pytest.approx(0.5, abs=0.04) and usual == pytest.approx(0.95, abs=0.015) and rare > 0.995


@either_model
def test_a_level_gives_the_bands_of_a_filter_made_at_that_level(model):
    usual, other = Filter(model), Filter(model, level=0.9999)
    for tracker in usual, other:
        tracker.run(TIMES[:2000], PRICES[:2000])
    assert usual.predict(usual.time + 5, level=0.9999) == other.predict(other.time + 5)
    with pytest.raises(ParameterError, match="level"):
        usual.predict(usual.time, level=1)


@either_model
def test_a_time_just_before_the_latest_counts_as_the_latest(model):
    tracker = Filter(model)
    tracker.run(TIMES[:300], PRICES[:300])
    assert tracker.predict(tracker.time - 0.5) == tracker.predict(tracker.time)
    with pytest.raises(TickError, match="before the latest"):
        tracker.predict(60.0)


@either_model
@pytest.mark.parametrize("level", [0.5, 0.99])
def test_a_saved_filter_goes_on_at_another_level(model, level):
    usual, unbroken = Filter(model), Filter(model, level=level)
    for tracker in usual, unbroken:
        tracker.run(TIMES[:10_000], PRICES[:10_000])
    changed = Filter.from_bytes(usual.to_bytes(), level=level)
    assert changed.settings == unbroken.settings
    ours, theirs = (tracker.run(TIMES[10_000:], PRICES[10_000:]) for tracker in (changed, unbroken))
    assert ours.loc[:, :"velocity_hi"].equals(theirs.loc[:, :"velocity_hi"])
    assert missed(ours).mean() == pytest.approx(missed(theirs).mean(), rel=0.3)
