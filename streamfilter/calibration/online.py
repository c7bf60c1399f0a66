"""The compiled self-calibrating filter.

    d price    = velocity dt + dB₁ + dJ
    d velocity = θ velocity dt + dB₂ + κ dJ
    tick       = price + noise

J is a GH process (Student's t with 3 degrees of freedom) and the B are Brownian. Each tick is one update by
the same sampler as the paper's model; between ticks, every parameter but θ takes one small learning step.
"""

import math

from streamfilter.calibration import activity, next_tick, trend
from streamfilter.calibration.activity import ACTIVITY, clipped
from streamfilter.calibration.next_tick import NEXT_TICK
from streamfilter.calibration.trend import TREND
from streamfilter.inference.collapse import LARGE_JUMP_EPOCH, Posterior, collapse
from streamfilter.inference.compiler import compiled, entry_point
from streamfilter.inference.elementary import exp
from streamfilter.inference.motion import Belief, Motion, carried, motion_over
from streamfilter.inference.proposals import Noise, propose, workspace
from streamfilter.inference.records import Record, layout, viewer
from streamfilter.inference.track import (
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
)
from streamfilter.levy.parameters import Floats
from streamfilter.levy.subordinators import GIG

SUBORDINATOR = GIG(lam=-1.5, delta=1.0, gamma=0.0)  # its mean is 1 per unit time

MODEL = layout(
    "gaussian",  # 1 puts J's variance in a Gaussian, for comparison
    "log_clock",  # J's time per tick: the less, the heavier its tails
    "log_noise",  # of the noise variance over the squared mean error
    "innovation",  # the last one, standardised and clipped
)
STATE = layout(track=TRACK, model=MODEL, activity=ACTIVITY, trend=TREND, next_tick=NEXT_TICK)
_state = viewer(STATE)

WARM_TICKS, WARM_TICKS_MOVING = 200, 50
NOISE_RATE = 0.02
NOISE_CLIP = 2.5
CLOCK_RATE = 0.2
JUMP_SHARE = 0.1
_MEAN_ABS_SQUARED = 2 / math.pi  # of a standard normal


@compiled
def _flat(state: Record, time: float, price: float) -> Row:
    """Until the price first moves, nothing is known of its scale."""
    unknown = math.nan
    expected = state.activity.last if state.track.count > 0 else unknown
    belief = Belief(price, 0.0, unknown, unknown, unknown)
    state.activity.last = price
    advance(state.track, time, Belief(price, 0.0, 0.0, 0.0, 0.0), 1.0)
    return row_of(
        state.track, Posterior(belief, unknown, unknown, 1.0), (expected, unknown, unknown), WARMING
    )


@compiled
def _noise_var(state: Record) -> float:
    """Rounding to the price step is the least noise there can be."""
    level = 0.5 * (state.activity.medium + state.activity.slow)
    return float(state.activity.step**2 / 12 + exp(state.model.log_noise) * level**2)


@compiled
def _first_move(state: Record, time: float, price: float) -> Row:
    move, last = activity.move_to(state.activity, price), state.activity.last
    activity.begin(state.activity, move)
    next_tick.begin(state.next_tick, state.track.level)
    state.model.log_noise = -2.0
    activity.learn(state.activity, max(time - state.track.time, 0.0), price, move)
    state.trend.squares, state.trend.ticks = move**2, 1.0
    state.trend.seconds = min(state.activity.gap * state.track.count, state.trend.half_life)
    diffusion = trend.diffusion(state.trend, state.activity)
    velocity_var = trend.velocity_diffusion(state.trend, diffusion) / (-2 * trend.theta(state.trend))
    belief = Belief(price, 0.0, _noise_var(state), 0.0, velocity_var)
    advance(state.track, time, belief, 1.0)
    unknown = math.nan
    return row_of(state.track, Posterior(belief, unknown, unknown, 1.0), (last, unknown, unknown), WARMING)


