"""The learned forecast of the next tick: its centre, its scale and its band.

Three online regressions:

- the centre weighs the model's forecast against the last price, bounce and short runs;
- the log of the scale, the mean absolute error, gives the model its activity clock and its volatility;
- the logs of the band's two arms are quantile regressions on top of the scale, with one more offset
  that holds the rate of misses at 1 − level whatever the regressions get wrong.

Only the arms depend on the level, and nothing else depends on them.
"""

import math
from typing import NamedTuple

from streamfilter.adaptive import features, regression
from streamfilter.adaptive.activity import clipped, pause_of
from streamfilter.adaptive.features import SIGNED_VAR, UNSIGNED_VAR, USUAL_SCALE, USUAL_WIDTH
from streamfilter.adaptive.regression import REGRESSION, VECTOR, nudge, observe, value
from streamfilter.compiled.compiler import compiled
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, layout

NEXT_TICK = layout(
    "offset",
    signed=REGRESSION,
    unsigned=REGRESSION,
    centre=VECTOR,  # weights, as departures from the usual ones
    scale=VECTOR,
    width=VECTOR,
    tilt=VECTOR,  # how much longer the upper arm is
)

SIGNED_DRIFT = 1e-6  # variance by which a weight may wander per tick
UNSIGNED_DRIFT = 3e-8
LEAK = 5e-5  # share of a departure forgotten per tick
BAND_LEAK = 1e-4
WIDTH_RATE = 0.5  # shares of a Newton step
TILT_RATE = 0.1
RARE = 0.01  # misses rarer than this are too few to learn the arms' shape from at full speed
OFFSET_RATE = 0.001  # the offset's step for a miss: settled, and at first
EARLY_RATE = 1.0
NIL = 0.05  # a band narrower than this many price steps is as good as none


class Forecast(NamedTuple):
    expected: float
    below: float  # the band's arms
    above: float
    scale: float
    unit: float  # of the signed features
    learned_share: float  # of the scale's square; the rest is the allowance for a long pause


@compiled
def begin(next_tick: Record, level: float) -> None:
    regression.reset(next_tick.signed, SIGNED_VAR)
    regression.reset(next_tick.unsigned, UNSIGNED_VAR)
    next_tick.offset = log(-log(1 - level))  # the quantile of an exponential law


@compiled
def forecast(
    next_tick: Record, activity: Record, dt: float, pull: float, drift: float, diffusion: float
) -> Forecast:
    """`pull` is the filtered price less the last tick, and `drift` what the velocity adds over `dt`.

    `diffusion`, the price's variance per second, takes over in pauses far longer than any learned from.
    """
    signed, unsigned = next_tick.signed, next_tick.unsigned
    floor = 0.1 * activity.step
    base = activity.medium + 0.1 * activity.slow + floor
    features.set_unsigned(unsigned.features, activity, dt, base, floor)
    learned = base * exp(clipped(value(unsigned, USUAL_SCALE) + value(unsigned, next_tick.scale), 7.0))
    learned = min(learned, 10 * max(activity.fast, base, activity.typical))
    scale = math.sqrt(learned**2 + 0.5 * diffusion * dt * pause_of(activity, dt, 150.0) ** 2)

    unit = math.sqrt(0.5 * (scale**2 + base**2) + (0.5 * activity.typical) ** 2)
    features.set_signed(signed.features, activity, dt, pull, drift, unit, scale)
    # Patterns learned in calm do not hold in a storm.
    storm = max(activity.fast / 5, activity.brisk / 2.5) / max(activity.slow, activity.typical)
    expected = activity.last + unit * value(signed, next_tick.centre) / (1 + storm**2)

    width = next_tick.offset + clipped(value(unsigned, USUAL_WIDTH) + value(unsigned, next_tick.width), 5.0)
    tilt = clipped(value(signed, next_tick.tilt), 2.0)
    below, above = scale * exp(width - tilt), scale * exp(width + tilt)
    return Forecast(expected, below, above, scale, unit, (learned / scale) ** 2)


@compiled
def learn(next_tick: Record, made: Forecast, error: float, level: float, activity: Record) -> None:
    # A flat run cannot supply its share of misses, so a band already nil is not narrowed further.
    if max(abs(error), made.below, made.above) < NIL * activity.step:
        return
    outside = 1 - level
    over, under = 1.0 * (error > made.above), 1.0 * (error < -made.below)
    excess, per_miss = over + under - outside, 1 / max(outside, RARE)

    gain = observe(next_tick.unsigned, 2.0, UNSIGNED_DRIFT, UNSIGNED_VAR)
    nudge(next_tick.scale, gain, made.learned_share * (min(abs(error) / made.scale, 100.0) - 1), 1 - LEAK)
    nudge(next_tick.width, gain, WIDTH_RATE * per_miss * excess, 1 - BAND_LEAK)

    # Huber's weights: past four units, an error counts for no more than four.
    standard = error / made.unit
    gain = observe(next_tick.signed, 2.0 * max(1.0, abs(standard) / 4), SIGNED_DRIFT, SIGNED_VAR)
    nudge(next_tick.centre, gain, standard, 1 - LEAK)
    nudge(next_tick.tilt, gain, TILT_RATE * per_miss * (over - under), 1 - BAND_LEAK)

    # Each miss widens the band by a step that starts large and settles, and each hit takes a little back.
    step = max(OFFSET_RATE / math.sqrt(outside), EARLY_RATE / (3 + activity.ticks * outside))
    next_tick.offset = min(max(next_tick.offset + step * excess, -5.0), 8.0)
