"""One update's error against its cost, from 16 to 1,024 samples: python -m benchmarks.sampler_accuracy

The error is the root mean square miss of the posterior mean, price or velocity, whichever is worse, in
exact posterior deviations. The exact posterior comes from Fourier inversion.
"""

import dataclasses
import itertools

import numpy as np

from benchmarks.filter_speed import PAPER, best_times, filterpy_steps, updates
from streamfilter import GH, Filter, Langevin, State
from tests.exact_update import exact_update

THETA, NOISE = -0.5, 0.1**0.5
START = State(0.0, (0.0, 0.0), ((0.05, 0.05), (0.05, 0.5)))
DRIVERS = [GH(-0.8, 1, 0.01), GH(-0.5, 1, 0.1), GH(-2.5, 2, 0), GH(0.8, 0.5, 0.1), GH(-0.8, 1, 0.1, 0.05)]
SAMPLES = [16, 32, 64, 100, 256, 512, 1024]
SEEDS = 40


def cases():
    """Quiet ticks to moves of 25 usual deviations, wherever the inversion has the digits to judge."""
    for driver, (dt, usual), surprise in itertools.product(
        DRIVERS, [(0.02, 0.4), (0.5, 0.6), (10.0, 6.5)], [0.5, 3, 8, 25]
    ):
        y, model = surprise * usual, {"theta": THETA, "sigma_eps": NOISE, **dataclasses.asdict(driver)}
        mean, cov, evidence = exact_update(**model, mean=START.mean, cov=START.cov, dt=dt, y=y)
        if evidence > -19:
            yield Langevin(THETA, driver, NOISE), dt, y, mean, np.sqrt(np.diag(cov))


def error(case, **options):
    model, dt, y, mean, sd = case
    found = [Filter(model, start=START, seed=seed, **options).update(dt, y) for seed in range(SEEDS)]
    misses = (np.array([(e.price, e.velocity) for e in found]) - mean) / sd
    return np.sqrt(np.mean(misses**2, axis=0)).max()


def main():
    known = list(cases())
    works = [updates(lambda samples=samples: Filter(PAPER, samples=samples), 3000) for samples in SAMPLES]
    kalman, *costs = best_times([filterpy_steps, *works], rounds=7)
    print(f"{len(known)} cases")
    print("| Samples | Guided: mean | worst | Prior: mean | worst | Guided cost / filterpy |")
    for samples, cost in zip(SAMPLES, costs, strict=True):
        guided, prior = (
            [error(case, samples=samples, proposal=p) for case in known] for p in ("guided", "prior")
        )
        cells = f"{np.mean(guided):.3f} | {max(guided):.2f} | {np.mean(prior):.2f} | {max(prior):.1f}"
        print(f"| {samples} | {cells} | {cost / kalman:.2f} |")


if __name__ == "__main__":
    main()
