"""What the forecast of the next tick sees. Each feature is scaled to be of order one."""

from typing import NamedTuple

from streamfilter.adaptive import path
from streamfilter.adaptive.regression import padded
from streamfilter.adaptive.sensor import BRISK, FAST, SLOW, pause_of
from streamfilter.compiled.compiler import inlined
from streamfilter.compiled.elementary import log
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import clipped


class Context(NamedTuple):
    """What is known of the coming tick, and of the market, beyond the sensor's own past."""

    dt: float  # since the sensor's last tick
    pull: float  # the filtered price less the sensor's last
    drift: float  # what the velocity adds by then
    correction: float  # the fair price less the filtered one


# Ticks come in bursts, so a pause is measured on three scales. They are in mean gaps.
INSTANT, BRIEF, USUAL = 0.01, 0.1, 1.0
# A size counts as at least and at most this many usual errors.
LEAST_SIZE, MOST_SIZE = 0.1, 50.0
# A past move counts as at most NEAR usual ones. One that the next tick may repeat in full counts up to FAR.
NEAR, FAR = 2.5, 30.0

# In the order of `unsigned`: the weights that the log of the scale starts from, which are round numbers near
# what most feeds learn, and the variance of each before any tick.
USUAL_SCALE = padded(0.2, 0.3, 0.05, 0, 0, 0, -0.15, 0.1, 0.04).reshape(1, -1)
UNSIGNED_VAR = padded(*[0.002] * 6, *[0.02] * 6)
# In the order of `signed`. For the drift, which is last, any weight up to 1 is plausible.
SIGNED_VAR = padded(*[0.008] * 11, 1.0)


@inlined
def _log_size(size: float, usual: float) -> float:
    return float(log(min(LEAST_SIZE + abs(size) / usual, MOST_SIZE)))


@inlined
def _centred(share: float) -> float:
    return 2 * share - 1


@inlined
def unsigned(sensor: Record, context: Context, usual: float) -> tuple[float, ...]:
    """Features that keep their value if the price is mirrored: sizes, a constant, and the feed's pace."""
    return (
        _log_size(sensor.errors[FAST], usual),
        _log_size(sensor.errors[BRISK], usual),
        _log_size(sensor.errors[SLOW], usual),
        _log_size(path.run(sensor.path, path.SHORT), usual),
        _log_size(sensor.path.typical, usual),
        _log_size(context.pull, usual),
        1.0,
        _centred(pause_of(sensor, context.dt, INSTANT)),
        _centred(pause_of(sensor, context.dt, USUAL)),
        _centred(sensor.pause),
        _centred(1.0 * (sensor.move != 0)),
        _centred(sensor.moving),
    )


@inlined
def signed(sensor: Record, context: Context, unit: float, scale: float) -> tuple[float, ...]:
    """Features that change sign with the price, in this `unit`."""
    usual = max(unit, sensor.path.typical)
    move = clipped(sensor.move, NEAR * usual) / unit
    short_run = clipped(path.run(sensor.path, path.SHORT), NEAR * usual) / unit
    middle_run = clipped(path.run(sensor.path, path.MIDDLE), NEAR * usual) / unit
    direction = sensor.path.direction * scale / unit
    pull = clipped(context.pull, FAR * usual) / unit
    correction = clipped(context.correction, FAR * usual) / unit
    drift = clipped(context.drift, FAR * usual) / unit
    # The past counts twice, since a tick right after another tends to go on, and a later one to bounce back.
    late = _centred(pause_of(sensor, context.dt, BRIEF))
    past = move, short_run, middle_run, direction, pull
    by_pause = late * move, late * short_run, late * middle_run, late * direction, late * pull
    return past + by_pause + (correction, drift)
