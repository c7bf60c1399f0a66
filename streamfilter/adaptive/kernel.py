"""The compiled self-calibrating filter.

    d price    = velocity dt + dB₁ + dJ
    d velocity = θ velocity dt + dB₂ + κ dJ
    tick       = price + noise

J is a GH process on the feed's activity clock, and the B are Brownian motions in real time. Each tick is one
update by the same sampler as the paper's model. Then every parameter but θ takes one small learning step.
"""

import math

from streamfilter.adaptive import activity, horizon, next_tick, shape, trend
from streamfilter.compiled.compiler import compiled, entry_point
from streamfilter.compiled.elementary import exp
from streamfilter.compiled.records import Record, layout, viewer
from streamfilter.inference.collapse import Collapsed, collapse
from streamfilter.inference.forecast import PREDICTION_SAMPLES, band
from streamfilter.inference.kernel_state import (
    OK,
    OVERFLOW,
    ROW_LENGTH,
    TRACK,
    WARMING,
    Row,
    advance,
    belief_of,
    is_sound,
    row_of,
    sampler_of,
    unforeseen_row,
)
from streamfilter.inference.motion import Belief, Motion, carried, motion_over
from streamfilter.inference.proposals import Noise, Sampler, propose, propose_no_jumps
from streamfilter.inference.workspace import PRICE_SHIFT, PRICE_VAR, workspace
from streamfilter.levy.parameters import Floats

STATE = layout(
    track=TRACK,
    activity=activity.ACTIVITY,
    shape=shape.SHAPE,
    trend=trend.TREND,
    horizon=horizon.HORIZON,
    next_tick=next_tick.NEXT_TICK,
)
_state = viewer(STATE)

WARM_TICKS, WARM_TICKS_SINCE_MOVING = 200, 50
_PREDICTION_CLOCK = 2.0  # volatility clusters, so sums of many ticks keep tails about this heavy


@compiled
def _flat(state: Record, time: float, price: float) -> Row:
    """Until the price first moves, nothing is known of its scale."""
    expected = state.activity.last if state.track.count > 0 else math.nan
    state.activity.last = price
    advance(state.track, time, Belief(price, 0.0, 0.0, 0.0, 0.0), 1.0)
    return unforeseen_row(state.track, Belief(price, 0.0, math.nan, math.nan, math.nan), expected)


@compiled
def _first_move(state: Record, time: float, price: float) -> Row:
    feed, expected = state.activity, state.activity.last
    move = activity.move_to(feed, price)
    activity.begin(feed, move)
    shape.begin(state.shape, move)
    next_tick.begin(state.next_tick, state.track.level)
    activity.learn(feed, max(time - state.track.time, 0.0), price, move)
    trend.begin(state.trend, feed, move, state.track.count)
    kicks = trend.velocity_diffusion(state.trend, trend.price_diffusion(state.trend, feed))
    noise_var = shape.noise_var(state.shape, feed, abs(move))
    belief = Belief(price, 0.0, noise_var, 0.0, kicks / (-2 * trend.theta(state.trend)))
    advance(state.track, time, belief, 1.0)
    return unforeseen_row(state.track, belief, expected)


@compiled
def _ahead(state: Record, motion: Motion, diffusion: float) -> Belief:
    """The belief at the next tick, but for J."""
    kicks = trend.velocity_diffusion(state.trend, diffusion)
    price, velocity, price_var, covariance, velocity_var = belief_of(state.track)
    # When the scale falls, the velocity is never less well known than it would be with no ticks at all.
    shrink = min(1.0, kicks / (-2 * motion.theta * velocity_var + 1e-300))
    now = Belief(
        price, activity.faded(velocity, shrink), price_var, covariance * shrink, velocity_var * shrink
    )
    price, velocity, price_var, covariance, velocity_var = carried(now, motion, 0.0, kicks)
    return Belief(price, velocity, price_var + trend.STEADY * diffusion * motion.dt, covariance, velocity_var)


@compiled
def _condition(
    state: Record, table: Floats, work: Floats, motion: Motion, ahead: Belief, scale: float, price: float
) -> Collapsed:
    sampler, noise_var = sampler_of(state.track), shape.noise_var(state.shape, state.activity, scale)
    known_var, clock = ahead.price_var + noise_var, exp(state.shape.log_clock)
    jump_var = shape.jump_var(state.shape, scale, known_var)
    if state.shape.gaussian:
        propose_no_jumps(work, sampler.samples, jump_var)
    else:
        propose(
            work,
            table,
            sampler,
            motion,
            Noise(clock, 0.0, jump_var / clock, True),
            price - ahead.price,
            known_var,
        )
    trend.couple(state.trend, state.activity, work, sampler.samples, motion, ahead.velocity_var)
    return collapse(work, sampler, ahead, noise_var, price)


