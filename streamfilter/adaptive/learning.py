"""What follows a tick that was not held: the update becomes the belief, and each learner takes its step."""

import math
from typing import NamedTuple

from streamfilter.adaptive import book, fair_price, noise, path, smoother, velocity, venues, volatility
from streamfilter.adaptive.venues import Consensus
from streamfilter.compiled.compiler import compiled
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import change, clipped, sign, toward
from streamfilter.inference.core import belief_of, set_belief
from streamfilter.inference.motion import Belief, Motion
from streamfilter.inference.ticks import KernelTick

SIZE_RATE = 0.01  # of the mean size of a venue's trades
FARTHEST_TRADE = 2.0  # units outside the quote: a trade that is farther off counts as this far


class Update(NamedTuple):
    motion: Motion
    ahead: Belief  # carried to the tick's time
    after: Belief  # and conditioned on it
    scale: float  # the mean absolute innovation that was expected
    noise_var: float


@compiled
def _take_trade(state: Record, venue: Record, tick: KernelTick, unit: float) -> None:
    """Where the feed does not give the aggressor's side, it is the side of the mid, or of the last trade."""
    in_force = book.is_in_force(venue.book)
    farthest = FARTHEST_TRADE * unit + book.half_spread(venue.book)
    distance = clipped(tick.price - venue.price, farthest) if in_force else 0.0
    side = tick.side or sign(change(venue.price, tick.price) if in_force else venue.trades.move)
    relative_size = 1.0
    if not math.isnan(tick.size):
        rate = max(SIZE_RATE, 1 / venue.trades.ticks) if venue.trade_size else 1.0
        venue.trade_size = toward(venue.trade_size, tick.size, rate)
        relative_size = tick.size / venue.trade_size if venue.trade_size else 1.0
    fair_price.take_trade(state.fair_price, side, relative_size, distance)


@compiled
def _learn_fair_price(
    state: Record, venue: Record, tick: KernelTick, is_quote: bool, agreed: Consensus, moved: bool, dt: float
) -> None:
    core, time, gap = state.core, state.feed.time, state.volatility.gap
    unit = math.sqrt(state.volatility.steady * fair_price.HORIZON + (state.path.typical / 2) ** 2)
    fair_price.pass_time(state.fair_price, dt)
    if not is_quote:
        _take_trade(state, venue, tick, unit)
    quoted = venue.book.quotes > 0 and time - venue.book.time < venues.SILENT
    market = fair_price.Market(
        core.price,
        agreed.price - core.price,
        agreed.plain_mean,
        agreed.plain_mean - agreed.price,
        agreed.imbalance,
        core.velocity * max(fair_price.HORIZON, fair_price.TRADE_CHANGES * gap),
        unit,
        state.feed.venues == 1 and not quoted,
    )
    # On a smooth feed, what looks like an offset is the velocity at work.
    fair_price.learn(state.fair_price, state.path, time, moved, market, 1 / state.velocity.excess)


@compiled
def _learn_volatility(state: Record, dt: float, move: float, market: float) -> None:
    core, before = state.core, state.volatility.steady
    seconds = volatility.learn(
        state.volatility, dt, move, state.fair_price.correction, state.path.typical, core.velocity_var
    )
    if seconds:
        # The velocity's variance is a multiple of the price's, so that its gain does not depend on either.
        ratio = state.volatility.steady / before
        core.velocity_var *= ratio
        core.covariance *= min(ratio, 1.0)
        venues.learn_errors(state, market, seconds)


@compiled
def adopt(
    state: Record, venue: Record, tick: KernelTick, is_quote: bool, agreed: Consensus, update: Update
) -> None:
    core, recent, pace = state.core, state.path, state.volatility
    motion, ahead, after, scale, noise_var = update
    drift, innovation = ahead.price - core.price, agreed.price - ahead.price
    moved = path.move_to(recent, agreed.price) != 0
    state.feed.ticks += 1
    volatility.learn_pace(pace, motion.dt)

    move = velocity.counted(state.velocity, after.price - ahead.price, motion.dt, pace.steady, recent.typical)
    after = velocity.kicked(state.velocity, ahead, after, motion, move, pace.steady * motion.dt)
    smoother.note_step(state.step, belief_of(core), ahead, after, motion, noise_var)
    set_belief(core, after)

    noise.learn(state.noise, state.feed.ticks, innovation, scale)
    surprise = clipped(innovation / scale, noise.CLIP) if moved else 0.0
    velocity.learn(state.velocity, motion, pace.gap, surprise)
    if moved or not is_quote:  # a quote that changes only a size is no step along the path
        path.extend_runs(recent, move + drift)
    _learn_fair_price(state, venue, tick, is_quote, agreed, moved, motion.dt)
    _learn_volatility(
        state, motion.dt, move - velocity.missed_drift(state.velocity, drift), agreed.plain_mean
    )