@compiled
def _ahead(state: Record, motion: Motion, diffusion: float) -> Belief:
    """The belief at the next tick, but for J."""
    kicks = trend.velocity_diffusion(state.trend, diffusion)
    price, velocity, price_var, covariance, velocity_var = belief_of(state.track)
    # If the scale has fallen, what is unknown of the velocity falls with it, to its stationary variance.
    shrink = min(1.0, kicks / (-2 * motion.theta * velocity_var + 1e-300))
    now = Belief(price, velocity * shrink, price_var, covariance * shrink, velocity_var * shrink)
    price, velocity, price_var, covariance, velocity_var = carried(now, motion, 0.0, kicks)
    steady = trend.steady_share(state.trend) * diffusion * motion.dt
    return Belief(price, velocity, price_var + steady, covariance, velocity_var)


@compiled
def _jumps(state: Record, scale: float, known_var: float) -> Noise:
    """J over this tick, sized so that the forecast's mean absolute error is the learned scale."""
    clock = exp(state.model.log_clock)
    share = max(scale**2 - _MEAN_ABS_SQUARED * known_var, JUMP_SHARE * scale**2)
    # (E|J|)² is within 1% of (2/π) Var J / (1 + 0.546/√T + 0.028/T) at every clock time T in use.
    shape = 1.0 if state.model.gaussian else 1 + 0.546 / math.sqrt(clock) + 0.028 / clock
    return Noise(clock, 0.0, share * shape / (_MEAN_ABS_SQUARED * clock), True)


@compiled
def _learn_model(state: Record, standard: float, jump: float) -> None:
    model, early = state.model, 1 / math.sqrt(state.activity.ticks)
    # Noise makes successive innovations oppose each other, until the model has as much as the feed.
    standard = clipped(standard, NOISE_CLIP)
    change = -max(NOISE_RATE, early) * standard * model.innovation
    model.log_noise = min(max(model.log_noise + change, -5.0), 1.0)
    model.innovation = standard
    # In a model with the right tails, large jumps are found as often as they are expected.
    model.log_clock = min(max(model.log_clock - CLOCK_RATE * (jump - LARGE_JUMP_EPOCH), -3.0), 3.0)


@compiled
def _step(state: Record, table: Floats, work: Floats, time: float, price: float) -> Row:
    track, feed = state.track, state.activity
    if feed.moves == 0:
        moved = track.count > 0 and activity.move_to(feed, price) != 0
        return _first_move(state, time, price) if moved else _flat(state, time, price)

    motion = motion_over(trend.theta(state.trend), max(time - track.time, 0.0))
    diffusion, noise_var, sampler = trend.diffusion(state.trend, feed), _noise_var(state), sampler_of(track)
    ahead = _ahead(state, motion, diffusion)
    made = next_tick.forecast(
        state.next_tick, feed, motion.dt, track.price - feed.last, ahead.price - track.price, diffusion
    )
    innovation, known_var = price - ahead.price, ahead.price_var + noise_var
    noise = _jumps(state, made.scale, known_var)

    if state.model.gaussian:
        propose(work, table, sampler, motion, Noise(0.0, 0.0, 0.0, True), innovation, known_var)
        work[2, :] = noise.variance * noise.clock
    else:
        propose(work, table, sampler, motion, noise, innovation, known_var)
    allowance = (1 - trend.steady_share(state.trend)) * diffusion * motion.dt
    gain = ahead.velocity_var / (diffusion + ahead.velocity_var * motion.reach)
    trend.couple(
        work, sampler.samples, gain, allowance, trend.largest_step(state.trend, feed, diffusion, trend.GAP)
    )
    posterior = collapse(work, sampler, ahead, noise_var, price)

    forecast = made.expected, made.expected - made.below, made.expected + made.above
    if not is_sound(posterior):
        return row_of(track, posterior, forecast, OVERFLOW)
    error = price - made.expected
    next_tick.learn(state.next_tick, made, error, track.level, feed.ticks)
    trend.learn(state.trend, feed, motion, ahead, posterior.belief, innovation, known_var)
    _learn_model(state, innovation / max(made.scale, feed.medium), posterior.jump)
    activity.learn(feed, motion.dt, price, error)
    advance(track, time, posterior.belief, posterior.efficiency)
    warm = track.count >= WARM_TICKS and feed.ticks >= WARM_TICKS_MOVING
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
    return (
        state_price := _state(numbers).track.price,
        math.nan,
        math.nan,
        0.0 * state_price,
        math.nan,
        math.nan,
    )
