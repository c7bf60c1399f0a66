"""How much the velocity may vary, and how a price's moves feed it.

Left to the likelihood, the velocity of a market price would be pinned at zero. So its time scale is the
user's, and its driving variance has a floor of (c θ)² times the price's variance per second, at which
it takes up 1 − 1/√(1 + c²) of a steady trend. Above the floor the variance is learned: it rises while
the velocity's corrections keep proving too small.
"""

import math

from streamfilter.calibration.activity import clipped
from streamfilter.inference.compiler import compiled, inlined
from streamfilter.inference.elementary import exp
from streamfilter.inference.lanes import WIDTH, load, maximum, minimum, store
from streamfilter.inference.motion import Belief, Motion
from streamfilter.inference.proposals import COVARIANCE, PRICE_VAR, VELOCITY_VAR
from streamfilter.inference.records import Record, layout
from streamfilter.levy.parameters import Floats

TREND = layout(
    "half_life",
    "squares",  # fading sums: of the squared corrections to the price, of their times, and of their number
    "seconds",
    "ticks",
    "log_boost",  # of the velocity's variance over its floor
    "sensitivity",  # of the velocity to the log of its gain
)

FLOOR = 2.5
MEMORY = 5.0
STEADY = 0.5
GAP = 2.0
BOOST_RATE = 0.3
BOOST_NOISE = 0.03
BOOST_LEAK = 0.02
SQUARE_CLIP = 0.5


@inlined
def theta(trend: Record) -> float:
    return float(-0.6931471805599453 / trend.half_life)


@inlined
def diffusion(trend: Record, activity: Record) -> float:
    """The price's variance per second, gaps aside."""
    return float((trend.squares + 0.1 * activity.step**2) / (trend.seconds + 1e-3 * trend.half_life))


@inlined
def velocity_diffusion(trend: Record, price_diffusion: float) -> float:
    return float((FLOOR * theta(trend)) ** 2 * price_diffusion * exp(trend.log_boost))


@inlined
def steady_share(trend: Record) -> float:
    """The share of the price's variance that the model spreads evenly over real time."""
    return float(STEADY * exp(-0.25 * trend.log_boost))


@compiled
def couple(work: Floats, samples: int, gain: float, allowance: float, largest: float) -> None:
    """Let each proposal's price jumps kick the velocity too: the second entry of L.

    Real trends come in bursts of ticks that take almost no time, where a Kalman gain for the velocity is
    nil. So jump variance beyond the `allowance` for the elapsed time moves the velocity by `gain`. Past
    `largest` a jump is a gap or a bad print, and counts ever less.
    """
    for i in range(0, samples, WIDTH):
        variance = load(work, PRICE_VAR, i)
        covariance = gain * maximum(minimum(variance, largest) - allowance, 0.0)
        store(work, COVARIANCE, i, covariance)
        store(work, VELOCITY_VAR, i, covariance * covariance / (variance + 1e-300))


@inlined
def largest_step(trend: Record, activity: Record, price_diffusion: float, half_lives: float) -> float:
    """The square of the largest move that is not a gap."""
    return float(max(half_lives * trend.half_life * price_diffusion, (6 * activity.typical) ** 2))


@compiled
def learn(
    trend: Record,
    activity: Record,
    motion: Motion,
    ahead: Belief,
    after: Belief,
    innovation: float,
    variance: float,
) -> None:
    price_diffusion = diffusion(trend, activity)
    # A long pause counts as one of ordinary length, in its move as in its time.
    weight = min(1.0, max(0.2 * trend.half_life, 10 * activity.gap) / (motion.dt + 1e-300))
    dt = weight * motion.dt
    square = min(
        weight * (after.price - ahead.price) ** 2, largest_step(trend, activity, price_diffusion, SQUARE_CLIP)
    )
    kept = 1 - min(dt / (MEMORY * trend.half_life), 0.02) - 1e-6
    trend.ticks = kept * trend.ticks + 1
    trend.seconds = kept * trend.seconds + dt
    trend.squares = min(kept * trend.squares + square + 1e-200, trend.ticks * (100 * activity.typical) ** 2)

    # The slope of the log-likelihood in the log of the gain, and what the tick teaches about the velocity.
    sd = math.sqrt(variance + price_diffusion * motion.dt)
    slope = clipped(trend.sensitivity * motion.reach / sd, 1.0) * clipped(innovation / sd, 3.0)
    taught = min(max(ahead.covariance, 0.0) * motion.reach / sd**2, 1.0)
    rate = min(BOOST_RATE, BOOST_NOISE / (taught + 1e-9))
    leak = BOOST_LEAK * min(dt / trend.half_life, 0.05)
    trend.log_boost = min(max(trend.log_boost + rate * slope - leak, 0.0), 25.0)
    trend.sensitivity = trend.sensitivity * motion.persistence * (1 - taught) + (
        after.velocity - ahead.velocity
    )
