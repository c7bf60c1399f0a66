"""Which driver the evidence chooses: python benchmarks/fit_families.py [FILE...]

With files, it compares the families on every 20th tick of each, as `streamfilter fit --compare --every 20`
does. With none, it simulates ticks from each family in turn, and shows how the true one fares.
Each cell is a log likelihood on the held-out half less the best family's, with its standard error.
"""

import sys
from pathlib import Path

import numpy as np

from streamfilter import GH, Brownian, Filter, Langevin, read_ticks, simulate
from streamfilter.fitting.compare import compare
from streamfilter.fitting.families import FAMILIES
from streamfilter.fitting.fit import Task

EVERY, MOST = 20, 10_000
TICKS, SEEDS = 2000, range(4)
DRIVERS = {
    "gh": GH(-0.8, 1.0, 0.3),
    "student_t": GH.student_t(3),
    "normal_inverse_gaussian": GH.normal_inverse_gaussian(1.0, 0.5),
    "variance_gamma": GH.variance_gamma(0.5, 1.0),
    "brownian": Brownian(),
}


def real(paths):
    for path in paths:
        ticks = Filter().run(read_ticks(path))[::EVERY][:MOST]  # times in seconds, and one price for each
        yield path.name, ticks["time"].to_numpy(), ticks["observed"].to_numpy()


def simulated():
    for family, driver in DRIVERS.items():
        for seed in SEEDS:
            rng = np.random.default_rng(seed)
            times = np.cumsum(rng.exponential(1.0, TICKS))
            path = simulate(Langevin(-0.5, driver, 0.2), times, seed=rng)
            yield f"{family}, seed {seed}", times, path.observations[:, 0]


def cell(evidence):
    if evidence is None:
        return ""
    return f"{evidence.difference:+.1f} ± {evidence.standard_error:.1f}" if evidence.difference else "best"


if __name__ == "__main__":
    print(f"| | Ticks tested | {' | '.join(FAMILIES)} | default model |\n|---{'|--:' * (len(FAMILIES) + 2)}|")
    for name, times, prices in real(map(Path, sys.argv[1:])) if sys.argv[1:] else simulated():
        result = compare(Task(times, prices))
        cells = map(cell, [*map(result.families.get, FAMILIES), result.default])
        print(f"| {name} | {len(times) - result.fitted:,} | {' | '.join(cells)} |", flush=True)
