"""One collapsed update of all the venues' clean prices, and of their joint covariance.

All move together with the market, and each wanders a little by itself. A tick observes one of them. Given the
subordinator's increment that is a Kalman step, and the mixture over the proposals becomes one Gaussian.
"""

import math
from typing import NamedTuple

from streamfilter.adaptive.jumps import Posterior
from streamfilter.adaptive.state import venue_at
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import within
from streamfilter.compiled.vectors import WIDTH, load, store

WANDER = 1e-4  # a venue's own variance, as a share of the market's
# A leash is a usual one-minute move long, within these deviations of the move since the venue's last tick.
SHORTEST_LEASH, LONGEST_LEASH = 2.5, 8.0


class Surprise(NamedTuple):
    drift: float  # what the velocity has added since the last update
    innovation: float  # the reading, less its venue's price with that drift
    noise_var: float
    jump_var: float


@compiled
def put(state: Record, place: int, price: float, variance: float) -> None:
    """Set one venue's price, as if nothing were known of its offset from the others."""
    own = venue_at(state, place)
    own.clean, own.covariance[:] = price, 0.0
    for i in range(int(state.feed.venues)):
        venue_at(state, i).covariance[0, place] = 0.0
    own.covariance[0, place] = variance


@inlined
def _is_dragged(venue: Record) -> bool:
    """Whether the move takes a live venue farther from its own last price."""
    return bool(venue.live > 0 and abs(venue.clean + venue.move - venue.last) > abs(venue.clean - venue.last))


@inlined
def _refuses(state: Record, venue: Record) -> bool:
    feed = state.feed
    deviation = math.sqrt(feed.raw_rate * (state.core.time - venue.time) + feed.typical**2)
    leash = within(feed.minute, SHORTEST_LEASH * deviation, LONGEST_LEASH * deviation)
    return bool(_is_dragged(venue) and abs(venue.clean + venue.move - venue.last) > leash)


@compiled
def condition(state: Record, place: int, surprise: Surprise, mix: Posterior) -> None:
    """With S₀ the innovation's variance before the market's move, and aⱼ = S₀ − Cⱼ,own, venue j's gain is
    1 − aⱼ/S. Only S depends on the jump, so the mean and covariance need just two moments of 1/S.

    A venue refuses a move that would drag it off its leash, until a tick of its own shows that move. No venue
    whose last word is older still is then dragged either.
    """
    own, count, minute = venue_at(state, place), int(state.feed.venues), state.feed.minute
    known_var, refused_at = own.covariance[0, place] + surprise.noise_var, -math.inf
    shrink = mix.precision - surprise.innovation**2 * mix.precision_var
    low, high = known_var - load(own.covariance, 0, 0), known_var - load(own.covariance, 0, WIDTH)
    for i in range(count):
        venue = venue_at(state, i)
        row, common = venue.covariance, venue.covariance[0, place]
        factor = 1 - (known_var - common) * shrink
        store(row, 0, 0, load(row, 0, 0) - common + factor * low)
        store(row, 0, WIDTH, load(row, 0, WIDTH) - common + factor * high)
        row[0, i] = max(row[0, i], 1e-9 * surprise.noise_var) + WANDER * surprise.jump_var
        venue.move = surprise.drift + surprise.innovation * (1 - (known_var - common) * mix.precision)
        if i != place and venue.parted_at == math.inf and _refuses(state, venue):
            refused_at = max(refused_at, venue.pace.changed_at)
    for i in range(count):
        venue = venue_at(state, i)
        if i == place:
            venue.clean = within(venue.clean + venue.move, venue.last - minute, venue.last + minute)
        elif venue.parted_at < math.inf or (venue.pace.changed_at <= refused_at and _is_dragged(venue)):
            venue.covariance[0, i] += min(abs(venue.move), minute) ** 2
        else:
            venue.clean += venue.move
