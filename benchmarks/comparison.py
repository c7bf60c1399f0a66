"""Compare filters on simulated paths with known states: python benchmarks/comparison.py.

It prints the tables of docs/method/comparison.md.
"""

import argparse
import time

import numpy as np
from comparison_filters import SymbolState, kalman_filter, particle_filter, tune_kalman

from streamfilter import GH, Filter, Langevin, State, simulate

MODEL = Langevin(theta=-0.5, driver=GH(lam=-0.8, delta=1.0, gamma=0.01), sigma_eps=0.1**0.5)
START = State(0.0, (0.0, 0.0), np.zeros((2, 2)))
TICKS = 200
LARGE_JUMP = 5.0  # a change of velocity between two ticks, beyond its decay
AFTER = 3  # ticks that count as just after a jump, the first to see it included
SCHEDULES = {
    "Ticks every 0.5 s, as in the paper": lambda rng: np.full(TICKS, 0.5),
    "Ticks at random times, 0.1 s apart on average": lambda rng: rng.exponential(0.1, TICKS),
}
HEADINGS = [
    "Filter",
    "Price RMSE",
    "Velocity RMSE",
    "Velocity RMSE / particle filter's",
    "After jumps: price, velocity",
    "Elsewhere: price, velocity",
    "95% band holds: price, velocity",
    "Distance from particle filter",
    "µs a tick",
]


def collapsed_filter(path, seed, **settings):
    frame = Filter(MODEL, start=START, seed=seed, **settings).run(path.times, path.observations[:, 0])
    mean, sd, low, high = (
        frame[[f"price{end}", f"velocity{end}"]].to_numpy() for end in ("", "_sd", "_lo", "_hi")
    )
    return SymbolState(mean, sd, (low <= path.states) & (path.states <= high))


def contenders(kalman_model, particles):
    """The first stands for the truth. The second shows how far that can be trusted."""
    return {
        f"Particle filter, {particles:,}": lambda path, seed: particle_filter(
            MODEL, path, particles, [seed, 1]
        ),
        f"Particle filter, {particles // 4:,}": lambda path, seed: particle_filter(
            MODEL, path, particles // 4, [seed, 2]
        ),
        f"`guided`, {particles // 4:,}": lambda path, seed: collapsed_filter(
            path, seed, samples=particles // 4
        ),
        "`guided`, 100": collapsed_filter,
        "`prior`, 100": lambda path, seed: collapsed_filter(path, seed, proposal="prior"),
        "Kalman, best tuned": lambda path, _: kalman_filter(kalman_model, path),
    }


def run(method, paths):
    """Tracks as arrays of (path, tick, state), and processor time in µs a tick."""
    method(paths[0], 0)  # compiles
    began = time.process_time()
    tracks = [method(path, seed) for seed, path in enumerate(paths)]
    cost = (time.process_time() - began) / (len(paths) * TICKS) * 1e6
    return SymbolState(*map(np.array, zip(*tracks, strict=True))), cost


def just_after_jumps(path):
    velocity = path.states[:, 1]
    kick = velocity - np.exp(MODEL.theta * np.diff(path.times, prepend=0.0)) * np.r_[0.0, velocity[:-1]]
    return np.convolve(np.abs(kick) > LARGE_JUMP, np.ones(AFTER))[:TICKS] > 0


def rms(errors):
    return np.sqrt(np.mean(errors.reshape(-1, 2) ** 2, axis=0))


def velocity_ratio(errors, best_errors):
    """The ratio of RMSEs, and its standard error from resampling whole paths."""
    own, best = (np.sum(each[:, :, 1] ** 2, axis=1) for each in (errors, best_errors))
    picks = np.random.default_rng(0).integers(len(own), size=(1000, len(own)))
    return np.sqrt(own.sum() / best.sum()), np.sqrt(own[picks].sum(axis=1) / best[picks].sum(axis=1)).std()


def cells(track, cost, best, truth, after):
    errors = track.mean - truth
    distance = (np.abs(track.mean - best.mean) / best.sd).max(axis=2).mean()
    return [
        *(f"{value:.3f}" for value in rms(errors)),
        "{:.3f} ± {:.3f}".format(*velocity_ratio(errors, best.mean - truth)),
        "{:.2f}, {:.2f}".format(*rms(errors[after])),
        "{:.3f}, {:.3f}".format(*rms(errors[~after])),
        "{:.1%}, {:.1%}".format(*track.covered.mean(axis=(0, 1))),
        f"{distance:.3f}",
        f"{cost:,.1f}" if cost < 100 else f"{cost:,.0f}",
    ]


def compare(schedule, seeds, particles):
    generators = [np.random.default_rng(seed) for seed in range(seeds)]
    paths = [simulate(MODEL, np.cumsum(schedule(rng)), start=START, seed=rng) for rng in generators]
    truth, after = np.array([path.states for path in paths]), np.array([*map(just_after_jumps, paths)])
    tuned = tune_kalman(paths)
    results = {name: run(method, paths) for name, method in contenders(tuned, particles).items()}
    best, _ = next(iter(results.values()))
    rows = [[name, *cells(*result, best, truth, after)] for name, result in results.items()]
    for row in [HEADINGS, ["---"] * len(HEADINGS), *rows]:
        print("|", " | ".join(row), "|")
    print(
        f"\n{after.mean():.1%} of ticks are just after a jump. The tuned Kalman filter has "
        f"θ = {tuned.theta:.2f}, σ_W = {tuned.driver.sigma_w:.2f} and σ_ε = {tuned.sigma_eps:.2f}.\n"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=150, help="paths for each table")
    parser.add_argument("--particles", type=int, default=4000)
    arguments = parser.parse_args()
    for title, schedule in SCHEDULES.items():
        print(f"## {title}\n")
        compare(schedule, arguments.seeds, arguments.particles)


if __name__ == "__main__":
    main()
