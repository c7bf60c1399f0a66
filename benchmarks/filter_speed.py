"""The filter's cost beside a plain Kalman step in filterpy: python -m benchmarks.filter_speed

All contenders take the same ticks in turns, and each keeps its best round of processor time.
"""

import sys
import time

import numpy as np
from filterpy.kalman import KalmanFilter
from pykalman import KalmanFilter as PyKalman

from benchmarks.known_states import tape
from streamfilter import GH, Filter, Langevin, ReferenceFilter, State, simulate

PAPER = Langevin(theta=-0.5, driver=GH(lam=-0.8, delta=1.0, gamma=0.01), sigma_eps=0.1**0.5)
SKEWED = Langevin(theta=-0.5, driver=GH(lam=-0.8, delta=1.0, gamma=0.1, mu_w=0.05), sigma_eps=0.1**0.5)
TRANSITION, OBSERVATION = np.array([[1.0, 0.5], [0.0, 0.8]]), np.array([[1.0, 0.0]])
TIMES = np.cumsum(np.random.default_rng(0).exponential(0.5, 20_000))
PRICES = simulate(PAPER, TIMES).observations[:, 0]
TICKS = list(zip(TIMES.tolist(), PRICES.tolist(), strict=True))
START = State(0.0, (0.0, 0.0), np.eye(2))
ROUNDS = 10


def filterpy_steps():
    kalman = KalmanFilter(dim_x=2, dim_z=1)
    kalman.F, kalman.H = TRANSITION, OBSERVATION
    for _, price in TICKS[:4000]:
        kalman.predict()
        kalman.update(price)
    return 4000


def pykalman_steps():
    kalman = PyKalman(transition_matrices=TRANSITION, observation_matrices=OBSERVATION)
    mean, cov = np.zeros(2), np.eye(2)
    for _, price in TICKS[:200]:
        mean, cov = kalman.filter_update(mean, cov, price)
    return 200


def updates(make, count=None):
    def work():
        update, ticks = make().update, TICKS[:count]
        for at, price in ticks:
            update(at, price)
        return len(ticks)

    return work


def runs(make, method="run"):
    return lambda: len(getattr(make(), method)(TIMES, PRICES))


def quotes(venues):
    ticks = tape(venues=[f"venue {number}" for number in range(venues)], basis=0.01)[0]
    rows = ticks[["time", "venue", "bid", "ask", "bid_size", "ask_size"]].dropna().to_numpy().tolist()

    def work():
        update = Filter().update
        for at, venue, bid, ask, bid_size, ask_size in rows:
            update(at, venue=venue, bid=bid, ask=ask, bid_size=bid_size, ask_size=ask_size)
        return len(rows)

    return work


def predictions(tracker, count):
    tracker.run(TIMES, PRICES)
    times = (TIMES[-1] + np.arange(count) / 100).tolist()
    return lambda: len([tracker.predict(at) for at in times])


CONTENDERS = [
    ("filterpy predict + update", filterpy_steps, None),
    ("Filter.update, from a price", updates(Filter), 0.22),
    ("Filter.update, a quote with sizes", quotes(1), 0.32),
    ("Filter.update, among three venues", quotes(3), 0.32),
    ("Filter.update, among sixteen", quotes(16), 0.55),
    ("Filter.run", runs(Filter), 0.15),
    ("Filter.smooth", runs(Filter, "smooth"), 0.30),
    ("Filter.predict", predictions(Filter(), 5000), 0.5),
    ("Filter.update, the paper's model", updates(lambda: Filter(PAPER)), 0.40),
    ("Filter.run, the paper's model", runs(lambda: Filter(PAPER)), 0.25),
    ("Filter.smooth, the paper's model", runs(lambda: Filter(PAPER), "smooth"), 0.30),
    ("Filter.predict, the paper's model", predictions(Filter(PAPER), 100), None),
    ("Filter.update, with skew", updates(lambda: Filter(SKEWED)), None),
    ("Filter.update, prior proposals", updates(lambda: Filter(PAPER, proposal="prior")), None),
    ("pykalman filter_update", pykalman_steps, None),
    ("ReferenceFilter.update", updates(lambda: ReferenceFilter(PAPER, start=START), 10), None),
]


def best_times(works, rounds=ROUNDS):
    """Seconds per tick. The first round compiles, and is not counted."""
    best = np.full(len(works), np.inf)
    for turn in range(rounds + 1):
        for i, work in enumerate(works):
            start = time.process_time()
            count = work()
            if turn:
                best[i] = min(best[i], (time.process_time() - start) / count)
    return best


def main():
    best, held = best_times([work for _, work, _ in CONTENDERS]), True
    for (name, _, target), seconds in zip(CONTENDERS, best, strict=True):
        ratio = seconds / best[0]
        verdict = "" if target is None else f"  target {target}: {'met' if ratio <= target else 'MISSED'}"
        held &= target is None or ratio <= target
        print(f"{name:34} {seconds * 1e6:9.2f} µs {ratio:8.2f}×{verdict}")
    return held


if __name__ == "__main__":
    sys.exit(not main())
