"""The forecast of a sensor's next tick: its centre, its scale and its band.

All sensors share the weights of four online regressions, on the features of `features`:

- the centre, for bounce and short runs;
- the log of the scale, the mean absolute error;
- the log of the band's width, and the tilt between its two arms. These are quantile regressions.

Each sensor adds one offset to the width, which holds its rate of misses at 1 − level whatever the
regressions get wrong. Only the band depends on the level, and the filtered price depends on none of this.
"""

import math
from typing import NamedTuple

from streamfilter.adaptive import features, regression
from streamfilter.adaptive.features import SIGNED_VAR, UNSIGNED_VAR, USUAL_SCALE, Context
from streamfilter.adaptive.regression import REGRESSION, WEIGHTS, nudge, observe, set_features, value
from streamfilter.adaptive.sensor import OUTLIER, pause_of, usual_error
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import clipped, within

NEXT_TICK = layout(
    "log_width",  # of the band in scales, before any learning
    signed=REGRESSION,
    unsigned=REGRESSION,
    centre=WEIGHTS,
    scale=WEIGHTS,  # as departures from USUAL_SCALE
    width=WEIGHTS,
    tilt=WEIGHTS,
)

NORMAL_RATIO = math.pi / 2  # a normal law's variance over its squared mean absolute value
SIGNED_DRIFT, UNSIGNED_DRIFT = 1e-6, 3e-8  # the variance by which a weight may wander in a tick
KEPT = 1 - 1e-4  # the share of a weight that survives a tick, so that none can run away
ERROR_VAR = 2.0  # of a standardised error, as the regressions assume
WIDTH_RATE, TILT_RATE = 0.5, 0.1  # shares of a Newton step
RARE = 0.01  # misses rarer than this are too few to learn the band's shape from at full speed
FIRST_STEP, SETTLED_STEP = 0.3, 0.001  # by which a miss raises the offset
HUBER = 4.0  # units: a larger error moves the centre no more than one of this size
NIL = 0.05  # a band narrower than this many price steps is as good as none
UNSEEN_PAUSE = 150.0  # mean gaps. Longer pauses are too rare to learn, so the volatility sets their scale
FOLLOW = 0.7  # of the way to a held tick, for the forecast of the next
LOG_LIMIT, TILT_LIMIT = 6.0, 2.0  # on what a regression may add to a log


class Forecast(NamedTuple):
    expected: float
    below: float  # the band's arms
    above: float
    scale: float
    unit: float  # of the signed features
    learned_share: float  # of the scale's square; the rest is the allowance for a long pause


def begin(next_tick: Record) -> None:
    regression.begin(next_tick.signed, SIGNED_VAR)
    regression.begin(next_tick.unsigned, UNSIGNED_VAR)


def set_level(next_tick: Record, level: float) -> None:
    # The quantile of an exponential law, rounded because logarithms differ in the last bit between systems.
    next_tick.log_width = round(math.log(-math.log(1 - level)), 9)


@compiled
def forecast(next_tick: Record, sensor: Record, context: Context, variance_rate: float) -> Forecast:
    signed, unsigned, typical = next_tick.signed, next_tick.unsigned, sensor.path.typical
    usual = usual_error(sensor)
    set_features(unsigned, features.unsigned(sensor, context, usual))
    learned = usual * exp(clipped(value(unsigned, USUAL_SCALE) + value(unsigned, next_tick.scale), LOG_LIMIT))
    unseen = pause_of(sensor, context.dt, UNSEEN_PAUSE)
    scale = math.sqrt(learned**2 + variance_rate * context.dt * unseen**2 / NORMAL_RATIO)

    unit = math.sqrt((scale**2 + usual**2) / 2 + (typical / 2) ** 2)
    set_features(signed, features.signed(sensor, context, unit, scale))
    expected = sensor.path.last + unit * value(signed, next_tick.centre)

    width = next_tick.log_width + sensor.band_offset + clipped(value(unsigned, next_tick.width), LOG_LIMIT)
    tilt = clipped(value(signed, next_tick.tilt), TILT_LIMIT)
    below, above = scale * exp(width - tilt), scale * exp(width + tilt)
    return Forecast(expected, below, above, scale, unit, (learned / scale) ** 2)


@inlined
def either_way(made: Forecast, held: float) -> Forecast:
    """The forecast after a tick that was held: its band holds both that tick's price and the old one."""
    distance = held - made.expected
    shift = FOLLOW * distance
    below, above = made.below + shift - min(distance, 0.0), made.above - shift + max(distance, 0.0)
    return Forecast(made.expected + shift, below, above, made.scale, made.unit, made.learned_share)


@inlined
def log_density(made: Forecast, observed: float, is_normal: bool) -> float:
    """Of Student's t with three degrees of freedom, or a normal law, at the forecast's centre and scale."""
    square = ((observed - made.expected) / made.scale) ** 2
    if is_normal:
        return float(-log(math.pi * made.scale) - square / math.pi)
    return float(-log(NORMAL_RATIO**2 * made.scale * (1 + min(square, 1e100) / NORMAL_RATIO**2) ** 2))


@compiled
def learn(next_tick: Record, sensor: Record, made: Forecast, error: float, level: float, usual: bool) -> None:
    """Only a `usual` tick teaches the regressions, but any tick that misses the band widens it."""
    outside = 1 - level
    over, under = 1.0 * (error > made.above), 1.0 * (error < -made.below)
    # A flat run cannot supply its share of misses, so a band already nil is not narrowed further.
    if over + under == 0 and max(made.below, made.above) < NIL * sensor.step:
        return
    excess, per_miss = over + under - outside, 1 / max(outside, RARE)
    # Each miss widens the band by a step that starts large and settles, and each hit takes a little back.
    step = max(SETTLED_STEP / math.sqrt(outside), 1 / (1 / FIRST_STEP + sensor.band_ticks * outside))
    sensor.band_ticks += 1
    sensor.band_offset = within(sensor.band_offset + step * excess, -LOG_LIMIT, LOG_LIMIT)
    if not usual:
        return

    gain = observe(next_tick.unsigned, ERROR_VAR, UNSIGNED_DRIFT, UNSIGNED_VAR)
    nudge(next_tick.scale, gain, made.learned_share * (min(abs(error) / made.scale, OUTLIER) - 1), KEPT)
    nudge(next_tick.width, gain, WIDTH_RATE * per_miss * excess, KEPT)

    standard = error / made.unit
    gain = observe(next_tick.signed, ERROR_VAR * max(1.0, abs(standard) / HUBER), SIGNED_DRIFT, SIGNED_VAR)
    nudge(next_tick.centre, gain, standard, KEPT)
    nudge(next_tick.tilt, gain, TILT_RATE * per_miss * (over - under), KEPT)
