"""The compiled default filter.

    d price    = velocity dt + dJ
    d velocity = θ velocity dt + dB + κ dJ
    tick       = price + offset + noise

J is a GH process and B a Brownian motion. A tick is read through its venue's book, and forecast. If it is far
off, it is held as a stray. Otherwise it joins the venues' consensus, which updates the belief by the same
sampler as the paper's model. Then every parameter but θ takes one small learning step.
"""

import math

from streamfilter.adaptive import (
    book,
    learning,
    next_tick,
    noise,
    outlook,
    sensor,
    smoother,
    strays,
    velocity,
    venues,
    volatility,
)
from streamfilter.adaptive.book import Reading
from streamfilter.adaptive.features import Context
from streamfilter.adaptive.migration import from_format_1
from streamfilter.adaptive.next_tick import Forecast
from streamfilter.adaptive.state import (
    FIRST_MOVES,
    NEW_VENUE,
    begin,
    initial_state,
    state_of,
    venue_at,
    venues_in,
)
from streamfilter.adaptive.venues import Consensus
from streamfilter.compiled.compiler import compiled, entry_point, inlined, long_entry_point
from streamfilter.compiled.elementary import log
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import change, within
from streamfilter.inference.alarm import trend_after
from streamfilter.inference.collapse import Collapsed, collapse
from streamfilter.inference.core import (
    FLAT,
    OK,
    WARMING,
    Answer,
    Band,
    Kernel,
    Verdict,
    answer,
    belief_of,
    count_tick,
    sampler_of,
    set_belief,
    tick_at,
    unforeseen,
    write_answer,
)
from streamfilter.inference.motion import Belief, Motion, carried, motion_over
from streamfilter.inference.proposals import Noise, propose, propose_no_jumps
from streamfilter.inference.ticks import KernelTick
from streamfilter.inference.workspace import workspace
from streamfilter.levy.parameters import Floats

WARM_TICKS, WARM_TICKS_SINCE_MOVING = 200, 50
# Seconds for each first move. Quicker ones were probably one sweep, and a slower feed was shut meanwhile.
QUICKEST_OPENING, SLOWEST_OPENING = 0.1, 60.0
FARTHEST_JUMP = 1e4  # in deviations: the jumps' variance is raised to reach a tick that is farther off


@compiled
def _join_consensus(state: Record, place: int, reading: Reading, time: float) -> Consensus:
    venue = venue_at(state, place)
    dt = time - venue.time
    price = reading.price if reading.is_quote else book.price_after_trade(venue.book, reading.price)
    venues.take_price(venue, time, reading.observed, price)
    return venues.consensus(state, place, time, dt)


@compiled
def _open(state: Record, place: int, reading: Reading, time: float) -> Verdict:
    """Until the price has moved a few times, nothing is known of its scale, and it is simply the feed's."""
    core, feed, first = state.core, state.feed, state.core.count == 0
    venue = venue_at(state, place)
    expected = venue.observed if venue.ticks else math.nan
    price = _join_consensus(state, place, reading, time).price
    move = 0.0 if first else abs(change(core.price, price))
    feed.start, feed.time, core.price = time if first else feed.start, time, price
    if move > 0:
        feed.first_moves += 1
        state.path.typical = move if feed.first_moves == 1 else min(move, state.path.typical)
    if feed.first_moves == FIRST_MOVES:
        move, seconds = state.path.typical, (time - feed.start) / FIRST_MOVES
        begin(state, price, move, log(move), within(seconds, QUICKEST_OPENING, SLOWEST_OPENING))
        driving_var = velocity.driving_variance(state.velocity, state.volatility.steady)
        stationary_var = driving_var / (-2 * velocity.theta(state.velocity))
        set_belief(core, Belief(price, 0.0, move**2, 0.0, stationary_var))
    count_tick(core, time, 1.0)
    return unforeseen(reading.observed, expected)


