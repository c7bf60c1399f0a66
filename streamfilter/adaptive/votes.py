"""How much say each venue has, and the market's scale. Both come from the venues' own ticks alone."""

import math

from streamfilter.adaptive import pace
from streamfilter.adaptive.state import venue_at
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import within

PATIENCE = 7.0  # usual waits without a change. A venue's say then fades, and is gone after as long again
LEAST_WAIT = 0.07  # seconds added to each venue's usual wait
LATE = 15.0  # seconds by which a venue's stamps may trail the others' before its say fades likewise
MINOR = 8.0  # a venue that is this many times slower than the third fastest has less than a full vote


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
    fastest, second, third, latest = math.inf, math.inf, math.inf, -math.inf
    for i in range(count):
        venue = venue_at(state, i)
        latest = max(latest, venue.pace.changed_at) if venue.ticks else latest
    for i in range(count):
        venue = venue_at(state, i)
        age, wait = latest - venue.pace.changed_at, venue.pace.wait
        venue.live = _fading(age, PATIENCE * (wait + LEAST_WAIT)) if venue.ticks else 0.0
        if venue.live > 0:
            third, second = min(third, max(second, wait)), min(second, max(fastest, wait))
            fastest = min(fastest, wait)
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
        slowness = (venue.pace.wait + LEAST_WAIT) / (third + LEAST_WAIT)
        venue.vote = 0.0 if silenced else venue.live * MINOR / max(slowness, MINOR)
