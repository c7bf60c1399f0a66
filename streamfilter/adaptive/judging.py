"""The second phase: whether a reading is believed as its venue's price, and what say that venue then has."""

import math
from typing import NamedTuple

from streamfilter.adaptive import pace, strays, votes
from streamfilter.adaptive.reading import Reading, is_quoted, is_sound, sensor_of
from streamfilter.adaptive.state import venue_at
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import change, toward, within

REPEAT_RATE, MOST_RUN = 0.005, 40.0  # of the usual run of one price. One run counts as at most so many


class Judgement(NamedTuple):
    price: float  # the point of the reading's range that is nearest to what was expected
    odds: float  # that it is stray
    believed: bool


@inlined
def _running(state: Record, own: Record, price: float) -> float:
    """The size of any run that this tick may be part of: its venue's, or another's since its last tick."""
    running = own.pace.recent
    for i in range(int(state.feed.venues)):
        venue = venue_at(state, i)
        leap = (venue.last - venue.basis) - (own.last - own.basis)
        if venue.leapt_at >= own.time and leap * (price - own.last) > 0:
            running = max(running, abs(leap))
    return float(running)


@inlined
def _odds(state: Record, venue: Record, read: Reading, price: float, expected: float) -> float:
    """Distance is from the nearest price that would be no surprise."""
    now, doubt, share, aligned = state.core.time, venue.doubt, venue.doubt.share, price - venue.basis
    distance = min(abs(price - expected), abs(price - venue.last), abs(aligned - state.feed.median))
    if doubt.ticks:  # the way back stays open until a move is settled
        distance = min(distance, abs(price - doubt.start))
    seconds = now - state.feed.sound_at
    if is_quoted(state.quoting, now) and not read.is_quote:
        # Had the market moved in the meantime, its quote would have.
        outside = abs(aligned - state.quoting.mid) - state.quoting.half_spread
        distance, seconds = min(distance, outside), 0.0
    far = strays.Distance(distance, pace.usual_step(venue.pace, seconds), _running(state, venue, price))
    odds = strays.weigh(doubt, state.tails, venue.last, price, far)
    if doubt.share > share:
        venue.pace.recent = 0.0
    return odds


@inlined
def _believe(state: Record, venue: Record, read: Reading, price: float, step: float, stamp: float) -> None:
    feed, now, changed = state.feed, state.core.time, read.changed or not venue.ticks
    if not venue.ticks:
        pace.begin(venue.pace, now, feed.typical, feed.raw_rate / feed.typical**2)
    elif changed:
        # The way from a quote to a trade is no step of either.
        pace.learn(
            venue.pace, now, step, min(abs(step), abs(read.observed - sensor_of(venue, read).path.last))
        )
    venue.ticks, venue.time, venue.last, venue.lag = venue.ticks + 1, now, price, now - stamp
    venue.leapt_at = now if venue.doubt.ticks else venue.leapt_at
    feed.repeats += 1
    if changed:
        run = min(feed.repeats, MOST_RUN * feed.usual_repeats)
        feed.usual_repeats = toward(feed.usual_repeats, run, max(REPEAT_RATE, 1 / (feed.ticks + 2)))
        feed.changed_at, feed.repeats = now, 0.0
    votes.weigh(state)
    if changed:
        votes.measure(state, venue)


@compiled
def judge(state: Record, venue: Record, read: Reading, expected: float, stamp: float) -> Judgement:
    price, doubt, feed = within(expected, read.low, read.high), venue.doubt, state.feed
    if price == expected and not is_sound(read):
        # It says nothing new. Its `stray` still tells a subscriber whether `observed` is near the price.
        steps = abs(read.observed - expected) / math.sqrt(feed.raw_rate + pace.BOUNCE * feed.typical**2)
        return Judgement(price, strays.odds_of(state.tails, steps) if steps > strays.FAR else 0.0, False)
    step = change(venue.last, price)
    if doubt.ticks:
        # A gap says nothing of the venue's pace, nor does the way back. The steps that follow it do.
        other = change(doubt.first if strays.is_holding(doubt) else doubt.start, price)
        step = other if abs(other) < abs(step) else step
    odds = _odds(state, venue, read, price, expected) if venue.ticks and not feed.gaussian else 0.0
    if odds <= 1:
        _believe(state, venue, read, price, step, stamp)
    return Judgement(price, odds, odds <= 1)