@compiled
def _forecast(state: Record, venue: Record, own: Record, time: float, drift: float) -> Forecast:
    level = state.core.price + venue.offset
    if own.path.moves == 0:
        sensor.begin(own, state.feed.time, level, state.path.typical)
    context = Context(time - own.time, level - own.path.last, drift, state.fair_price.correction)
    return next_tick.forecast(state.next_tick, own, context, state.volatility.steady)


@compiled
def _stray_odds(
    state: Record, venue: Record, own: Record, price: float, scale: float, motion: Motion, ahead: Belief
) -> float:
    """By itself, for a tick whose `price` is less its venue's offset."""
    if state.feed.gaussian or venues.is_joining(state, venue):
        return 0.0
    steering = (ahead.price - state.core.price) ** 2 + state.core.velocity_var * motion.reach**2
    jumps = state.volatility.steady * (motion.dt + volatility.BLOCK)
    usual = math.sqrt(scale**2 + own.path.typical**2 + jumps + steering)
    distance = venues.nearest_distance(state, venue, price, ahead.price)
    # If a run of bad prints was taken for a move, the way back is open.
    distance = min(distance, abs(price + venue.offset - own.path.before))
    # Among several venues a far tick does less harm, and is often just the first of a move.
    odds = strays.odds_of(venues.share_of(venue) * distance, usual)
    # An outvoted venue cannot move the price, and holding its ticks would hide its return.
    return min(odds, 1.0) if venue.outvoted else odds


@inlined
def _either_way(made: Forecast, doubt: Record) -> Forecast:
    """The forecast while a doubt is open: a band that holds both hypotheses."""
    shift = (1 - doubt.stray_share) * doubt.distance
    below = made.below + shift - min(doubt.distance, 0.0)
    above = made.above - shift + max(doubt.distance, 0.0)
    return Forecast(made.expected + shift, below, above, made.scale, made.unit, made.learned_share)


@compiled
def _condition(
    state: Record,
    table: Floats,
    work: Floats,
    motion: Motion,
    ahead: Belief,
    price: float,
    scale: float,
    noise_var: float,
) -> Collapsed:
    """The paper's collapsed update, with jumps that strike the price."""
    sampler, innovation, known_var = sampler_of(state.core), price - ahead.price, ahead.price_var + noise_var
    jump_var = noise.jump_variance(scale, known_var, not state.feed.gaussian)
    if state.feed.gaussian:
        propose_no_jumps(work, sampler.samples, jump_var)
    else:
        jump_var = max(jump_var, (innovation / FARTHEST_JUMP) ** 2)
        propose(work, table, sampler, motion, Noise(1.0, 0.0, jump_var, True), innovation, known_var)
    return collapse(work, sampler, ahead, noise_var, price)


@compiled
def _filter(
    state: Record, table: Floats, work: Floats, venue: Record, tick: KernelTick, reading: Reading, time: float
) -> Verdict:
    core, feed, doubt = state.core, state.feed, state.doubt
    own = venue.quotes if reading.is_quote else venue.trades
    motion = motion_over(velocity.theta(state.velocity), time - feed.time)
    driving_var = velocity.driving_variance(state.velocity, state.volatility.steady)
    ahead = carried(belief_of(core), motion, 0.0, driving_var)
    drift = ahead.price - core.price

    plain = _forecast(state, venue, own, time, drift)
    in_doubt = doubt.ticks > 0 and doubt.venue == tick.venue
    made = _either_way(plain, doubt) if in_doubt else plain
    price = reading.price - venue.offset
    odds = _stray_odds(state, venue, own, price, plain.scale, motion, ahead)
    odds = strays.weigh(doubt, tick.venue, price - core.price, odds)
    held = state.step.held = odds > 1
    next_tick.learn(
        state.next_tick, own, made, reading.observed - made.expected, core.level, not (held or in_doubt)
    )

    # A held tick gets the same update, as the hypothesis that the price moved. It teaches nothing.
    agreed = Consensus(price, price, 0.0) if held else _join_consensus(state, int(tick.venue), reading, time)
    share = venues.share_of(venue)
    scale = share * plain.scale
    noise_var = noise.variance(state.noise, scale, share * own.step)
    after = _condition(state, table, work, motion, ahead, agreed.price, scale, noise_var)
    if held:
        strays.hold(doubt, tick.venue, after.belief.price - core.price, odds)
        state.step.moved_to = after.belief.price + feed.centre
        if reading.is_quote:
            book.distrust(venue.book)
    else:
        feed.time = time
        sensor.learn(own, time, reading.observed, reading.observed - plain.expected)
        state.velocity.travel += strays.steps_so_far(doubt, price - core.price)
        result = learning.Update(motion, ahead, after.belief, scale, noise_var)
        learning.adopt(state, venue, tick, reading.is_quote, agreed, result)

    count_tick(core, time, after.efficiency)
    warm = core.count >= WARM_TICKS and feed.ticks >= WARM_TICKS_SINCE_MOVING
    forecast = Band(made.expected, made.expected - made.below, made.expected + made.above)
    stray = odds / (1 + odds)
    jump = after.jump * (1 - stray)
    return Verdict(reading.observed, forecast, after.log_likelihood, jump, OK if warm else WARMING, stray)


