"""What `fit` recovers from simulated ticks: python benchmarks/fit_recovery.py

Each row has the least and the greatest value over the seeds. "kick" is the size that the driver's increment
over the mean gap exceeds half of the time, or 1% of the time, in the fitted model over the true one.
"""

import numpy as np
import pandas as pd

from streamfilter import GH, Langevin, simulate
from streamfilter.fitting.fit import fit
from streamfilter.fitting.space import parameter

TICKS, SEEDS = 5000, range(5)
CASES = {
    "the paper's": (Langevin(-0.5, GH(-0.8, 1.0, 0.01), 0.316), 0.5),
    "Student's t": (Langevin(-1.0, GH(-1.5, 1.0, 0.0), 0.05), 1.0),
    "NIG": (Langevin(-0.2, GH(-0.5, 1.0, 1.0), 0.1), 1.0),
}


def kicks(driver, gap):
    clock = driver.subordinator.sample(gap, size=50_000)
    sizes = driver.sigma_w * np.sqrt(clock) * np.abs(np.random.default_rng(1).standard_normal(len(clock)))
    return np.quantile(sizes, [0.5, 0.99])


def measure(model, gap, seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(gap, TICKS))
    result = fit(times, simulate(model, times, seed=rng).observations[:, 0])
    row = {name: parameter(result.model, name) for name in result.standard_errors}
    row["kick 50%"], row["kick 1%"] = kicks(result.model.driver, gap) / kicks(model.driver, gap)
    for name, error in result.standard_errors.items():
        row[f"{name}, errors off"] = (row[name] - parameter(model, name)) / error if error else np.nan
    return row


if __name__ == "__main__":
    for name, (model, gap) in CASES.items():
        table = pd.DataFrame([measure(model, gap, seed) for seed in SEEDS])
        print(f"{name}: {model}, {gap} s apart", flush=True)
        print(table.agg(["min", "max", "count"]).T.round(3).to_string(), end="\n\n", flush=True)
