"""Feeds and measures that the tests of the default filter share."""

import numpy as np


def market(ticks=12_000, seed=0, df=4):
    """Trades with no trend: a heavy-tailed walk, bid-ask bounce, a price step and shared timestamps."""
    rng = np.random.default_rng(seed)
    dt = rng.exponential(1.0, ticks) * (rng.random(ticks) < 0.7)
    walk = np.cumsum(0.01 * rng.standard_t(df, ticks) * np.sqrt(0.2 + dt))
    return 1.6e9 + np.cumsum(dt), (100 + walk + rng.choice([-0.01, 0.01], ticks)).round(2)


MINUTE = 0.125  # the deviation of that market's move over a minute


def missed(out):
    return (out.observed < out.expected_lo) | (out.observed > out.expected_hi)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def numbers(out):
    return out.drop(columns=["status", "trend", "reason"])
