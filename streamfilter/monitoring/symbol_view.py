"""What monitoring reads of a symbol. The pipeline's `SymbolState` provides it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import msgspec

from streamfilter.inference.estimate import Estimate, Venue
from streamfilter.monitoring.series import gauge

if TYPE_CHECKING:
    from streamfilter.filter import Filter

_encode = msgspec.json.Encoder().encode


class SymbolView(Protocol):
    """`estimate` and `lag` are the last tick's. `strays` counts since the symbol came into memory.

    `advanced_at` is when a tick last came that was not a mere repeat of an earlier time. `usual_gap` is the
    usual time between ticks, or 0: the history learns it, and the state saves it.
    """

    symbol: str
    seq: int
    estimate: Estimate | None
    advanced_at: float
    lag: float
    strays: int
    usual_gap: float
    filter: "Filter"

    @property
    def venues(self) -> Mapping[str, Venue]: ...

    def feed_time(self, now: float) -> float:
        """The feed's present, when the machine's clock says `now`."""

    def message(self) -> bytes:
        """The last estimate, as it was published."""


SymbolViews = Mapping[str, SymbolView]
"""Another thread may change it, so iterate only over a copy: `list(symbols.values())`."""

Saved = Callable[[str], SymbolView | None]
"""Reads a symbol that has expired from memory, and leaves it where it is."""


@dataclass(slots=True)
class VenueView:
    """A `Venue` with its name, and with the seconds since its last tick."""

    venue: str
    offset: float = gauge("venue_offset", "How far the venue's prices lie above the filtered price.")
    weight: float = gauge("venue_weight", "The venue's share in the filtered price.")
    age: float = gauge("venue_age_seconds", "Time since the venue's last tick of the symbol.")
    outvoted: bool = gauge("venue_outvoted", "1 while the venue disagrees with the rest, and is ignored.")


def venues_of(state: SymbolView, now: float) -> list[VenueView]:
    """Empty unless there are several, since a lone venue has nothing to be compared with."""
    venues = state.venues
    if len(venues) < 2:
        return []
    # Ticks' own times are compared only with each other, since a replayed feed's are far from the clock.
    newest = max(venue.time for venue in venues.values())
    return [
        VenueView(
            name, venue.offset, venue.weight, now - state.advanced_at + (newest - venue.time), venue.outvoted
        )
        for name, venue in venues.items()
    ]


def encode_message(symbol: str, seq: int, estimate: Estimate) -> bytes:
    """An estimate as JSON, after `symbol` and `seq`."""
    return b'{"symbol":%b,"seq":%d,%b' % (_encode(symbol), seq, _encode(estimate)[1:])
