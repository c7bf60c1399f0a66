"""The compiled filter for the paper's Langevin model, with fixed parameters.

The model has one kind of observation, so a trade counts as its price and a quote as its mid, on any venue.
"""

import math

import numpy as np

from streamfilter.compiled.compiler import compiled, entry_point, hold_lock, inlined, release_lock
from streamfilter.compiled.records import Record, blank, layout, length, viewer, viewer_after
from streamfilter.errors import CheckpointError
from streamfilter.inference import smoother
from streamfilter.inference.alarm import trend_after
from streamfilter.inference.checkpoint import MISFIT
from streamfilter.inference.collapse import collapse
from streamfilter.inference.core import (
    CORE,
    FLAT,
    OK,
    OVERFLOW,
    SOUND,
    Answer,
    Band,
    Kernel,
    Verdict,
    belief_of,
    mid_of,
    sampler_of,
    set_belief,
    tick_at,
    unforeseen,
    with_core,
    write_answer,
)
from streamfilter.inference.estimate import Venue
from streamfilter.inference.forecast import band
from streamfilter.inference.motion import Belief, Motion, carried, motion_over
from streamfilter.inference.proposals import Noise, Sampler, propose, typical_rate
from streamfilter.inference.settings import Settings
from streamfilter.inference.ticks import KernelTick
from streamfilter.inference.workspace import PRICE_SHIFT, PRICE_VAR, VELOCITY_SHIFT, VELOCITY_VAR, workspace
from streamfilter.levy.parameters import Floats

MODEL = layout("theta", "mu", "variance", "noise_var", "has_jumps")
STATE = layout(core=CORE, model=MODEL, reported=layout("volatility", "trend"))
VENUE = layout("bid", "ask", "time")
NEW_VENUE = blank(VENUE, bid=math.nan, ask=math.nan)
_state, _venue = viewer(STATE), viewer_after(STATE, VENUE)

_PREDICTION_SAMPLES = 4096


def initial_state(settings: Settings) -> Floats:
    assert settings.model is not None
    numbers, model, driver = with_core(STATE, settings), settings.model, settings.model.driver
    values = model.theta, driver.mu_w, driver.sigma_w**2, model.sigma_eps**2, bool(driver.subordinator)
    numbers.view(STATE)["model"] = values
    return numbers


def venues_in(numbers: Floats) -> list[Venue]:
    times = numbers[length(STATE) :].view(VENUE)["time"].tolist()
    return [Venue(0.0, 1 / len(times), time, False) for time in times]


def migrate(version: int, saved: Floats, fresh: Floats) -> Floats:
    """Format 1 ended with the model. The result has one venue, unless no tick came."""
    if version > 1:
        return saved
    if len(saved) != length(CORE) + length(MODEL):
        raise CheckpointError(MISFIT)
    core = saved[: length(CORE)].view(CORE)[0]
    venue = blank(VENUE, bid=math.nan, ask=math.nan, time=core["time"]) if core["count"] else np.empty(0)
    return np.concatenate([saved, fresh[len(saved) :], venue])


@compiled
def _interval(state: Record, time: float) -> tuple[Motion, Noise, Belief]:
    """The way to `time`, the driver's jumps on it, and the belief there without them."""
    model = state.model
    motion = motion_over(model.theta, max(time - state.core.time, 0.0))
    brownian = 1 - model.has_jumps
    ahead = carried(belief_of(state.core), motion, brownian * model.mu, brownian * model.variance)
    return motion, Noise(model.has_jumps * motion.dt, model.mu, model.variance), ahead


@compiled
def _usual_velocity_var(model: Record, table: Floats) -> float:
    """The variance that jumps of usual size sustain. With all of them, it may be infinite."""
    memory = 1 / max(-model.theta, 1e-6)
    rate = typical_rate(table, memory) if model.has_jumps else 1.0
    return float(model.variance * rate * memory / 2)


@compiled
def _volatility(model: Record, table: Floats) -> float:
    """The deviation of the price's move over a second, given its velocity and jumps of usual size."""
    rate = typical_rate(table, 1.0) if model.has_jumps else 1.0
    return math.sqrt(model.variance * rate * motion_over(model.theta, 1.0).price_var)


@inlined
def _count_tick(core: Record, time: float, efficiency: float) -> None:
    core.time = core.time if core.time > time else time
    core.count += 1
    core.efficiency = efficiency


