"""What each part of the default model buys: python -m benchmarks.ablations

Each row takes one part out, by changing a constant before the kernel is compiled afresh. That takes about
half a minute a row. The feed is a simulated tape, so the true price is known.
"""

import math
import multiprocessing
import os
import tempfile

import numpy as np

from benchmarks.known_states import tape
from benchmarks.markdown import table
from streamfilter import Filter
from streamfilter.adaptive import fair_price, strays, velocity

MINUTE = 0.01 * 60**0.5  # the deviation of the tape's move over a minute
ABLATIONS = {
    "nothing": [],
    "the correction": [
        (fair_price, "PRIOR_VAR", 0 * fair_price.PRIOR_VAR),
        (fair_price, "USUAL_IMBALANCE", 0.0),
    ],
    "the doubt": [(strays, "EVEN_ODDS", math.inf)],
    "the rule for gaps": [(velocity, "GAP_HALF_LIVES", 1e30)],
    "the rule for crashes": [(velocity, "CRASH", 0.0)],
}


def measure(part):
    for module, name, value in ABLATIONS[part]:
        setattr(module, name, value)
    ticks, truth = tape(60_000)
    errors = Filter().run(ticks).price - truth, ((ticks.bid + ticks.ask) / 2).ffill() - truth

    trades = ticks[ticks.price.notna()][::5]  # one every few seconds, so that a crash comes in large steps
    times, prices = trades.time.to_numpy(), trades.price.to_numpy()
    at = len(times) // 2
    since = times - times[at]
    faults = 0, 30 * (since == 0), 30 * (since >= 0), -100 * np.clip(since / 20, 0, 1)
    plain, bad, gap, crash = (Filter().run(times, prices + MINUTE * fault) for fault in faults)
    return {
        "error over the mid's": errors[0][2000:].std() / errors[1][2000:].std(),
        "bad print left in the price": (bad.price - plain.price).abs().max() / (30 * MINUTE),
        "gap's kick": ((gap.velocity - plain.velocity) / plain.velocity_sd).abs().max(),
        "crash in the velocity": crash.velocity[np.argmax(since > 20)] / (-5 * MINUTE * (1 - 2 ** (-1 / 3))),
    }


if __name__ == "__main__":
    rows, spawning = {}, multiprocessing.get_context("spawn")
    for part in ABLATIONS:
        with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"], spawning.Pool(1) as pool:
            rows[part] = pool.apply(measure, (part,))
    table(rows)
