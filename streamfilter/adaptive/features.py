"""What the forecast of the next tick sees. The factors and limits only bring each feature to order one."""

from typing import NamedTuple

import numpy as np

from streamfilter.adaptive.regression import SIZE
from streamfilter.adaptive.sensor import BRISK, FAST, LAST, SLOW, pause_of
from streamfilter.compiled.compiler import inlined
from streamfilter.compiled.elementary import log
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import clipped
from streamfilter.compiled.vectors import WIDTH, load, minimum, store


class Context(NamedTuple):
    """What is known of the coming tick, and of the market, beyond the sensor's own past."""

    dt: float  # since the sensor's last tick
    kind: float  # ½ for a quote and −½ for a trade, or 0 if the feed has one sensor
    pull: float  # the filtered price less the sensor's last
    drift: float  # what the velocity adds by then
    correction: float  # the fair price less the filtered one


# The weights that the log of the scale starts from: round numbers near what most feeds learn.
USUAL_SCALE = np.array([[0.04, 0.15, 0.3, 0.05, 0, 0, 0, 0, -0.15, 0.1, 0.04, 0, 0, 0, 0, 0]])
# The variance of each weight before any tick. For the drift, any weight up to 1 is plausible.
UNSIGNED_VAR = np.array([0.002] * WIDTH + [0.02] * WIDTH)
SIGNED_VAR = np.array([0.008] * (SIZE - 1) + [1.0])


@inlined
def set_unsigned(features: Record, sensor: Record, context: Context, usual: float) -> None:
    """Features that keep their value if the price is mirrored: logs of sizes, and then the feed's pace."""
    errors, runs = sensor.errors, sensor.path.runs
    sizes = (
        errors[LAST] + 0.3 * usual,
        errors[FAST] + 0.3 * usual,
        errors[BRISK] + 0.05 * usual,
        errors[SLOW] + 0.05 * usual,
        abs(runs[1]) + usual,
        abs(runs[2]) + usual,
        sensor.path.typical + 0.05 * usual,
        abs(context.pull) + 0.3 * usual,
    )
    pace = (
        1.0,
        2 * pause_of(sensor, context.dt, 0.01) - 1,
        2 * pause_of(sensor, context.dt, 0.3) - 1,
        4 * pause_of(sensor, context.dt, 8.0),
        2 * sensor.pause - 0.5,
        context.kind,
        1.0 * (sensor.move != 0),
        2 * sensor.moving - 1,
    )
    for i in range(WIDTH):
        features[0, i], features[0, WIDTH + i] = sizes[i], pace[i]
    store(features, 0, 0, minimum(log(load(features, 0, 0) * (1 / usual)), 4.0))


@inlined
def set_signed(features: Record, sensor: Record, context: Context, unit: float, scale: float) -> None:
    """Features that change sign with the price, in this `unit`."""
    recent = sensor.path
    limit, per_unit = 1.5 * max(unit, recent.typical), 1 / unit
    history = (
        clipped(sensor.move, limit),
        0.7 * clipped(recent.runs[1], 2 * limit),
        0.3 * clipped(recent.runs[2], 4 * limit),
        0.1 * clipped(recent.runs[3], 8 * limit),
        scale * recent.direction,
        scale * recent.earlier_direction,
        clipped(context.pull, 10 * limit),
    )
    # Each comes twice, since a tick right after another tends to go on, and a later one to bounce back.
    pause = 2 * pause_of(sensor, context.dt, 0.1) - 1
    for i in range(len(history)):
        features[0, i] = history[i] * per_unit
        features[0, len(history) + i] = features[0, i] * pause
    features[0, SIZE - 2] = clipped(context.correction, 3 * limit) * per_unit
    features[0, SIZE - 1] = clipped(context.drift, 100 * limit) * per_unit
