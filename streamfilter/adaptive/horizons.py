"""How far predictions a second and a minute ahead really miss, in units of the deviation expected.

Three running quantiles at each horizon give the feed's own tails. A band at any level and any time ahead is
interpolated among them, so none of this depends on the filter's level.
"""

import math

import numpy as np

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, floats, layout
from streamfilter.compiled.scalars import clipped, within

SECONDS = (1.0, 60.0)
LEVELS, DEVIATIONS = (0.5, 0.95, 0.995), (0.6745, 1.96, 2.807)  # and a normal law's half-widths at those
# The log of each half-width over the normal law's, less that of the level before. These are a usual market's.
USUAL_SHAPE = (-0.4, 0.35, 0.25)

HORIZON = layout(
    "start",  # of the trial under way, the price that it predicted, and its deviation for each root second
    "price",
    "deviation",
    "trials",
    widths=floats(len(LEVELS)),  # as in USUAL_SHAPE
)
HORIZONS = layout(second=HORIZON, minute=HORIZON)

FIRST_STEP, SETTLED_STEP = 0.2, 0.014  # in the log, for a miss
LOG_LIMIT = 2.0
LEAST_SLOPE, MOST_SLOPE = 0.02, 0.08  # of that log against the squared deviations, beyond the last level


def begin(horizons: Record) -> None:
    for horizon in horizons.second, horizons.minute:
        horizon.start, horizon.widths[:] = -math.inf, np.array(USUAL_SHAPE)


@compiled
def end_trial(horizon: Record, now: float, price: float) -> None:
    if horizon.deviation > 0:
        size = log(abs(price - horizon.price) / (horizon.deviation * math.sqrt(now - horizon.start)))
        horizon.trials += 1
        total = 0.0
        for i in range(len(LEVELS)):
            total, outside = total + horizon.widths[i], 1 - LEVELS[i]
            step = max(
                SETTLED_STEP / math.sqrt(outside), FIRST_STEP / math.sqrt(1 + horizon.trials * outside)
            )
            excess = (size > total + log(DEVIATIONS[i])) - outside
            horizon.widths[i] = clipped(horizon.widths[i] + step * excess, LOG_LIMIT)


@inlined
def _log_factor(horizon: Record, z: float) -> float:
    """Straight against z² between the levels and beyond them, as it is for a law with power tails."""
    middle = (z**2 - DEVIATIONS[0] ** 2) / (DEVIATIONS[1] ** 2 - DEVIATIONS[0] ** 2)
    outer = max(z**2 - DEVIATIONS[1] ** 2, 0.0)
    slope = within(horizon.widths[2] / (DEVIATIONS[2] ** 2 - DEVIATIONS[1] ** 2), LEAST_SLOPE, MOST_SLOPE)
    return float(horizon.widths[0] + max(horizon.widths[1], -0.1) * min(middle, 1.0) + slope * outer)


@compiled
def half_width(horizons: Record, seconds: float, z: float) -> float:
    """In deviations, of the move over so many seconds, at the level where a normal law's would be `z`."""
    later = within(log(seconds) / log(SECONDS[1]), 0.0, 1.0)
    return float(
        z * exp((1 - later) * _log_factor(horizons.second, z) + later * _log_factor(horizons.minute, z))
    )
