"""The fourth phase: each part that learns takes its step, from a reading that updated the price."""

import math

from streamfilter.adaptive import (
    fair_price,
    horizons,
    median,
    noise,
    outlook,
    path,
    reading,
    velocity,
    volatility,
)
from streamfilter.adaptive.reading import Reading
from streamfilter.adaptive.state import venue_at
from streamfilter.adaptive.updating import Ahead, Update
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import change, clipped, flushed, sign
from streamfilter.inference.ticks import KernelTick

FARTHEST_TRADE = 2.0  # units outside the quote: a trade that is farther off counts as this far
MOST_SURPRISE = 2.5  # in mean absolute innovations


@inlined
def _learn_variances(state: Record, sensor: Record, update: Update, teaches: bool) -> None:
    """The likelihood's slope has two parts: this surprise's size, and how earlier ticks shaped its centre."""
    sizes, mix, moves = update.variances, update.mix, state.moves
    pull, kept = update.innovation * mix.precision, sizes.noise * mix.precision
    overshoot = 0.0
    for i in range(int(state.feed.venues)):
        venue = venue_at(state, i)
        for other in venue.trades, venue.quotes:
            other.pending_score += pull * other.influence
            overshoot += pull * other.influence
            other.influence = flushed(kept * other.influence)
    sensor.influence -= (1 - kept) * sizes.noise * pull
    if teaches:
        per_known = (pull**2 + update.innovation**2 * mix.precision_var - mix.precision) / 2
        noise.climb(sensor.noise, sizes.noise * per_known + sensor.pending_score)
        sensor.pending_score = 0.0
        score = (update.innovation * pull - 1) / 2 - update.known_var * per_known - overshoot
        share = sizes.by_time / (sizes.by_time + sizes.by_tick)
        noise.climb(moves.by_time, share * score)
        noise.climb(moves.by_tick, (1 - share) * score)


@inlined
def _learn_motion(state: Record, update: Update, ahead: Ahead, changed: bool) -> None:
    core, memory, before = state.core, state.volatility, state.volatility.steady
    volatility.learn_pace(memory, ahead.motion.dt)
    surprise = clipped(update.innovation * math.sqrt(update.mix.precision * math.pi / 2), MOST_SURPRISE)
    velocity.learn(state.velocity, ahead.motion, memory.gap, surprise if changed else 0.0)
    unforeseen, correction = (
        update.move - velocity.missed_drift(state.velocity, ahead.drift),
        state.fair_price.correction,
    )
    volatility.learn(memory, ahead.motion.dt, unforeseen, correction, state.path.typical, core.velocity_var)
    # The velocity's variance is a multiple of the price's, so that its gain does not depend on either.
    core.velocity_var *= memory.steady / before
    core.covariance *= min(memory.steady / before, 1.0)


@inlined
def _follow_path(state: Record, place: int, read: Reading) -> bool:
    """Whether the ticks, each less its venue's basis, have moved. A shift of a basis is no move."""
    recent, feed, venue = state.path, state.feed, venue_at(state, place)
    aligned = venue.last - venue.basis
    is_near = abs(aligned - recent.last) < reading.sensor_of(venue, read).step / 2
    same = venue.last == feed.last_price if place == feed.last_venue else is_near
    feed.last_venue, feed.last_price = place, venue.last
    if same:
        recent.last = aligned
    return bool(path.move_to(recent, aligned) != 0)


@compiled
def _learn_correction(state: Record, venue: Record, tick: KernelTick, is_quote: bool, moved: bool) -> None:
    core, feed, quoting, now = state.core, state.feed, state.quoting, state.core.time
    unit = min(math.sqrt(state.volatility.steady + (state.path.typical / 2) ** 2), feed.minute)
    quoted = reading.is_quoted(quoting, now) and abs(quoting.mid - feed.price) < feed.minute
    fair_price.pass_time(state.fair_price, now, now - feed.start, feed.minute)
    if not is_quote:
        # Where the feed does not give the aggressor's side, it is the side of the mid, or of the last move.
        distance = change(quoting.mid, tick.price - venue.basis) if quoted else 0.0
        side = tick.side or (sign(distance) if quoted else state.path.direction * moved)
        size = tick.size / venue.trade_size if tick.size > 0 else 1.0
        distance = clipped(distance, FARTHEST_TRADE * unit + quoting.half_spread)
        fair_price.take_trade(state.fair_price, side, size, distance)
    dissent = voters = 0.0
    for i in range(int(feed.venues) if feed.venues > 1 else 0):
        other = venue_at(state, i)
        if other.parted_at == math.inf:
            dissent, voters = dissent + other.vote * (other.last - other.clean), voters + other.vote
    market = fair_price.Market(
        filtered=feed.price,
        filtered_var=feed.price_var,
        latest=quoting.mid if quoted else state.path.last,
        quoted=quoted,
        dissent=dissent / voters if voters > 0 else 0.0,
        imbalance=quoting.imbalance if quoted else 0.0,
        drift=core.velocity * max(fair_price.HORIZON, fair_price.TRADE_CHANGES * state.volatility.gap),
        unit=unit,
    )
    # On a smooth feed, what looks like an offset is the velocity at work.
    fair_price.learn(state.fair_price, state.path, now, moved, market, 1 - velocity.trust(state.velocity))


@inlined
def _try_predictions(state: Record) -> None:
    now = state.core.time
    for i, horizon in enumerate((state.horizons.second, state.horizons.minute)):
        if now - horizon.start >= horizons.SECONDS[i]:
            horizons.end_trial(horizon, now, state.feed.price + state.fair_price.correction)
            belief, move_var = outlook.ahead(state, horizons.SECONDS[i])
            horizon.start, horizon.price = now, belief.price
            horizon.deviation = math.sqrt(move_var / horizons.SECONDS[i])


@compiled
def learn(state: Record, tick: KernelTick, read: Reading, update: Update, ahead: Ahead) -> None:
    place, now = int(tick.venue), state.core.time
    venue, sound = venue_at(state, place), reading.is_sound(read)
    # Repeats would shrink every variance to nothing.
    _learn_variances(state, reading.sensor_of(venue, read), update, sound and read.changed)
    _learn_motion(state, update, ahead, read.changed)
    if venue.parted_at < math.inf:
        return
    median.learn_basis(state, venue)
    if sound and read.is_quote:
        reading.note_quote(state.quoting, venue.book, place, read.observed - venue.basis, now)
    moved = _follow_path(state, place, read)
    if moved or not read.is_quote:  # a quote that changes only a size is no step along the path
        path.extend_runs(state.path, update.move + ahead.drift)
    _learn_correction(state, venue, tick, read.is_quote, moved)
    _try_predictions(state)
