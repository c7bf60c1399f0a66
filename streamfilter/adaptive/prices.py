"""One collapsed update of all the venues' clean prices, and of their joint covariance.

All move together with the market, and each wanders a little by itself. A tick observes one of them. Given the
subordinator's increment that is a Kalman step, and the mixture over the proposals becomes one Gaussian.
"""

import math

from streamfilter.adaptive.jumps import Posterior
from streamfilter.adaptive.state import venue_at
from streamfilter.compiled.compiler import compiled
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import within
from streamfilter.compiled.vectors import WIDTH, load, store

WANDER = 1e-4  # a venue's own variance, as a share of the market's
LEASH = 8.0  # deviations of the move since a venue's last tick, but at most a usual one-minute move


@compiled
def put(state: Record, place: int, price: float, variance: float) -> None:
    """Set one venue's price, as if nothing were known of its offset from the others."""
    own = venue_at(state, place)
    own.clean, own.covariance[:] = price, 0.0
    for i in range(int(state.feed.venues)):
        venue_at(state, i).covariance[0, place] = 0.0
    own.covariance[0, place] = variance


@compiled
def condition(
    state: Record,
    place: int,
    drift: float,
    innovation: float,
    noise_var: float,
    moved_var: float,
    mix: Posterior,
) -> None:
    """With S₀ the innovation's variance before the market's move, and aⱼ = S₀ − Cⱼ,own, venue j's gain is
    1 − aⱼ/S. Only S depends on the jump, so the mean and covariance need just two moments of 1/S.

    A move that would drag a live venue off its leash is not that venue's, until a tick of its own shows it.
    """
    own, count, feed = venue_at(state, place), int(state.feed.venues), state.feed
    known_var, shrink = (
        own.covariance[0, place] + noise_var,
        mix.precision - innovation**2 * mix.precision_var,
    )
    low, high = known_var - load(own.covariance, 0, 0), known_var - load(own.covariance, 0, WIDTH)
    for i in range(count):
        venue = venue_at(state, i)
        rest = known_var - venue.covariance[0, place]
        factor = 1 - rest * shrink
        store(venue.covariance, 0, 0, load(venue.covariance, 0, 0) + (rest - known_var) + factor * low)
        store(
            venue.covariance, 0, WIDTH, load(venue.covariance, 0, WIDTH) + (rest - known_var) + factor * high
        )
        venue.covariance[0, i] = max(venue.covariance[0, i], 1e-9 * noise_var) + WANDER * moved_var
        move = drift + innovation * (1 - rest * mix.precision)
        unseen_var = feed.raw_rate * (state.core.time - venue.time) + feed.typical**2
        leash = min(LEASH * math.sqrt(unseen_var), feed.minute)
        if i == place:
            venue.clean = within(venue.clean + move, venue.last - feed.minute, venue.last + feed.minute)
        elif venue.live == 0 or abs(venue.clean + move - venue.last) < max(
            leash, abs(venue.clean - venue.last)
        ):
            venue.clean += move
        else:
            venue.covariance[0, i] += min(move**2, leash**2)
