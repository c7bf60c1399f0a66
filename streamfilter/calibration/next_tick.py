"""The learned forecast of the next tick: its centre, its scale and its band.

Three online regressions, each on summaries of the past and the coming tick's Δt:

- the centre corrects the model's forecast for bounce and short runs;
- the log of the scale, the mean absolute error, gives the model its activity clock and its volatility;
- the logs of the band's two arms are quantile regressions on top of the scale, with one more offset
  that holds the rate of misses at 1 − level whatever the regressions get wrong.
"""

import math
from typing import NamedTuple

from streamfilter.calibration import regression
from streamfilter.calibration.activity import clipped, pause_of
from streamfilter.calibration.regression import REGRESSION, VECTOR, nudge, observe, value
from streamfilter.inference.compiler import compiled
from streamfilter.inference.elementary import exp, log
from streamfilter.inference.lanes import WIDTH, load, maximum, minimum, store
from streamfilter.inference.records import Record, layout

NEXT_TICK = layout(
    "offset",
    signed=REGRESSION,  # features that change sign with the price
    unsigned=REGRESSION,
    centre=VECTOR,
    scale=VECTOR,
    width=VECTOR,
    tilt=VECTOR,
)

SIGNED_PRIOR = 0.02
SIGNED_DRIFT = 1e-7
UNSIGNED_PRIOR = 0.05
UNSIGNED_DRIFT = 1e-6
LEVEL_FLOOR = 0.1
SCALE_CLIP = 10.0
CENTRE_CLIP = 4.0
FEATURE_CLIP = 3.0
WIDTH_RATE = 0.5
TILT_RATE = 0.5
OFFSET_RATE = 0.005
RARE = 0.02
LEAK = 1e-5
BAND_LEAK = 1e-4
START_FAST = 0.15
START_BRISK = 0.3
SCALE_NOISE = 2.0
AIM = 1.0


class Forecast(NamedTuple):
    expected: float
    below: float  # the band's arms
    above: float
    scale: float
    unit: float  # of the signed features
    learned_share: float  # of the scale's square; the rest is the allowance for a long pause


@compiled
def begin(next_tick: Record, level: float) -> None:
    regression.reset(next_tick.signed, SIGNED_PRIOR)
    regression.reset(next_tick.unsigned, UNSIGNED_PRIOR)
    next_tick.signed.inverse[0, 0] = 1.0
    next_tick.offset = log(-log(1 - level))  # the quantile of an exponential law


@compiled
def _log_scale(next_tick: Record, activity: Record, dt: float, base: float) -> float:
    features, floor = next_tick.unsigned.features, LEVEL_FLOOR * activity.step
    spread = 0.3 * base
    levels = (
        activity.fast + spread,
        activity.brisk + floor,
        activity.slow + floor,
        abs(activity.error) + spread,
        abs(activity.short_run) + base,
        abs(activity.middle_run) + 2 * base,
        activity.typical,
        abs(activity.direction) + spread,
    )
    for i in range(WIDTH):
        features[0, i] = levels[i]
    store(features, 0, 0, minimum(maximum(log(load(features, 0, 0) * (1 / base)), -3.0), 4.0))
    features[0, 8] = 1.0
    features[0, 9] = 2 * pause_of(activity, dt, 0.01) - 1
    features[0, 10] = 2 * pause_of(activity, dt, 0.3) - 1
    features[0, 11] = 4 * pause_of(activity, dt, 8.0)
    features[0, 12] = 2 * activity.pause - 0.5
    features[0, 13] = 4 * activity.recent_pause - 1
    features[0, 14] = 1.0 if activity.move != 0 else 0.0
    features[0, 15] = 2 * activity.moving - 1
    prior = START_FAST * features[0, 0] + START_BRISK * features[0, 1]
    return clipped(prior + value(next_tick.unsigned, next_tick.scale), 7.0)


@compiled
def _set_signed(
    features: Record, activity: Record, dt: float, pull: float, drift: float, unit: float, scale: float
) -> None:
    limit = FEATURE_CLIP * max(unit, activity.typical)
    pause = 2 * pause_of(activity, dt, 0.1) - 1
    move, direction = clipped(activity.move, limit), clipped(activity.direction, limit)
    side = scale * clipped(activity.direction / activity.step * 2, 1.0)
    values = (
        drift,
        pull,
        move,
        clipped(activity.move - move, 3 * limit),
        clipped(activity.earlier_move, limit),
        clipped(activity.short_run, 2 * limit) * 0.7,
        clipped(activity.middle_run, 4 * limit) * 0.3,
        clipped(activity.long_run, 8 * limit) * 0.1,
        side,
        side * pause,
        scale * clipped(activity.earlier_direction / activity.step * 2, 1.0),
        move * pause,
        clipped(activity.short_run, 2 * limit) * 0.7 * pause,
        clipped(activity.middle_run, 4 * limit) * 0.3 * pause,
        move * (2 * activity.pause - 0.5),
        pull * pause,
    )
    for i in range(regression.SIZE):
        features[0, i] = values[i] / unit


@compiled
def forecast(
    next_tick: Record, activity: Record, dt: float, pull: float, drift: float, diffusion: float
) -> Forecast:
    """`pull` is the filtered price less the last tick, `drift` what the velocity adds, `diffusion` the variance per second."""
    base = activity.medium + LEVEL_FLOOR * activity.step
    learned = base * exp(_log_scale(next_tick, activity, dt, base))
    scale = math.sqrt(learned**2 + 0.5 * diffusion * dt * pause_of(activity, dt, 200.0) ** 2)
    unit = math.sqrt(0.5 * (scale**2 + base**2))
    _set_signed(next_tick.signed.features, activity, dt, pull, drift, unit, scale)
    expected = activity.last + unit * value(next_tick.signed, next_tick.centre)
    width = next_tick.offset + clipped(value(next_tick.unsigned, next_tick.width), 5.0)
    tilt = clipped(value(next_tick.signed, next_tick.tilt), 2.0)
    return Forecast(
        expected, scale * exp(width - tilt), scale * exp(width + tilt), scale, unit, (learned / scale) ** 2
    )


@compiled
def learn(next_tick: Record, made: Forecast, error: float, level: float, ticks: float) -> None:
    outside = (1 - level) * AIM
    over, under = 1.0 * (error > made.above), 1.0 * (error < -made.below)
    excess = over + under - outside
    per_miss = 1 / max(outside, RARE)

    gain = observe(next_tick.unsigned, SCALE_NOISE, UNSIGNED_DRIFT, UNSIGNED_PRIOR)
    nudge(
        next_tick.scale, gain, made.learned_share * (min(abs(error) / made.scale, SCALE_CLIP) - 1), 1 - LEAK
    )
    nudge(next_tick.width, gain, WIDTH_RATE * per_miss * excess, 1 - BAND_LEAK)

    standard = error / made.unit
    gain = observe(next_tick.signed, 2.0 * max(1.0, abs(standard) / CENTRE_CLIP), SIGNED_DRIFT, SIGNED_PRIOR)
    nudge(next_tick.centre, gain, standard, 1 - LEAK)
    nudge(next_tick.tilt, gain, TILT_RATE * per_miss * (over - under), 1 - BAND_LEAK)

    # Each miss widens the band by a step that starts large and settles, and each hit takes a little back.
    step = max(OFFSET_RATE / math.sqrt(outside), 1 / (3 + ticks * outside))
    next_tick.offset = clipped(next_tick.offset + step * excess, 8.0)
