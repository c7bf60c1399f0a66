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


@compiled
def _steps_away(state: Record, own: Record, read: Reading, price: float, expected: float) -> float:
    """From the nearest price that is no surprise: the filter's, the quote's or any live venue's last."""
    distance, seconds = (
        min(abs(price - expected), abs(price - own.last)),
        state.core.time - state.feed.sound_at,
    )
    if is_quoted(state.quoting, state.core.time) and not read.is_quote:
        # Had the market moved in the meantime, its quote would have.
        distance, seconds = min(distance, abs(price - own.basis - state.quoting.mid)), 0.0
    for i in range(int(state.feed.venues)):
        venue = venue_at(state, i)
        if venue.live > 0:
            distance = min(distance, abs(price - venue.last))
    return distance / pace.usual_step(own.pace, seconds)


@inlined
def _believe(state: Record, venue: Record, read: Reading, price: float, step: float, stamp: float) -> None:
    feed, now, changed = state.feed, state.core.time, read.changed or not venue.ticks
    if not venue.ticks:
        pace.begin(venue.pace, now, feed.typical, feed.raw_rate / feed.typical**2)
    elif changed:
        pace.learn(venue.pace, now, step)
    venue.ticks, venue.time, venue.last, venue.lag = venue.ticks + 1, now, price, now - stamp
    feed.repeats += 1
    if changed:
        run = min(feed.repeats, MOST_RUN * feed.usual_repeats)
        feed.usual_repeats = toward(feed.usual_repeats, run, max(REPEAT_RATE, 1 / (feed.ticks + 2)))
        feed.changed_at, feed.repeats, sensor_of(venue, read).venue_changes = now, 0.0, venue.pace.changes
    votes.weigh(state)
    if changed:
        votes.measure(state, venue)


@compiled
def judge(state: Record, venue: Record, read: Reading, expected: float, stamp: float) -> Judgement:
    price, doubt, feed = within(expected, read.low, read.high), venue.doubt, state.feed
    if price == expected and not is_sound(read):
        # It says nothing new. Its `stray` still tells a subscriber whether `observed` is near the price.
        steps = abs(read.observed - expected) / math.sqrt(feed.raw_rate + pace.BOUNCE * feed.typical**2)
        return Judgement(price, strays.odds_of(state.tails, steps), False)
    # A gap says nothing of the venue's pace, but the steps among the ticks that showed it do.
    odds, step = 0.0, change(venue.last, price)
    if doubt.held and abs(price - doubt.latest) < abs(step):
        step = change(doubt.latest, price)
    if venue.ticks and not feed.gaussian:
        odds = strays.weigh(
            doubt, state.tails, venue.last, price, _steps_away(state, venue, read, price, expected)
        )
    if odds <= 1:
        _believe(state, venue, read, price, step, stamp)
    return Judgement(price, odds, odds <= 1)
