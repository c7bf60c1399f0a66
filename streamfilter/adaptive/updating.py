"""The third phase: a believed reading updates the venues' prices, their median, and the velocity."""

import math
from typing import NamedTuple

from streamfilter.adaptive import jumps, median, noise, prices, reading, smoother, strays, velocity
from streamfilter.adaptive.judging import Judgement
from streamfilter.adaptive.jumps import Posterior
from streamfilter.adaptive.noise import Variances
from streamfilter.adaptive.reading import Reading
from streamfilter.adaptive.state import venue_at
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.inference.core import belief_of, sampler_of, set_belief
from streamfilter.inference.motion import Belief, Motion, carried, motion_over

BOUNCE_NOISE = 2.0  # half spreads. Trades come in runs on one side, so averaging them gains little


class Ahead(NamedTuple):
    """The way from the last update to now, before any jump."""

    motion: Motion
    belief: Belief
    drift: float  # what the velocity adds to the price


class Update(NamedTuple):
    used: bool  # whether the reading updated the market's price
    innovation: float
    known_var: float  # of the innovation, before the market's jump
    variances: Variances
    mix: Posterior
    move: float  # of the price, less the drift and less any gap


@compiled
def ahead_to(state: Record, time: float) -> Ahead:
    motion = motion_over(velocity.theta(state.velocity), time - state.feed.time)
    driving_var = velocity.driving_variance(state.velocity, state.volatility.steady)
    belief = carried(belief_of(state.core), motion, 0.0, driving_var)
    return Ahead(motion, belief, belief.price - state.core.price)


@inlined
def _extra_noise(state: Record, venue: Record, read: Reading) -> float:
    """A repeated price may be as old as its last change, and a trade is on one side of the spread."""
    now = state.core.time
    age = 0.0 if read.changed else now - venue.pace.changed_at
    bounce = state.quoting.half_spread if reading.is_quoted(state.quoting, now) and not read.is_quote else 0.0
    return float(state.feed.raw_rate * age + (BOUNCE_NOISE * bounce) ** 2)


@inlined
def _follow_median(state: Record, price_var: float, noise_var: float, read: Reading, ahead: Ahead) -> float:
    core, feed, steady = state.core, state.feed, state.volatility.steady
    after = Belief(feed.price, 0.0, price_var, 0.0, 0.0)
    move = velocity.counted(state.velocity, feed.price - ahead.belief.price, ahead.motion.dt, steady, feed)
    after = velocity.kicked(state.velocity, ahead.belief, after, ahead.motion, move, steady * ahead.motion.dt)
    state.velocity.still = 0.0 if read.changed else state.velocity.still + ahead.motion.dt
    smoother.note_step(state.step, belief_of(core), ahead.belief, after, ahead.motion, noise_var)
    set_belief(core, after)
    feed.time, feed.ticks = core.time, feed.ticks + 1
    return move


@compiled
def update(state: Record, place: int, read: Reading, judged: Judgement, ahead: Ahead) -> Update:
    core, feed, venue = state.core, state.feed, venue_at(state, place)
    innovation = judged.price - (venue.clean + ahead.drift)
    sensor, raw_var = reading.sensor_of(venue, read), feed.raw_rate * ahead.motion.dt
    sizes = noise.variances(state.moves, sensor, state.path.typical, raw_var)
    noise_var, jump_var = sizes.noise + _extra_noise(state, venue, read), sizes.by_time + sizes.by_tick
    known_var = venue.covariance[0, place] + max(ahead.belief.price_var - core.price_var, 0.0) + noise_var
    used = judged.believed and venue.ticks > 1 and venue.live > 0 and venue.parted_at == math.inf
    if feed.gaussian or not (used and read.changed):  # a repeated price shows no jump
        mix = jumps.gaussian(known_var + jump_var)
    else:
        mix = jumps.sample(
            sampler_of(core), strays.tail_index(state.tails.every), innovation, known_var, jump_var
        )

    move = 0.0
    if used:
        prices.condition(state, place, prices.Surprise(ahead.drift, innovation, noise_var, jump_var), mix)
    elif judged.believed:
        prices.put(state, place, judged.price, sizes.noise + jump_var)
    if judged.believed:
        median.take(state)
        median.note_partings(state, venue, read.changed, core.time)
    if used:
        move = _follow_median(state, venue.covariance[0, place], noise_var, read, ahead)
    return Update(used, innovation, known_var, sizes, mix, move)
