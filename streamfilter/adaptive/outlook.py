"""From the filter's state to what is published: the fair price and the velocity, now or at a later time."""

import math

from streamfilter.adaptive import health, horizons, opening, updating, velocity, volatility
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.inference.motion import Belief

BURST_SHARE = 0.16  # of a second's variance, added for each usual pace by which the feed is busier than usual
PAST = 1.1  # times the distance to such a price
EARLY = 4.0  # repeats stop vouching for the price this many times sooner than it is called stuck


@compiled
def at(state: Record, time: float) -> Belief:
    """Without the jumps that are still to come.

    The price follows the velocity only as far as the feed has proved smooth: most markets do not.
    """
    core, feed, now = state.core, state.feed, state.core.time
    if not opening.is_over(state):
        return Belief(feed.price, 0.0, math.nan, math.nan, math.nan)
    stuck = min(EARLY * feed.repeats / health.longest_run(feed), 1.0) ** 2
    unseen_var = state.volatility.current * max(now - feed.time, stuck * (now - feed.changed_at))
    price = feed.price + state.fair_price.correction
    price_var = feed.price_var + state.fair_price.variance + unseen_var
    if time == feed.time:
        return Belief(price, core.velocity, price_var, 0.0, core.velocity_var + state.velocity.kick_var)
    motion, ahead, drift = updating.ahead_to(state, time)
    trust, speed_var = velocity.trust(state.velocity), motion.persistence**2 * state.velocity.kick_var
    price_var += trust * max(ahead.price_var - core.price_var, 0.0)
    return Belief(price + trust * drift, ahead.velocity, price_var, 0.0, ahead.velocity_var + speed_var)


@inlined
def band(state: Record, price: float, arm: float) -> tuple[float, float]:
    """It reaches well past any other price that may be right, since that one is less well known."""
    below, above = max(price - state.verdict.low, 0.0), max(state.verdict.high - price, 0.0)
    return price - PAST * below - arm, price + PAST * above + arm


@compiled
def ahead(state: Record, seconds: float) -> tuple[Belief, float]:
    """The belief so many seconds on, but with the price's variance of now. And the variance of its move."""
    now_var = at(state, state.core.time).price_var
    price, speed, price_var, _, speed_var = at(state, state.core.time + seconds)
    move_var = state.volatility.current * seconds + max(price_var - now_var, 0.0)
    return Belief(price, speed, now_var, 0.0, speed_var), move_var


@inlined
def prediction(state: Record, time: float, z: float) -> tuple[float, ...]:
    seconds, burst = time - state.core.time, BURST_SHARE * max(volatility.busyness(state.volatility) - 1, 0.0)
    (price, speed, price_var, _, speed_var), move_var = ahead(state, seconds)
    move_var += state.volatility.current * burst * min(seconds, 1.0)
    # The learned misses hold the price's own error too, so the two are not added.
    arm = max(z * math.sqrt(price_var), horizons.half_width(state.horizons, seconds, z) * math.sqrt(move_var))
    low, high = band(state, price, arm)
    speed_arm = z * math.sqrt(speed_var)
    return price, low, high, speed, speed - speed_arm, speed + speed_arm
