"""The first ticks. Until prices have moved a few times their scale is unknown, so none is doubted."""

import math

from streamfilter.adaptive import median, pace, path, velocity, volatility
from streamfilter.adaptive.reading import Reading, is_sound
from streamfilter.adaptive.state import venue_at
from streamfilter.compiled.compiler import also_compiled, compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import change, within
from streamfilter.inference.core import Verdict, set_belief, unforeseen
from streamfilter.inference.motion import Belief

FIRST_MOVES = 3  # a bad first or second tick makes two large moves, so the least of three is a sound scale
# Seconds for each first move. Quicker ones were probably one sweep, and a slower feed was shut meanwhile.
QUICKEST, SLOWEST = 0.1, 60.0


@inlined
def is_over(state: Record) -> bool:
    return bool(state.feed.first_moves >= FIRST_MOVES)


@also_compiled
def begin(state: Record, move: float, seconds: float) -> None:
    """Start to filter a feed whose changes are about this large, and take so many seconds."""
    feed = state.feed
    feed.first_moves, feed.usual_repeats, feed.price_var = FIRST_MOVES, 1.0, move**2
    feed.typical, feed.raw_rate = move, move**2 / seconds
    feed.minute = math.sqrt(pace.BOUNCE * move**2 + 60 * feed.raw_rate)
    path.begin(state.path, feed.price, move)
    volatility.begin(state.volatility, move**2, seconds)
    state.fair_price.trade_average = feed.price


@also_compiled
def begin_venue(feed: Record, venue: Record, place: int) -> None:
    pace.begin(venue.pace, feed.time, feed.typical, feed.raw_rate / feed.typical**2)
    venue.minute, venue.covariance[0, place] = feed.minute, feed.price_var


@compiled
def take(state: Record, place: int, read: Reading) -> Verdict:
    core, feed, venue, now = state.core, state.feed, venue_at(state, place), state.core.time
    expected = venue.last if venue.ticks else math.nan
    if venue.ticks and not is_sound(read):
        return unforeseen(read.observed, expected)
    move = abs(change(expected, read.observed))
    if move > 0:
        feed.first_moves += 1
        feed.typical = move if feed.first_moves == 1 else min(move, feed.typical)
    if core.count == 0:
        feed.start = now
    venue.ticks, venue.time, venue.live, venue.vote = venue.ticks + 1, now, 1.0, 1.0
    venue.last = venue.clean = read.observed
    feed.time = feed.changed_at = feed.sound_at = now
    median.take(state)
    state.verdict.backers = feed.venues
    if is_over(state):
        begin(state, feed.typical, within((now - feed.start) / FIRST_MOVES, QUICKEST, SLOWEST))
        for i in range(int(feed.venues)):
            begin_venue(feed, venue_at(state, i), i)
        driving_var = velocity.driving_variance(state.velocity, state.volatility.steady)
        stationary_var = driving_var / (-2 * velocity.theta(state.velocity))
        set_belief(core, Belief(feed.price, 0.0, feed.price_var, 0.0, stationary_var))
    return unforeseen(read.observed, expected)
