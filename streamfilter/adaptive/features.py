"""What the regressions see of the past and of the coming tick's Δt. Each feature is of order one."""

import numpy as np

from streamfilter.adaptive.activity import clipped, pause_of
from streamfilter.adaptive.regression import SIZE
from streamfilter.compiled.compiler import compiled
from streamfilter.compiled.elementary import log
from streamfilter.compiled.records import Record
from streamfilter.compiled.vectors import WIDTH, load, maximum, minimum, store

# For each unsigned feature: the variance of its weight before any tick, and the weights that the log of the
# scale and the log of the band's width start from. They are round numbers near what most feeds learn.
_UNSIGNED = {
    "fast level": (0.002, 0.15, 0.0),
    "brisk level": (0.002, 0.3, 0.0),
    "slow level": (0.002, 0.05, 0.08),
    "last error": (0.002, 0.04, 0.0),
    "short run": (0.002, 0.0, 0.0),
    "middle run": (0.002, 0.0, 0.0),
    "typical move": (0.002, 0.0, 0.1),
    "last move that was not zero": (0.002, 0.0, 0.1),
    "one": (0.02, -0.15, 0.0),
    "any pause": (0.02, 0.1, 0.0),
    "usual pause": (0.02, 0.04, 0.0),
    "long pause": (0.02, 0.0, 0.0),
    "last pause": (0.02, 0.0, 0.0),
    "recent pauses": (0.002, 0.0, 0.0),
    "whether the last tick moved": (0.002, 0.0, 0.0),
    "share of recent ticks that moved": (0.002, 0.0, 0.0),
}
UNSIGNED_VAR, USUAL_SCALE, USUAL_WIDTH = (
    np.array([column]) for column in zip(*_UNSIGNED.values(), strict=True)
)

# The first signed feature is the velocity's displacement, for which any weight up to 1 is plausible.
SIGNED_VAR = np.array([[1.0] + [0.008] * (SIZE - 1)])


@compiled
def set_unsigned(features: Record, activity: Record, dt: float, base: float, floor: float) -> None:
    """Features that keep their value if the price is mirrored: first logs of sizes over `base`."""
    values = (
        activity.fast + 0.3 * base,
        activity.brisk + floor,
        activity.slow + floor,
        abs(activity.error) + 0.3 * base,
        abs(activity.short_run) + base,
        abs(activity.middle_run) + 2 * base,
        activity.typical,
        abs(activity.direction) + 0.3 * base,
    )
    for i in range(WIDTH):
        features[0, i] = values[i]
    store(features, 0, 0, minimum(maximum(log(load(features, 0, 0) * (1 / base)), -3.0), 4.0))
    values = (
        1.0,
        2 * pause_of(activity, dt, 0.01) - 1,
        2 * pause_of(activity, dt, 0.3) - 1,
        4 * pause_of(activity, dt, 8.0),
        2 * activity.pause - 0.5,
        4 * activity.recent_pause - 1,
        1.0 * (activity.move != 0),
        2 * activity.moving - 1,
    )
    for i in range(WIDTH):
        features[0, WIDTH + i] = values[i]


@compiled
def set_signed(
    features: Record, activity: Record, dt: float, pull: float, drift: float, unit: float, scale: float
) -> None:
    """Features that change sign with the price, in this `unit`. Bounce and momentum vary with Δt."""
    limit = 1.5 * max(unit, activity.typical)
    pause = 2 * pause_of(activity, dt, 0.1) - 1
    move = clipped(activity.move, limit)
    short_run = 0.7 * clipped(activity.short_run, 2 * limit)
    middle_run = 0.3 * clipped(activity.middle_run, 4 * limit)
    side = scale * clipped(2 * activity.direction / activity.step, 1.0)
    values = (
        clipped(drift, 100 * limit),
        clipped(pull, 10 * limit),
        move,
        clipped(activity.move - move, 12 * limit),  # stray prints come back
        clipped(activity.earlier_move, limit),
        short_run,
        middle_run,
        0.1 * clipped(activity.long_run, 8 * limit),
        side,
        scale * clipped(2 * activity.earlier_direction / activity.step, 1.0),
        side * pause,
        move * pause,
        short_run * pause,
        middle_run * pause,
        clipped(pull, 10 * limit) * pause,
        move * (2 * activity.pause - 0.5),
    )
    per_unit = 1 / unit
    for i in range(SIZE):
        features[0, i] = values[i] * per_unit
