"""One price from several venues: a weighted mean of their prices, each less its learned offset.

A venue weighs more the better it has foretold the market a second later, the tighter its quote, and the more
lately its price has changed. One that most of the others contradict is outvoted, and weighs nothing.
"""

import math
from typing import NamedTuple

from streamfilter.adaptive import book
from streamfilter.adaptive.state import FIRST_MOVES, venue_at
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import TINY, change, clipped, toward

TOLERANCE = 20.0  # one-second deviations: venues farther apart than this contradict each other
CATCH_UP = 1.0  # tolerances that the market may have moved for each second between two venues' prices
LASTING = 0.4  # the share of the tolerance that is too much, if it lasts
BIAS_SECONDS = 5.0  # the memory of a venue's bias
BIAS_RATE = 0.1  # the most that one tick counts in it
COUNTED = 0.6  # the share of the tolerance up to which a venue's price counts in the plain mean
SILENT = 300.0  # seconds without a tick, after which a venue has no vote
GONE = 3600.0  # and after which its offset no longer counts toward the median
FADE_SECONDS = FADE_GAPS = 10.0  # a price unchanged for these seconds plus these usual gaps counts half
JOINING_TICKS = 5  # until so many in a row agree, a new venue's offset is its distance from the price
OPENING_TICKS = 20  # as are all the offsets for the feed's first ticks, which may be bad
OFFSET_SECONDS = 120.0  # the offset's memory
OFFSET_RATE = 0.05  # the most that one tick counts in it, once it has that long a past
WIDE = 0.2  # the share of the tolerance at which half a spread halves what a tick teaches the offset
OUTVOTED_PACE = 0.01  # how much more slowly an outvoted venue's offset is learned
LEAST_SHARE = 0.05  # a venue of no weight may gain some with its next tick
RATE = 0.01  # of the averages over a venue's changes and over blocks
OUTLIER = 3.0  # one block's squared error counts as at most this many usual ones


class Consensus(NamedTuple):
    price: float
    plain_mean: float  # of the trusted venues' last ticks, one vote each: "the market"
    imbalance: float  # of their books


@inlined
def _tolerance(state: Record) -> float:
    return TOLERANCE * math.sqrt(state.volatility.steady)


@inlined
def _aligned(venue: Record) -> float:
    return float(venue.price - venue.offset)


@inlined
def _leeway(venue: Record) -> float:
    """How far from its price the venue itself would not be surprised to find the market."""
    return float(book.half_spread(venue.book) if book.is_in_force(venue.book) else venue.trades.path.typical)


@inlined
def _votes(venue: Record, time: float) -> bool:
    return bool(venue.ticks > 0 and time - venue.time < SILENT)


@inlined
def share_of(venue: Record) -> float:
    """How much of a change in the venue's price is expected to reach the consensus."""
    return float(max(venue.weight, LEAST_SHARE))


@inlined
def is_joining(state: Record, venue: Record) -> bool:
    return bool(state.feed.venues > 1 and venue.settled < JOINING_TICKS)


@compiled
def nearest_distance(state: Record, own: Record, price: float, filtered: float) -> float:
    """From a price, already less its venue's offset, to the filtered one or any that a venue stands by."""
    distance = min(abs(price - filtered), max(abs(price - _aligned(own)) - book.half_spread(own.book), 0.0))
    for i in range(int(state.feed.venues)):
        venue = venue_at(state, i)
        if venue.ticks > 0 and not venue.outvoted:
            distance = min(distance, abs(price - _aligned(venue)))
    return distance


@inlined
def take_price(venue: Record, time: float, observed: float, price: float) -> None:
    if venue.ticks == 0:
        venue.changed_at = time
    elif change(venue.price, price) != 0:
        venue.changes += 1
        gap = min(time - venue.changed_at, SILENT + FADE_GAPS * venue.change_gap)
        venue.change_gap = toward(venue.change_gap, gap, max(RATE, 1 / venue.changes))
        venue.changed_at = time
    venue.ticks += 1
    venue.time, venue.observed, venue.price = time, observed, price
    venue.priced_at = venue.book.time if book.is_in_force(venue.book) else time


@compiled
def _learn_offset(state: Record, own: Record, dt: float, company: float) -> None:
    """`company` is the freshness of the freshest other venue. Alone, a venue has no offset to learn."""
    distance, tolerance = _aligned(own) - state.core.price, _tolerance(state)
    if is_joining(state, own):
        agrees = abs(distance) < tolerance or state.feed.first_moves < FIRST_MOVES
        own.settled = own.settled + 1 if agrees and state.core.count >= OPENING_TICKS else 0.0
        own.offset += distance
        return
    dt = min(dt, OFFSET_RATE * OFFSET_SECONDS)
    own.offset_seconds = min(own.offset_seconds + dt, OFFSET_SECONDS)
    rate = company * dt / (own.offset_seconds + TINY) * (OUTVOTED_PACE if own.outvoted else 1.0)
    tightness = 1 / (1 + (book.half_spread(own.book) / (WIDE * tolerance + TINY)) ** 2)
    own.offset += rate * tightness * clipped(distance, LASTING * tolerance / 2)


@inlined
def _sets_level(state: Record, venue: Record, time: float) -> bool:
    has_joined = not is_joining(state, venue) or state.core.count < OPENING_TICKS
    return bool(venue.ticks > 0 and time - venue.time < GONE and has_joined)


