"""The compiled filter for the paper's Langevin model, with fixed parameters."""

import math

from streamfilter.compiled.compiler import compiled, entry_point
from streamfilter.compiled.records import Record, layout, viewer
from streamfilter.inference.collapse import collapse
from streamfilter.inference.forecast import PREDICTION_SAMPLES, band
from streamfilter.inference.kernel_state import (
    OK,
    OVERFLOW,
    ROW_LENGTH,
    TRACK,
    Row,
    advance,
    belief_of,
    is_sound,
    row_of,
    sampler_of,
    unforeseen_row,
)
from streamfilter.inference.motion import Belief, Motion, carried, motion_over
from streamfilter.inference.proposals import Noise, Sampler, propose, typical_rate
from streamfilter.inference.workspace import PRICE_SHIFT, PRICE_VAR, VELOCITY_SHIFT, VELOCITY_VAR, workspace
from streamfilter.levy.parameters import Floats

STATE = layout(track=TRACK, model=layout("theta", "mu", "variance", "noise_var", "has_jumps"))
_state = viewer(STATE)


@compiled
def _interval(state: Record, time: float) -> tuple[Motion, Noise, Belief]:
    """The way to `time`, the driver's jumps on it, and the belief there without them."""
    model = state.model
    motion = motion_over(model.theta, max(time - state.track.time, 0.0))
    brownian = 1 - model.has_jumps
    ahead = carried(belief_of(state.track), motion, brownian * model.mu, brownian * model.variance)
    return motion, Noise(model.has_jumps * motion.dt, model.mu, model.variance, False), ahead


@compiled
def _first(state: Record, table: Floats, time: float, price: float) -> Row:
    """The price is the tick's. The velocity is 0, with the variance that usual jumps sustain."""
    model = state.model
    memory = 1 / max(-model.theta, 1e-6)
    rate = typical_rate(table, memory) if model.has_jumps else 1.0
    belief = Belief(price, 0.0, model.noise_var, 0.0, model.variance * rate * memory / 2)
    advance(state.track, time, belief, 1.0)
    return unforeseen_row(state.track, belief, math.nan)


@compiled
def _step(state: Record, table: Floats, work: Floats, time: float, price: float) -> Row:
    track, noise_var = state.track, state.model.noise_var
    if math.isnan(track.time):
        return _first(state, table, time, price)
    sampler = sampler_of(track)
    motion, noise, ahead = _interval(state, time)
    known_var = ahead.price_var + noise_var
    propose(work, table, sampler, motion, noise, price - ahead.price, known_var)
    median, low, high = band(work, sampler, PRICE_SHIFT, PRICE_VAR, known_var, track.level, track.z)
    posterior = collapse(work, sampler, ahead, noise_var, price)
    forecast = ahead.price + median, ahead.price + low, ahead.price + high
    if not is_sound(posterior):
        return row_of(track, posterior, forecast, OVERFLOW)
    advance(track, time, posterior.belief, posterior.efficiency)
    return row_of(track, posterior, forecast, OK)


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
    state = _state(numbers)
    level, z = state.track.level, state.track.z
    sampler, work = (
        Sampler(PREDICTION_SAMPLES, True, sampler_of(state.track).key),
        workspace(PREDICTION_SAMPLES),
    )
    motion, noise, ahead = _interval(state, time)
    propose(work, table, sampler, motion, noise, 0.0, ahead.price_var + state.model.noise_var)
    p, p_low, p_high = band(work, sampler, PRICE_SHIFT, PRICE_VAR, ahead.price_var, level, z)
    v, v_low, v_high = band(work, sampler, VELOCITY_SHIFT, VELOCITY_VAR, ahead.velocity_var, level, z)
    price, velocity = ahead.price, ahead.velocity
    return price + p, price + p_low, price + p_high, velocity + v, velocity + v_low, velocity + v_high
