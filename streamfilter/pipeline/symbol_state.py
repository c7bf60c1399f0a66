"""All that is kept for one symbol."""

import math
from typing import Final

from streamfilter.filter import Filter
from streamfilter.inference.estimate import Estimate, Venue
from streamfilter.inference.ticks import MOST_VENUES
from streamfilter.monitoring.symbol_view import encode_message
from streamfilter.pipeline.admission import Admission, VenueHistory
from streamfilter.pipeline.saved_state import SavedState, decode_state, encode_state

# What befell a filter just before a tick, as a record notes it. It was replaced by a new one, a copy of it
# was kept, or it was replaced by that copy.
RESET: Final = "reset"
MARK: Final = "mark"
REWIND: Final = "rewind"


class SymbolState:
    """`seq` counts the symbol's estimates, and `estimate` and `arrival` are the last tick's.

    `event` waits to be recorded with the next tick. The rest is not saved: `saved_seq` is the `seq` that the
    store has, `resumed_at` is the filter's time when it was restored, `venue` gave the last tick, and
    `far_apart` counts changes of venue in a row at which the price jumped.
    """

    __slots__ = (
        "admission",
        "arrival",
        "estimate",
        "event",
        "far_apart",
        "filter",
        "resumed_at",
        "saved_seq",
        "seq",
        "strays",
        "symbol",
        "usual_gap",
        "venue",
    )

    def __init__(self, symbol: str, tracker: Filter, saved: SavedState | None = None) -> None:
        saved = saved or SavedState(tracker.count, None, Admission())
        self.symbol = symbol
        self.filter = tracker
        self.admission = saved.admission
        self.seq = self.saved_seq = saved.seq
        self.estimate: Estimate | None = saved.estimate
        self.arrival = saved.arrival
        self.event = saved.event
        self.resumed_at = -math.inf if tracker.time is None else tracker.time
        self.venue: VenueHistory | None = None
        self.far_apart = self.strays = 0
        self.usual_gap = 0.0

    @property
    def venues(self) -> dict[str, Venue]:
        """The filter's venues, under the names that their ticks now come by."""
        names = {venue.name: name for name, venue in list(self.admission.venues.items())}
        return {names.get(name, name): venue for name, venue in self.filter.venues.items()}

    def message(self) -> bytes:
        """The last estimate as JSON, after `symbol` and `seq`."""
        assert self.estimate is not None
        return encode_message(self.symbol, self.seq, self.estimate)

    def reset(self, fresh: Filter) -> None:
        """Carry on with a filter that has seen no tick."""
        self.filter, self.admission = fresh, _after_reset(self.admission)
        self.estimate, self.venue, self.event = None, None, RESET
        self.saved_seq, self.resumed_at = -1, -math.inf

    def to_bytes(self) -> bytes:
        tracker = None if self.event == RESET else self.filter.to_bytes()
        saved = SavedState(self.seq, tracker, self.admission, self.estimate, self.arrival, self.event)
        return encode_state(saved)


def reset_saved(symbol: str, data: bytes) -> bytes:
    """What `SymbolState.reset` does, done to the saved bytes. Raises CheckpointError."""
    saved = decode_state(symbol, data)
    return encode_state(SavedState(saved.seq, None, _after_reset(saved.admission), event=RESET))


def _after_reset(admission: Admission) -> Admission:
    """Only the venues' trade ids are kept, and not even those if the venues have filled every place."""
    admission.forget_after(-math.inf)
    return Admission(admission.venues if len(admission.venues) < MOST_VENUES else {})
