"""How much the velocity may vary, and how a price's moves feed it.

Left to the likelihood, the velocity of a market price would be pinned at zero. So its time scale is the
user's, and its driving variance has a floor of (c θ)² times the price's variance per second, at which it
takes up 1 − 1/√(1 + c²) of a steady trend. Above the floor the variance is learned: it rises while the
velocity's corrections keep proving too small.
"""

import math

from streamfilter.adaptive.activity import clipped, faded
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import exp
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.vectors import WIDTH, load, maximum, minimum, store
from streamfilter.inference.motion import Belief, Motion
from streamfilter.inference.workspace import COVARIANCE, PRICE_VAR, VELOCITY_VAR
from streamfilter.levy.parameters import Floats

TREND = layout(
    "half_life",
    "squares",  # fading sums: of the squared corrections to the price, of their times, and of their number
    "seconds",
    "ticks",
    "evidence",  # for more variance than the floor; past PATIENCE, the log of the factor
    "sensitivity",  # of the velocity to the log of its gain
)

FLOOR = 2.5  # c
MEMORY = 5.0  # of the price's variance per second, in half-lives
STEADY = 0.4  # the share of that variance which the model spreads evenly over real time
GAP = 2.0  # a jump with more variance than this many half-lives is a gap or a bad print, not a trend
DOUBT = 0.3  # a burst's kick to the velocity comes with this much more variance, so bursts widen its band
PATIENCE = 4.0  # about what one ten-half-life trend gathers: it should be found, not explained away


@compiled
def begin(trend: Record, activity: Record, move: float, flat_ticks: float) -> None:
    """The first move is taken to have built up over the flat ticks before it."""
    trend.squares, trend.ticks = move**2, 1.0
    trend.seconds = min(activity.gap * flat_ticks, max(activity.gap, trend.half_life))


@inlined
def theta(trend: Record) -> float:
    return float(-0.6931471805599453 / trend.half_life)


@inlined
def price_diffusion(trend: Record, activity: Record) -> float:
    """The price's variance per second, gaps aside."""
    return float((trend.squares + 0.1 * activity.step**2) / (trend.seconds + 1e-3 * trend.half_life))


@inlined
def velocity_diffusion(trend: Record, diffusion: float) -> float:
    return float((FLOOR * theta(trend)) ** 2 * diffusion * exp(max(trend.evidence - PATIENCE, 0.0)))


@inlined
def _largest_square(trend: Record, activity: Record, diffusion: float, half_lives: float) -> float:
    """A few price steps are never too much, however quiet the feed has been."""
    return float(max(half_lives * trend.half_life * diffusion, (6 * activity.typical) ** 2))


@compiled
def couple(
    trend: Record, activity: Record, work: Floats, samples: int, motion: Motion, velocity_var: float
) -> None:
    """Let each proposal's price jumps kick the velocity too: κ, the second entry of L.

    Real trends come in bursts of ticks that take almost no time, where a Kalman gain for the velocity is
    nil. So jump variance beyond what the elapsed time accounts for moves the velocity with the gain that
    it would have on a steady feed. A gap counts for ever less, the larger it is.
    """
    diffusion = price_diffusion(trend, activity)
    gain = velocity_var / (diffusion + velocity_var * motion.reach)
    accounted, largest = (
        (1 - STEADY) * diffusion * motion.dt,
        _largest_square(trend, activity, diffusion, GAP),
    )
    for i in range(0, samples, WIDTH):
        variance = load(work, PRICE_VAR, i)
        covariance = gain * maximum(minimum(variance, largest) - accounted, 0.0)
        store(work, COVARIANCE, i, covariance)
        store(work, VELOCITY_VAR, i, (1 + DOUBT) * covariance * (covariance / (variance + 1e-300)))


@compiled
def _learn_diffusion(trend: Record, activity: Record, dt: float, correction: float) -> None:
    # A long pause counts as one of ordinary length, in its move as in its time.
    weight = min(1.0, max(0.2 * trend.half_life, 10 * activity.gap) / (dt + 1e-300))
    most = _largest_square(trend, activity, price_diffusion(trend, activity), 0.5)
    kept = 1 - min(weight * dt / (MEMORY * trend.half_life), 0.02) - 1e-6
    trend.ticks = kept * trend.ticks + 1
    trend.seconds = kept * trend.seconds + weight * dt
    squares = kept * trend.squares + min(weight * correction**2, most) + 1e-200
    trend.squares = min(squares, trend.ticks * (100 * activity.typical) ** 2)


@compiled
def learn(
    trend: Record,
    activity: Record,
    motion: Motion,
    ahead: Belief,
    after: Belief,
    miss: float,
    variance: float,
) -> None:
    """`miss` is the innovation, and `variance` its usual square."""
    _learn_diffusion(trend, activity, motion.dt, after.price - ahead.price)
    # A step up the log-likelihood's slope in the log of the gain: smaller where each tick teaches much.
    sd = math.sqrt(variance)
    slope = clipped(trend.sensitivity * motion.reach / sd, 1.0) * clipped(miss / sd, 3.0)
    taught = min(max(ahead.covariance, 0.0) * motion.reach / variance, 1.0)
    rate = min(0.25, 0.05 / (taught + 1e-9))
    leak = 0.02 * min(motion.dt / trend.half_life, 0.05) if trend.evidence < PATIENCE - 1 else 0.0
    trend.evidence = min(max(trend.evidence + rate * slope - leak, 0.0), 25.0)
    kept = motion.persistence * (1 - taught)
    trend.sensitivity = faded(trend.sensitivity, kept) + (after.velocity - ahead.velocity)
