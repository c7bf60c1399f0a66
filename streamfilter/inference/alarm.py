"""`trend`: the velocity's sign once it is sure, with hysteresis, so that an alarm does not flicker."""

from streamfilter.compiled.compiler import inlined
from streamfilter.inference.core import DOWN, FLAT, UP

# In deviations of the velocity. They do not depend on the bands' level.
RAISED_AT = 2.2  # a driftless walk gets this far less than once an hour
CLEARED_AT = 0.5


@inlined
def trend_after(trend: float, velocity: float, variance: float) -> int:
    leaning = UP if velocity > 0 else DOWN
    limit = CLEARED_AT if trend == leaning else RAISED_AT
    return leaning if velocity**2 > limit**2 * variance else FLAT