@inlined
def _published(state: Record) -> Belief:
    if state.feed.first_moves < FIRST_MOVES:
        return Belief(state.core.price + state.feed.centre, 0.0, math.nan, math.nan, math.nan)
    return outlook.at(state, state.core.time) if state.step.held else outlook.now(state)


@compiled
def _step(state: Record, table: Floats, work: Floats, tick: KernelTick) -> Answer:
    core, feed, venue = state.core, state.feed, venue_at(state, int(tick.venue))
    time = core.time if core.time > tick.time else tick.time
    if tick.venue >= feed.venues:
        feed.venues, venue.offset, venue.time = tick.venue + 1, feed.centre, time
    opening = feed.first_moves < FIRST_MOVES
    usual_move = math.inf if opening else max(math.sqrt(state.volatility.current), state.path.typical)
    reading = book.read(venue.book, tick, time, venue.price, usual_move)
    if opening:
        verdict = _open(state, int(tick.venue), reading, time)
        return answer(core, _published(state), verdict, math.nan, FLAT)
    verdict = _filter(state, table, work, venue, tick, reading, time)
    belief, trend = _published(state), FLAT
    if verdict.status == OK:
        trend = trend_after(state.velocity.trend, belief.velocity, belief.velocity_var)
    state.velocity.trend = trend
    return answer(core, belief, verdict, math.sqrt(state.volatility.current), trend)


@entry_point
def update(numbers: Floats, table: Floats, *tick: float) -> Answer:
    state = state_of(numbers)
    return _step(state, table, workspace(int(state.core.samples)), KernelTick(*tick))


@long_entry_point
def run(numbers: Floats, table: Floats, ticks: Floats, columns: Floats, trace: Floats) -> None:
    """Fill `columns` with the answers, and `trace`, unless it is empty, with what `smooth` needs."""
    state = state_of(numbers)
    work = workspace(int(state.core.samples))
    for i in range(ticks.shape[1]):
        given = _step(state, table, work, tick_at(ticks, i))
        write_answer(columns, i, given)
        if trace.size:
            smoother.record(trace, i, state, _published(state), given[2])


@entry_point
def predict(numbers: Floats, table: Floats, time: float, level: float, z: float) -> tuple[float, ...]:
    state = state_of(numbers)
    if state.feed.first_moves < FIRST_MOVES:
        return state.core.price + state.feed.centre, math.nan, math.nan, 0.0, math.nan, math.nan
    return outlook.prediction(state, time, z)


KERNEL = Kernel(
    initial_state,
    NEW_VENUE,
    venues_in,
    from_format_1,
    update,
    run,
    predict,
    smoother.smooth,
    smoother.TRACE_LENGTH,
)
