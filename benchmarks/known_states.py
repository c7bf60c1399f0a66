"""Simulated feeds whose true price and velocity are known, to judge the self-calibrating filter by."""

import numpy as np

from streamfilter import GH, Brownian, Langevin, simulate

THETA = -np.log(2) / 60
PAPER = Langevin(-0.5, GH(-0.8, 1.0, 0.01), 0.1**0.5)


def smooth(model, ticks=25_000, gap=0.5, seed=1):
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


def coverage(out, price, velocity, skip=3000):
    """The shares of ticks, after the first few, at which the price and velocity bands hold the truth."""
    truths = {"price": price, "velocity": velocity}
    return [
        ((out[f"{k}_lo"] < truth) & (truth < out[f"{k}_hi"]))[skip:].mean() for k, truth in truths.items()
    ]
