"""From the filter's state to what is published: the fair price and the velocity, now or at a later time."""

import math

from streamfilter.adaptive import fair_price, velocity, volatility
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.inference.motion import Belief, carried, motion_over

BURST_SHARE = 0.35  # of a second's variance, added for each usual pace by which the feed is busier than usual
LEAST_TRUST = 0.25  # the velocity's own uncertainty widens a prediction as if it were trusted this much


@inlined
def now(state: Record) -> Belief:
    """As of the last tick that was not held."""
    core, feed = state.core, state.feed
    price = core.price + feed.centre + state.fair_price.correction
    price_var = core.price_var + feed.disagreement + state.fair_price.variance
    return Belief(price, core.velocity, price_var, 0.0, core.velocity_var + state.velocity.kick_var)


@compiled
def at(state: Record, time: float) -> Belief:
    """The price follows the velocity only as far as the feed has proved smooth: most markets do not."""
    core, doubt, present = state.core, state.doubt, now(state)
    motion = motion_over(velocity.theta(state.velocity), time - state.feed.time)
    driving_var = velocity.driving_variance(state.velocity, state.volatility.steady)
    belief = Belief(core.price, core.velocity, core.price_var, core.covariance, present.velocity_var)
    ahead = carried(belief, motion, 0.0, driving_var)
    trust, drift = 1 - 1 / state.velocity.excess, ahead.price - core.price

    burst = BURST_SHARE * max(volatility.busyness(state.volatility) - 1, 0.0)
    jumps = state.volatility.current * (motion.dt + burst * min(motion.dt, fair_price.HORIZON))
    # The correction already looks a second ahead, so its variance and that of the coming jumps overlap.
    jumps = max(jumps * (state.feed.tail_z / core.z) ** 2 - state.fair_price.variance, 0.0)
    steering = max(trust, LEAST_TRUST) * max(ahead.price_var - core.price_var, 0.0)
    in_doubt = doubt.distance**2 / (1 + doubt.odds) if doubt.ticks else 0.0
    price_var = present.price_var + jumps + steering + ((1 - trust) * drift) ** 2 + in_doubt
    return Belief(present.price + trust * drift, ahead.velocity, price_var, 0.0, ahead.velocity_var)


@inlined
def prediction(state: Record, time: float, z: float) -> tuple[float, ...]:
    price, speed, price_var, _, speed_var = at(state, time)
    price_arm, speed_arm = z * math.sqrt(price_var), z * math.sqrt(speed_var)
    return price, price - price_arm, price + price_arm, speed, speed - speed_arm, speed + speed_arm
