"""Simulated feeds whose true price and velocity are known, to judge the default filter by.

`python -m benchmarks.known_states` prints how often the 95% bands of the filter and the smoother hold them.
"""

import numpy as np
import pandas as pd

from benchmarks.markdown import table
from streamfilter import GH, Brownian, Filter, Langevin, simulate

THETA = -np.log(2) / 60
PAPER = Langevin(-0.5, GH(-0.8, 1.0, 0.01), 0.1**0.5)


def smooth(model, ticks=12_000, gap=0.5, seed=1):
    """The paper's kind of price, which moves only through its velocity: times, ticks, prices, velocities."""
    path = simulate(model, np.cumsum(np.random.default_rng(seed).exponential(gap, ticks)), seed=seed)
    return path.times, path.observations[:, 0], *path.states.T


def rough(trend=2.5, noise=1.0, df=100, ticks=25_000, gap=1.0, seed=1):
    """A market's kind: a random walk of unit variance per second and Student-t steps, plus a velocity."""
    model = Langevin(THETA, Brownian(sigma_w=-trend * THETA), noise)
    times, observed, price, velocity = smooth(model, ticks, gap, seed)
    steps = np.random.default_rng(seed + 1).standard_t(df, ticks) * np.sqrt((df - 2) / df)
    walk = 1000 + np.cumsum(steps * np.sqrt(np.diff(times, prepend=0)))
    return times, observed + walk, price + walk, velocity


FEEDS = {
    "random walk with trends": rough,
    "the same, with t(3) steps": lambda: rough(df=3),
    "the same, with strong trends": lambda: rough(trend=10),
    "the same, with heavy noise": lambda: rough(noise=3),
    "the same, a tick every 10 s": lambda: rough(noise=3, gap=10),
    "Langevin, Student-t driver": lambda: smooth(Langevin(THETA, GH.student_t(5, sigma_w=0.01), 0.3)),
    "Langevin, the paper's parameters": lambda: smooth(PAPER),
}


def coverage(out, price, velocity, skip=1000):
    """The shares of ticks, after the first few, at which the price and velocity bands hold the truth."""
    truths = {"price": price, "velocity": velocity}
    return [
        ((out[f"{k}_lo"] < truth) & (truth < out[f"{k}_hi"]))[skip:].mean() for k, truth in truths.items()
    ]


def tape(ticks=20_000, seed=0, gap=0.2, venues=("",), basis=0.0):
    """Trades and quotes around a walk of 0.01 a root second, and that walk. The book leans toward it."""
    rng = np.random.default_rng(seed)
    dt = rng.exponential(gap, ticks)
    truth = 100 + np.cumsum(0.01 * np.sqrt(dt) * rng.standard_normal(ticks))
    venue = rng.integers(len(venues), size=ticks)
    seen = truth + basis * (venue - (len(venues) - 1) / 2)
    bid = np.floor(seen / 0.05) * 0.05
    lean, buy, is_trade = (seen - bid) / 0.05, rng.random(ticks) < 0.5, rng.random(ticks) < 0.3
    quotes = {"bid": bid, "ask": bid + 0.05, "bid_size": 1 + 20 * lean, "ask_size": 21 - 20 * lean}
    ticks = pd.DataFrame(
        {
            "time": 1.7e9 + np.cumsum(dt),
            "venue": np.array(venues)[venue],
            "price": np.where(is_trade, bid + 0.05 * buy, np.nan),
            "size": np.where(is_trade, rng.exponential(2.0, ticks), np.nan),
            "side": np.where(is_trade, np.where(buy, "buy", "sell"), None),
            **{name: np.where(is_trade, np.nan, column) for name, column in quotes.items()},
        }
    )
    return ticks, truth


def _row(times, observed, price, velocity):
    filtered, smoothed = Filter().run(times, observed), Filter().smooth(times, observed)
    shares = coverage(filtered, price, velocity) + coverage(smoothed, price, velocity)
    names = "price %", "velocity %", "smoothed price %", "smoothed velocity %"
    return dict(zip(names, 100 * np.array(shares), strict=True))


if __name__ == "__main__":
    table({name: _row(*feed()) for name, feed in FEEDS.items()}, 1)
