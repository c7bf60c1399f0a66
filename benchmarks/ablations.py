"""Ways to take one part out of the self-calibrating filter. Each must run before the kernel is compiled."""

from streamfilter import Filter
from streamfilter.adaptive import activity, features, next_tick, shape, trend
from streamfilter.compiled.compiler import compiled
from streamfilter.filter import gaussian_filter


def whole():
    return Filter


def gaussian():
    return lambda level=0.95: gaussian_filter(level=level, half_life=None)


def no_clock():
    features.pause_of = compiled(lambda activity, dt, multiple: 0.5)
    return Filter


def slow_volatility():
    activity.FAST_RATE = activity.BRISK_RATE = activity.MEDIUM_RATE = activity.SLOW_RATE
    recent = [0, 1, 3, 4, 5, 7, 14, 15]  # the features that tell of the last few moves
    for table in (features.UNSIGNED_VAR, features.USUAL_SCALE, features.USUAL_WIDTH):
        table[0, recent] = 0
    return Filter


def no_noise():
    shape.LEAST_LOG_NOISE = shape.MOST_LOG_NOISE = -50.0
    return Filter


def no_centre():
    features.SIGNED_VAR[:] = 0
    return Filter


def no_recalibration():
    next_tick.WIDTH_RATE = next_tick.TILT_RATE = next_tick.OFFSET_RATE = next_tick.EARLY_RATE = 0.0
    features.USUAL_WIDTH[:] = 0
    return Filter


def no_coupling():
    trend.couple = compiled(lambda trend, activity, work, samples, motion, velocity_var: None)
    return Filter


ABLATIONS = {
    "nothing": whole,
    "heavy tails": gaussian,
    "activity clock": no_clock,
    "fast volatility": slow_volatility,
    "learned noise": no_noise,
    "learned centre": no_centre,
    "band recalibration": no_recalibration,
    "jumps' kick to the velocity": no_coupling,
}
