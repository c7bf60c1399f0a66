"""How a tick's error divides between observation noise and price jumps, and how heavy the jumps' tails are.

The jumps are Student's t process with three degrees of freedom. One tick lasts T on its clock: a long T
sums many jumps and is nearly Gaussian, and a short one gives mostly nothing and now and then a lot.
"""

import math

from streamfilter.adaptive.activity import clipped
from streamfilter.compiled.compiler import compiled
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, layout
from streamfilter.inference.collapse import LARGE_JUMP_EPOCH
from streamfilter.levy.subordinators import GIG

SUBORDINATOR = GIG(lam=-1.5, delta=1.0, gamma=0.0)  # its mean is 1 per unit time

SHAPE = layout(
    "gaussian",  # 1 gives the jumps' variance to a Gaussian instead, for comparison
    "log_clock",  # log T
    "calm",  # geometric mean of the forecast scale
    "log_noise",  # of the noise variance over calm²
    "innovation",  # the last one, standardised and clipped
)

VARIANCE_PER_SCALE = math.pi / 2  # a normal's variance over its squared mean absolute value
LEAST_LOG_NOISE = -3.5
MOST_LOG_NOISE = 0.5


@compiled
def begin(shape: Record, move: float) -> None:
    shape.calm, shape.log_noise = abs(move), -2.0


@compiled
def noise_var(shape: Record, activity: Record, scale: float) -> float:
    """At least the rounding to the price step; at most what the tick's error and the path leave room for."""
    room = min(1.2 * scale**2, VARIANCE_PER_SCALE * activity.roughness**2)
    return float(activity.step**2 / 12 + min(exp(shape.log_noise) * shape.calm**2, room))


@compiled
def jump_var(shape: Record, scale: float, known_var: float) -> float:
    """The variance of the jumps over a tick that brings its mean absolute error up to the learned scale."""
    missing = max(VARIANCE_PER_SCALE * scale**2 - known_var, 0.008 * scale**2)
    if shape.gaussian:
        return missing
    # Heavy tails need more variance for the same mean absolute value: this factor, within 1%.
    clock = exp(shape.log_clock)
    return float(missing * (1 + 0.546 / math.sqrt(clock) + 0.028 / clock))


@compiled
def learn(shape: Record, ticks: float, innovation: float, scale: float, jump: float) -> None:
    shape.calm = min(
        shape.calm * exp(max(0.005, 1 / ticks) * clipped(log(scale / shape.calm), 2.0)), 30 * scale
    )
    # Noise makes successive innovations oppose each other, until the model has as much of it as the feed.
    # Ticks far above the calm scale say little about it.
    standard = clipped(innovation / max(scale, shape.calm), 2.5) * min(1.0, shape.calm / scale)
    change = -max(0.01, 1 / math.sqrt(ticks)) * standard * shape.innovation
    shape.log_noise = min(max(shape.log_noise + change, LEAST_LOG_NOISE), MOST_LOG_NOISE)
    shape.innovation = standard
    # With the right tails, large jumps are found as often as they are expected.
    shape.log_clock = clipped(shape.log_clock - 0.2 * (jump - LARGE_JUMP_EPOCH), 3.0)