@inlined
def _answer(core: Record, verdict: Verdict, volatility: float, trend: int) -> Answer:
    price, velocity, price_var, _, velocity_var = belief_of(core)
    price_sd, velocity_sd = math.sqrt(price_var), math.sqrt(velocity_var)
    numbers = (
        verdict.observed,
        price,
        price_sd,
        price - core.z * price_sd,
        price + core.z * price_sd,
        velocity,
        velocity_sd,
        velocity - core.z * velocity_sd,
        velocity + core.z * velocity_sd,
        verdict.forecast.centre,
        verdict.forecast.low,
        verdict.forecast.high,
        verdict.log_likelihood,
        verdict.jump,
    )
    return numbers, verdict.status, verdict.stray, volatility, trend, 1, SOUND


@compiled
def _condition(state: Record, table: Floats, work: Floats, time: float, price: float) -> Verdict:
    core, noise_var = state.core, state.model.noise_var
    if math.isnan(core.time):
        set_belief(core, Belief(price, 0.0, noise_var, 0.0, _usual_velocity_var(state.model, table)))
        _count_tick(core, time, 1.0)
        return unforeseen(price, math.nan)
    sampler = sampler_of(core)
    motion, noise, ahead = _interval(state, time)
    known_var = ahead.price_var + noise_var
    propose(work, table, sampler, motion, noise, price - ahead.price, known_var)
    median, low, high = band(work, sampler, PRICE_SHIFT, PRICE_VAR, known_var, core.level, core.z)
    belief, log_likelihood, jump, efficiency = collapse(work, sampler, ahead, noise_var, price)
    sound = math.isfinite(
        belief.price + belief.velocity + belief.price_var + belief.velocity_var + log_likelihood
    )
    if sound:
        set_belief(core, belief)
        _count_tick(core, time, efficiency)
    forecast = Band(ahead.price + median, ahead.price + low, ahead.price + high)
    return Verdict(price, forecast, log_likelihood, jump, OK if sound else OVERFLOW, 0.0)


@compiled
def _step(state: Record, table: Floats, work: Floats, tick: KernelTick) -> Answer:
    core, reported, venue = state.core, state.reported, _venue(state, int(tick.venue))
    if math.isnan(tick.price) and math.isnan(mid_of(tick.bid, tick.ask)):  # it asks for the present estimate
        return _answer(
            core,
            Verdict(*unforeseen(math.nan, math.nan)[:4], OK, 1.0),
            reported.volatility,
            int(reported.trend),
        )
    bid = venue.bid if math.isnan(tick.bid) else tick.bid
    ask = venue.ask if math.isnan(tick.ask) else tick.ask
    observed = mid_of(bid, ask) if math.isnan(tick.price) else tick.price
    verdict = _condition(state, table, work, tick.time, observed)
    if verdict.status == OVERFLOW:
        return _answer(core, verdict, math.nan, FLAT)
    venue.bid, venue.ask, venue.time = bid, ask, core.time
    if reported.volatility == 0:
        reported.volatility = _volatility(state.model, table)
    reported.trend = trend = trend_after(reported.trend, core.velocity, core.velocity_var)
    return _answer(core, verdict, reported.volatility, trend)


@entry_point
def update(numbers: Floats, table: Floats, batch: Floats, *tick: float) -> Answer:
    state, count = _state(numbers), batch.shape[1]
    core, work = state.core, workspace(int(state.core.samples))
    thread = release_lock(count > 0)
    for i in range(max(count, 1)):
        before = core.time
        given = _step(state, table, work, tick_at(batch, i) if count else KernelTick(*tick))
        if count and write_answer(batch, i, given):
            motion = motion_over(state.model.theta, core.time - before)
            smoother.record(batch, i, belief_of(core), motion, given[0][0], state.model.noise_var)
    hold_lock(thread)
    return given


@entry_point
def predict(numbers: Floats, table: Floats, time: float, level: float, z: float) -> tuple[float, ...]:
    state = _state(numbers)
    sampler = Sampler(_PREDICTION_SAMPLES, True, sampler_of(state.core).key)
    work = workspace(_PREDICTION_SAMPLES)
    motion, noise, ahead = _interval(state, time)
    propose(work, table, sampler, motion, noise, 0.0, ahead.price_var + state.model.noise_var)
    p, p_low, p_high = band(work, sampler, PRICE_SHIFT, PRICE_VAR, ahead.price_var, level, z)
    v, v_low, v_high = band(work, sampler, VELOCITY_SHIFT, VELOCITY_VAR, ahead.velocity_var, level, z)
    price, velocity = ahead.price, ahead.velocity
    return price + p, price + p_low, price + p_high, velocity + v, velocity + v_low, velocity + v_high


KERNEL = Kernel(
    initial_state=initial_state,
    new_venue=NEW_VENUE,
    venues=venues_in,
    forget=lambda numbers, place: None,
    set_level=lambda numbers, level: None,
    migrate=migrate,
    update=update,
    predict=predict,
    smooth=smoother.smooth,
    trace_length=smoother.TRACE_LENGTH,
)