@compiled
def _learn(
    state: Record, motion: Motion, ahead: Belief, made: next_tick.Forecast, posterior: Collapsed, price: float
) -> None:
    track, feed, after = state.track, state.activity, posterior.belief
    innovation, error = price - ahead.price, price - made.expected
    horizon.learn(
        state.horizon,
        motion.theta,
        feed.gap,
        track.time + motion.dt,
        after,
        trend.price_diffusion(state.trend, feed),
    )
    usual = max(ahead.price_var, shape.VARIANCE_PER_SCALE * made.scale**2)
    trend.learn(state.trend, feed, motion, ahead, after, innovation, usual)
    next_tick.learn(state.next_tick, made, error, track.level, feed)
    shape.learn(state.shape, feed.ticks, innovation, made.scale, posterior.jump)
    activity.learn(feed, motion.dt, price, error)


@compiled
def _step(state: Record, table: Floats, work: Floats, time: float, price: float) -> Row:
    track, feed = state.track, state.activity
    if feed.moves == 0:
        moved = track.count > 0 and activity.move_to(feed, price) != 0
        return _first_move(state, time, price) if moved else _flat(state, time, price)
    motion = motion_over(trend.theta(state.trend), max(time - track.time, 0.0))
    diffusion = trend.price_diffusion(state.trend, feed)
    ahead = _ahead(state, motion, diffusion)
    pull, drift = track.price - feed.last, ahead.price - track.price
    made = next_tick.forecast(state.next_tick, feed, motion.dt, pull, drift, diffusion)
    forecast = made.expected, made.expected - made.below, made.expected + made.above
    posterior = _condition(state, table, work, motion, ahead, made.scale, price)
    if not is_sound(posterior):
        return row_of(track, posterior, forecast, OVERFLOW)
    _learn(state, motion, ahead, made, posterior, price)
    advance(track, time, posterior.belief, posterior.efficiency)
    warm = track.count >= WARM_TICKS and feed.ticks >= WARM_TICKS_SINCE_MOVING
    return row_of(track, posterior, forecast, OK if warm else WARMING)


@entry_point
def update(numbers: Floats, table: Floats, time: float, price: float) -> Row:
    state = _state(numbers)
    return _step(state, table, workspace(int(state.track.samples)), time, price)


@entry_point
def run(numbers: Floats, table: Floats, times: Floats, prices: Floats, columns: Floats) -> None:
    state = _state(numbers)
    work = workspace(int(state.track.samples))
    for i in range(len(times)):
        row = _step(state, table, work, times[i], prices[i])
        for field in range(ROW_LENGTH):
            columns[field, i] = row[field]


@entry_point
def predict(numbers: Floats, table: Floats, time: float) -> Row:
    """The price follows the velocity, and spreads, as far as it has been seen to."""
    state = _state(numbers)
    track, feed = state.track, state.activity
    if feed.moves == 0:
        return track.price, math.nan, math.nan, 0.0, math.nan, math.nan
    motion = motion_over(trend.theta(state.trend), time - track.time)
    diffusion, trust = trend.price_diffusion(state.trend, feed), horizon.trust(state.horizon)
    ahead = carried(belief_of(track), motion, 0.0, trend.velocity_diffusion(state.trend, diffusion))
    price = track.price + trust * (ahead.price - track.price)
    # Only as far as the velocity is trusted does what is unknown of it reach the price.
    known_var = track.price_var + trust**2 * max(ahead.price_var - track.price_var, 0.0)
    jump_var = diffusion * motion.dt * exp(state.horizon.log_ratio)
    sampler, work = Sampler(PREDICTION_SAMPLES, True, sampler_of(track).key), workspace(PREDICTION_SAMPLES)
    noise = Noise(_PREDICTION_CLOCK if jump_var > 0 else 0.0, 0.0, jump_var / _PREDICTION_CLOCK, True)
    propose(work, table, sampler, motion, noise, 0.0, known_var)
    _, low, high = band(work, sampler, PRICE_SHIFT, PRICE_VAR, known_var, track.level, track.z)
    half = track.z * math.sqrt(ahead.velocity_var)
    return price, price + low, price + high, ahead.velocity, ahead.velocity - half, ahead.velocity + half
