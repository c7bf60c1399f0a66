"""Which venues have a say, and the price that they amount to: the median of their clean prices.

Whatever has been learned, that median lies among the venues' own prices, so it cannot freeze or run away.
"""

import math

from streamfilter.adaptive import pace
from streamfilter.adaptive.state import venue_at
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import clipped, within

PATIENCE = 7.0  # usual waits without a change. A venue's say then fades, and is gone after as long again
LEAST_PATIENCE = 0.5  # seconds added to that
LATE = 15.0  # seconds by which a venue's stamps may trail the others' before its say fades likewise
MINOR = 8.0  # a venue that is this many times slower than the second fastest has less than a full vote
APART = 8.0  # usual one-minute moves: prices so far apart are no longer one market with a basis
LEAD = 1.0  # usual one-minute moves: a venue that is farther than this from the median may be leading it
LEAN = 1.0
FIRM = 0.25  # the share of the median with which a venue keeps the price on its side of a split


@inlined
def _fading(age: float, patience: float) -> float:
    return within(2 - age / patience, 0.0, 1.0)


@compiled
def _lower_median(state: Record, of_lags: bool) -> int:
    """The place of the live venue whose lag, or else whose usual move, is the median. −1 if none is live."""
    count = int(state.feed.venues)
    for i in range(count):
        own, below, voters = venue_at(state, i), 0, 0
        for j in range(count):
            other = venue_at(state, j)
            if other.live > 0:
                mine, theirs = (own.lag, other.lag) if of_lags else (own.minute, other.minute)
                voters += 1
                below += theirs < mine or (theirs == mine and j < i)
        if own.live > 0 and below == (voters - 1) // 2:
            return i
    return -1


@compiled
def measure(state: Record, own: Record) -> None:
    """The market's scale is its median venue's, so that a minority cannot spoil it."""
    own.minute = math.sqrt(pace.variance_over(own.pace, 60.0))
    place = _lower_median(state, False)
    if place >= 0:
        middle = venue_at(state, place)
        state.feed.typical = middle.pace.typical
        state.feed.minute, state.feed.raw_rate = middle.minute, middle.pace.rate * middle.pace.typical**2


@compiled
def weigh(state: Record) -> None:
    """Set how live each venue is, and its vote. Ages count to the latest change, so a night harms none."""
    count, most_lag, outvoted = int(state.feed.venues), 0.0, 0.0
    fastest, second, latest = math.inf, math.inf, -math.inf
    for i in range(count):
        venue = venue_at(state, i)
        latest = max(latest, venue.pace.changed_at) if venue.ticks else latest
    for i in range(count):
        venue = venue_at(state, i)
        age, wait = latest - venue.pace.changed_at, venue.pace.wait
        venue.live = _fading(age, PATIENCE * wait + LEAST_PATIENCE) if venue.ticks else 0.0
        if venue.live > 0:
            fastest, second = min(fastest, wait), min(second, max(fastest, wait))
            most_lag = max(most_lag, venue.lag)
    usual_lag = venue_at(state, _lower_median(state, True)).lag if most_lag > LATE else most_lag
    for i in range(count):
        venue = venue_at(state, i)
        venue.live *= _fading(venue.lag - usual_lag, LATE)
        outvoted += venue.live * venue.outvoted
    for i in range(count):
        venue = venue_at(state, i)
        # An outvoted venue has no vote by itself. Two of them may be right after all.
        silenced = venue.outvoted and outvoted <= 1
        slowness = (venue.pace.wait + LEAST_PATIENCE / PATIENCE) / (second + LEAST_PATIENCE / PATIENCE)
        venue.vote = 0.0 if silenced else venue.live * MINOR / max(slowness, MINOR)


@compiled
def count(state: Record) -> None:
    """Set the price to the mean over the middle vote, so that it does not jump as a venue's vote fades.

    If the venues in that middle are far apart, the price stays with the one that it was nearest to.
    """
    feed, venues, votes = state.feed, int(state.feed.venues), 0.0
    for i in range(venues):
        votes += venue_at(state, i).vote
    if votes == 0:
        return
    width = min(votes, 1.0)
    start, shift, variance = (votes - width) / 2, 0.0, 0.0
    low, high, nearest, least = math.inf, -math.inf, 0, math.inf
    lowest, highest = low, high
    for i in range(venues):
        own, below = venue_at(state, i), 0.0
        for j in range(venues):
            other = venue_at(state, j)
            below += other.vote if other.clean < own.clean or (other.clean == own.clean and j < i) else 0.0
        share = (min(below + own.vote, start + width) - max(below, start)) / width
        if share > 1e-9:
            low, high, distance = min(low, own.clean), max(high, own.clean), abs(own.clean - feed.median)
            lowest, highest = min(lowest, own.clean, own.last), max(highest, own.clean, own.last)
            shift += share * (own.clean - feed.median)
            variance += share * own.covariance[0, i]
            cost = distance if share >= FIRM else 1e300 * (1 - share)
            if cost < least:
                nearest, least = i, cost
    if high - low > APART * feed.minute:
        chosen = venue_at(state, nearest)
        feed.median = feed.low = feed.high = chosen.clean
        feed.price_var = chosen.covariance[0, nearest]
    else:
        feed.median, feed.low, feed.high, feed.price_var = (
            within(feed.median + shift, low, high),
            lowest if low < high else low,
            highest if low < high else low,
            variance,
        )
    feed.price = feed.median + LEAN * _lean(state)


@compiled
def _lean(state: Record) -> float:
    """When two or more venues are well ahead of the median, the price starts after them before the rest do.

    This is a mean of the leads without the largest on each side, so one venue alone cannot move it.
    """
    feed, votes, total, lowest, highest = state.feed, 0.0, 0.0, 0.0, 0.0
    for i in range(int(feed.venues)):
        venue = venue_at(state, i)
        vote, distance = (
            venue.vote * (1 - venue.outvoted),
            clipped(venue.clean - feed.median, APART * feed.minute),
        )
        lead = vote * (distance - clipped(distance, LEAD * feed.minute))
        votes, total, lowest, highest = votes + vote, total + lead, min(lowest, lead), max(highest, lead)
    return float((total - lowest - highest) / (votes - 2)) if votes > 3 else 0.0


@inlined
def is_apart(state: Record, venue: Record) -> bool:
    return bool(abs(venue.clean - state.feed.median) > APART * state.feed.minute)


@compiled
def note_partings(state: Record, own: Record, changed: bool, now: float) -> None:
    """A venue parts by a tick of its own. It is outvoted once a venue that stayed has moved on without it."""
    stayed = not is_apart(state, own)
    if not stayed:
        own.parted_at = min(own.parted_at, now)
    for i in range(int(state.feed.venues)):
        venue = venue_at(state, i)
        if not is_apart(state, venue):
            venue.parted_at, venue.outvoted = math.inf, 0.0
        elif stayed and changed and venue.parted_at < now:
            venue.outvoted = 1.0
