"""Judge a tick against its symbol's past: stamps in the future, duplicates, lateness and stray zeros."""

import math
from collections.abc import Collection

from msgspec import Struct, field

from connectors.drops import Drop, Reason
from connectors.tick import Tick
from streamfilter.inference.ticks import MOST_VENUES
from streamfilter.pipeline.timeline import Timeline
from streamfilter.pipeline.trade_ids import TradeIds

# A price of zero is believed within this many of the symbol's last price changes.
_STEPS_TO_ZERO = 3


class VenueHistory(Struct, gc=False):
    """One venue of one symbol. `name` is the filter's name for it, and `latest` is its latest stamp.

    `is_source` tells that its ticks name no venue, so that it goes by the name of their source.
    """

    name: str
    is_source: bool
    latest: float = -math.inf
    ids: TradeIds = field(default_factory=TradeIds)


class Admission(Struct, gc=False):
    """One symbol's memory. `price` is the last price observed, and `step` is its last change."""

    venues: dict[str, VenueHistory] = field(default_factory=dict)
    timeline: Timeline = field(default_factory=Timeline)
    price: float = math.nan
    step: float = math.nan
    been_negative: bool = False

    def latest(self, venue: str) -> float:
        """The venue's latest stamp. For one that is new, it is the symbol's."""
        return self.venues[venue].latest if venue in self.venues else self.timeline.time

    def new_venue(self, name: str, is_source: bool, sources: Collection[str]) -> VenueHistory | None:
        """A history for a name that is not in `venues`, or None if there is no room for one.

        A symbol's only source may have been renamed, or moved to another URL. The new name then takes over
        its history. So does the first venue to feed a state of format 1, which knew no venues.
        """
        venues = self.venues
        if len(venues) == 1:
            ((old_name, old),) = venues.items()
            if not old_name or (is_source and old.is_source and old_name not in sources):
                old.is_source = is_source
                self.venues = {name: old}
                return old
        if len(venues) == MOST_VENUES:
            return None
        is_taken = any(venue.name == name for venue in venues.values())
        return VenueHistory(f"{name} (2)" if is_taken else name, is_source)

    def judge(
        self, tick: Tick, venue: VenueHistory, arrival: float, late: float, future: float
    ) -> Drop | None:
        """None if the tick may be filtered. `late` and `future` are the limits of those names."""
        time, timeline = tick.time, self.timeline
        # Stamps that carry on from earlier ones are sound, whatever the machine's clock says.
        if time - arrival > future and time - timeline.expected(arrival) > future:
            ahead = f"{time - arrival:.0f} s ahead of its arrival"
            return Drop(Reason.FUTURE, f"{tick.symbol}: stamped {ahead}, over limits.future")
        if tick.id is not None and venue.ids.is_repeat(tick, tick.id, venue.latest):
            return Drop(Reason.DUPLICATE, f"{tick.symbol}: trade {tick.id} was seen before")
        if venue.latest - time > late and self._is_late(tick, venue, arrival, late):
            return too_late(tick, venue.latest)
        if tick.price == 0.0 and not self._can_be_zero():
            return Drop(Reason.BAD_PRICE, f"{tick.symbol}: a price of 0, from a symbol that was not near it")
        return None

    def accept(self, venue: VenueHistory, tick: Tick, time: float, price: float, arrival: float) -> None:
        """The tick was filtered at `time`, and `price` was observed."""
        timeline = self.timeline
        if time >= timeline.time:
            timeline.time, timeline.arrival = time, arrival
        if time > venue.latest and not tick.undated:
            venue.latest = time
        if price != self.price:
            self.step = price - self.price
            self.price = price
            if price < 0.0:
                self.been_negative = True

    def forget_after(self, time: float) -> None:
        for venue in self.venues.values():
            venue.latest = min(venue.latest, time)

    def _is_late(self, tick: Tick, venue: VenueHistory, arrival: float, late: float) -> bool:
        """A stamp that ran ahead of the clock, or that this tick proves wrong, makes nothing late."""
        if tick.undated or arrival - tick.time <= late:
            return False
        return self.timeline.refuted_leap(tick, arrival, venue.latest) is None

    def _can_be_zero(self) -> bool:
        """Feeds write 0 for "no price", but a spread or a power price can truly pass through it."""
        return self.been_negative or abs(self.price) <= _STEPS_TO_ZERO * abs(self.step)


def too_late(tick: Tick, latest: float) -> Drop:
    behind = f"{latest - tick.time:.3f} s before the latest tick"
    return Drop(Reason.LATE, f"{tick.symbol}: stamped {behind}, over limits.late")
