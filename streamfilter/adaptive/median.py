"""The median of the venues' clean prices, and which of them have parted from it.

Whatever has been learned, that median lies among the venues' own prices, so it cannot freeze or run away.
"""

import math

from streamfilter.adaptive.reading import QUOTE_LIFE, is_quoted
from streamfilter.adaptive.state import venue_at
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import clipped, toward, within

# These are in usual one-minute moves.
APART = 4.0  # the largest basis, and how far beyond its basis a venue may be from the median
LEAST_LEAD, MOST_LEAD = 0.3, 8.0  # a venue leads the median by what lies between these

BASIS_SECONDS = 100.0  # the memory of a venue's basis. One tick counts for at most a tenth of it
FIRM = 0.25  # the share of the median with which a venue keeps the price on its side of a split


@inlined
def _leeway(state: Record, venue: Record) -> float:
    """For its basis. One that is not yet known may be of any size that a basis can have."""
    return float(abs(venue.basis) if venue.basis_seconds >= BASIS_SECONDS / 2 else APART * state.feed.minute)


@inlined
def is_apart(state: Record, venue: Record) -> bool:
    return bool(abs(venue.clean - state.feed.median) > APART * state.feed.minute + _leeway(state, venue))


@inlined
def learn_basis(state: Record, venue: Record) -> None:
    seconds = min(state.core.time - venue.basis_at, BASIS_SECONDS / 10) + 1e-3
    venue.basis_at, venue.basis_seconds = state.core.time, min(venue.basis_seconds + seconds, BASIS_SECONDS)
    basis = toward(venue.basis, venue.clean - state.feed.median, seconds / venue.basis_seconds)
    venue.basis = clipped(basis, max(abs(venue.basis), APART * state.feed.minute))


@inlined
def _stance(state: Record, venue: Record) -> float:
    """Trades alone cannot tell a small basis from a run on one side of the spread. A quote can."""
    quoting, now = state.quoting, state.core.time
    room = quoting.spread if is_quoted(quoting, now) and now - venue.quotes.time > QUOTE_LIFE else 0.0
    return within(venue_at(state, int(quoting.place)).clean, venue.clean - room, venue.clean + room)


@inlined
def _share(state: Record, place: int, votes: float) -> float:
    """Of the one vote in the middle, when all are laid out in order of price."""
    own, below, width = venue_at(state, place), 0.0, min(votes, 1.0)
    for i in range(int(state.feed.venues)):
        other = venue_at(state, i)
        below += other.vote * ((other.stance < own.stance) | ((other.stance == own.stance) & (i < place)))
    return float((min(below + own.vote, (votes + width) / 2) - max(below, (votes - width) / 2)) / width)


@inlined
def _lean(state: Record) -> float:
    """When two or more venues are well ahead of the median, the price starts after them before the rest do.

    This is a mean of the leads without the largest on each side, so one venue alone cannot move it.
    """
    feed, votes, total, lowest, highest = state.feed, 0.0, 0.0, 0.0, 0.0
    for i in range(int(feed.venues)):
        venue = venue_at(state, i)
        vote, distance = venue.vote * (1 - venue.outvoted), venue.stance - venue.basis - feed.median
        lead = vote * (
            clipped(distance, MOST_LEAD * feed.minute) - clipped(distance, LEAST_LEAD * feed.minute)
        )
        votes, total, lowest, highest = votes + vote, total + lead, min(lowest, lead), max(highest, lead)
    return float((total - lowest - highest) / (votes - 2)) if votes > 3 else 0.0


@compiled
def take(state: Record) -> None:
    """The median is the mean over the middle vote, so that it does not jump as a venue's vote fades.

    If the venues in that middle are apart, it stays with the one that it was nearest to.
    """
    feed, count, votes = state.feed, int(state.feed.venues), 0.0
    for i in range(count):
        venue = venue_at(state, i)
        votes, venue.stance = votes + venue.vote, _stance(state, venue)
    if votes == 0:
        return
    shift = variance = leeway = 0.0
    low, high, nearest, least = math.inf, -math.inf, 0, math.inf
    feed.low, feed.high = low, high
    for i in range(count):
        venue, share = venue_at(state, i), _share(state, i, votes)
        if share > 1e-9:
            low, high = min(low, venue.stance), max(high, venue.stance)
            feed.low, feed.high = min(feed.low, low, venue.last), max(feed.high, high, venue.last)
            shift, variance = (
                shift + share * (venue.stance - feed.median),
                variance + share * venue.covariance[0, i],
            )
            leeway += _leeway(state, venue)
            cost = abs(venue.stance - feed.median) if share >= FIRM else 1e300 * (1 - share)
            nearest, least = (i, cost) if cost < least else (nearest, least)
    if high - low > APART * feed.minute + leeway:
        low = high = venue_at(state, nearest).stance
        variance = venue_at(state, nearest).covariance[0, nearest]
    feed.median, feed.price_var = within(feed.median + shift, low, high), variance
    if low == high:
        feed.low = feed.high = low
    feed.price = feed.median + _lean(state)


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