@compiled
def _median_offset(state: Record, time: float) -> float:
    """The mean of the two middle ones, found by counting. With none to count, it stays as it was."""
    middles, count = 0.0, 0
    for i in range(int(state.feed.venues)):
        venue, below, count = venue_at(state, i), 0, 0
        for j in range(int(state.feed.venues)):
            other = venue_at(state, j)
            if _sets_level(state, other, time):
                count += 1
                below += other.offset < venue.offset or (other.offset == venue.offset and j < i)
        if _sets_level(state, venue, time):
            middles += venue.offset * (1.0 * (below == count // 2) + 1.0 * (below == (count - 1) // 2))
    return middles / 2 if count else float(state.feed.centre)


@compiled
def _is_contradicted(state: Record, venue: Record, time: float) -> bool:
    """By two or more trusted venues, and by more than agree with it. Older prices say less either way.

    Two venues contradict each other if their prices are far apart now, or less far but for some seconds.
    """
    tolerance, against, agreeing = _tolerance(state), 0.0, 0.0
    for i in range(int(state.feed.venues)):
        other = venue_at(state, i)
        if _votes(other, time):
            distance, seconds = abs(_aligned(venue) - _aligned(other)), abs(venue.priced_at - other.priced_at)
            leeway = _leeway(venue) + _leeway(other)
            apart = min(abs(venue.bias - other.bias), distance) - leeway
            lasting = apart > LASTING * tolerance and seconds < BIAS_SECONDS / 2
            sudden = distance > tolerance * (1 + CATCH_UP * seconds) + leeway
            against += (sudden or lasting) and not other.outvoted
            agreeing += (distance < tolerance and not lasting) / (1 + seconds)
    return against > max(agreeing, 1.0)


@compiled
def _vote(state: Record, own: Record, time: float, dt: float) -> None:
    """A venue is trusted again when it is back near the price, or near a trusted venue's newest."""
    tolerance, count = _tolerance(state), int(state.feed.venues)
    near, bias = LASTING * tolerance / 2, clipped(_aligned(own) - state.core.price, tolerance)
    own.bias = toward(own.bias, bias, min(dt / BIAS_SECONDS, BIAS_RATE))
    lowest = highest = state.core.price
    for i in range(count):
        venue = venue_at(state, i)
        if venue.ticks > 0:
            lowest, highest = min(lowest, _aligned(venue)), max(highest, _aligned(venue))
    some_are_apart = highest - lowest > LASTING * tolerance
    for i in range(count):
        venue = venue_at(state, i)
        if venue.ticks > 0 and some_are_apart and _is_contradicted(state, venue, time):
            venue.outvoted = 1.0
        elif venue.outvoted:
            near_price = abs(_aligned(venue) - state.core.price) < near + _leeway(venue)
            near_own = abs(_aligned(venue) - _aligned(own)) + book.half_spread(own.book) < near
            if near_price or (near_own and not own.outvoted and own.priced_at == time):
                venue.outvoted = venue.bias = 0.0


@compiled
def _weigh(state: Record) -> float:
    """Set the weights, and return the weighted mean.

    A weight goes as one over the deviation, not the variance, since the venues' errors are not independent.
    """
    total = shift = 0.0
    for i in range(int(state.feed.venues)):
        venue = venue_at(state, i)
        venue.weight = 0.0
        if venue.ticks > 0 and not venue.outvoted:
            variance = venue.error_var + book.half_spread(venue.book) ** 2 + state.path.typical**2
            venue.weight = venue.freshness / math.sqrt(variance + 1e-200)
            total += venue.weight
            shift += venue.weight * (_aligned(venue) - state.core.price)
    for i in range(int(state.feed.venues)):
        venue_at(state, i).weight /= total + TINY
    return float(state.core.price + shift / (total + TINY))


@compiled
def consensus(state: Record, place: int, time: float, dt: float) -> Consensus:
    """After a tick of the venue at this place, which came `dt` after its last."""
    own = venue_at(state, place)
    if state.feed.venues == 1:
        own.settled = JOINING_TICKS if state.core.count >= OPENING_TICKS else 0
        return Consensus(own.price, own.price, book.imbalance(own.book))
    company = 0.0
    for i in range(int(state.feed.venues)):
        venue = venue_at(state, i)
        stillness = (time - venue.changed_at) / (FADE_SECONDS + FADE_GAPS * venue.change_gap)
        venue.freshness = 1 / (1 + stillness**2)
        if i != place and _votes(venue, time) and not venue.outvoted:
            company = max(company, venue.freshness)
    if company > 0:
        _learn_offset(state, own, dt, company)
    else:
        own.outvoted, own.settled = 0.0, JOINING_TICKS
    state.feed.centre = _median_offset(state, time)
    if state.feed.first_moves >= FIRST_MOVES:
        _vote(state, own, time, dt)
    price, limit = _weigh(state), COUNTED * _tolerance(state)
    votes = shift = imbalance = state.feed.disagreement = 0.0
    for i in range(int(state.feed.venues)):
        venue = venue_at(state, i)
        if venue.weight > 0:
            votes += venue.freshness
            shift += venue.freshness * clipped(venue.observed - venue.offset - price, limit)
            imbalance += venue.weight * book.imbalance(venue.book)
            state.feed.disagreement += (venue.weight * (_aligned(venue) - price)) ** 2
    return Consensus(price, price + shift / (votes + TINY), imbalance)


@compiled
def learn_errors(state: Record, market: float, seconds: float) -> None:
    """At the end of a block: how near was each venue's price at its start to the market now?"""
    for i in range(int(state.feed.venues)):
        venue = venue_at(state, i)
        if math.isnan(venue.block_price):
            venue.error_var = state.volatility.steady
        elif venue.weight > 0:
            most = OUTLIER * (venue.error_var + state.volatility.steady)
            square = (market - venue.block_price) ** 2 / seconds
            venue.error_var = toward(venue.error_var, min(square, most), RATE)
        venue.block_price = _aligned(venue)
