"""All that is kept for one symbol, and for its venues."""

import math
from collections.abc import Collection
from typing import Any, Final, Self

import msgspec

from streamfilter.filter import Filter, forget_venue
from streamfilter.inference.estimate import Venue
from streamfilter.inference.ticks import MOST_VENUES
from streamfilter.monitoring.symbol_view import encode_message
from streamfilter.pipeline.saved_state import (
    SavedState,
    SymbolHistory,
    VenueHistory,
    decode_state,
    encode_state,
)
from streamfilter.pipeline.timeline import Leap, Timeline

# What befell a filter just before a tick, as a record notes it. It was replaced by a new one, a copy of it
# was kept, or it was replaced by that copy. Or it forgot the venues that follow in JSON, and a copy was kept.
RESET: Final = "reset"
MARK: Final = "mark"
REWIND: Final = "rewind"
FORGET: Final = "forget "


class SymbolState(SymbolHistory, kw_only=True):
    """A symbol in memory. The fields that this class adds are not saved, but for the filter."""

    symbol: str
    filter: Filter
    saved_seq: int = 0  # the `seq` that the store has
    strays: int = 0
    sources: Collection[str] | None = None  # those of the config that it has caught up with
    resumed_at: float = -math.inf  # the filter's time when it was restored
    resumed_ties: int = 0  # how many of the ticks at that time a file has yet to pass

    @classmethod
    def restored(cls, symbol: str, tracker: Filter, saved: SavedState) -> Self:
        return cls(
            symbol=symbol,
            filter=tracker,
            saved_seq=saved.seq,
            resumed_at=saved.timeline.time,
            resumed_ties=saved.timeline.ties,
            **_history(saved),
        )

    def to_bytes(self) -> bytes:
        tracker = self.filter.to_bytes() if self.filter.count else None
        return encode_state(SavedState(filter=tracker, **_history(self)))

    def message(self) -> bytes:
        """The last estimate as JSON, after `symbol` and `seq`."""
        assert self.estimate is not None
        return encode_message(self.symbol, self.seq, self.estimate)

    @property
    def venues(self) -> dict[str, Venue]:
        """The filter's venues, under the names that their ticks now come by."""
        names = {venue.name: name for name, venue in list(self.histories.items())}
        return {names.get(name, name): venue for name, venue in self.filter.venues.items()}

    def latest(self, venue: str) -> float:
        """The venue's latest stamp. For one that is new, it is the symbol's."""
        return self.histories[venue].latest if venue in self.histories else self.timeline.time

    def feed_time(self, now: float) -> float:
        """The feed's present, when the machine's clock says `now`."""
        return self.timeline.expected(now)

    def had_before_resuming(self, time: float) -> bool:
        """Ask once for each tick of a file. One that is read again gives the same ticks at each time."""
        if time == self.resumed_at:
            self.resumed_ties -= 1
            return self.resumed_ties >= 0
        return time < self.resumed_at

    def follow_clock_step(self, seconds: float) -> None:
        """The machine's clock was set forward by so much, or back if it is negative."""
        self.arrival += seconds
        self.advanced_at += seconds
        self.timeline.follow_clock_step(seconds)

    def reset(self, fresh: Filter) -> None:
        """Carry on with a filter that has seen no tick."""
        _start_afresh(self)
        self.filter, self.saved_seq, self.resumed_at = fresh, -1, -math.inf

    def rewind(self, leap: Leap, before: Filter) -> None:
        """Go back to the filter from before a stamp that proved wrong."""
        self.filter = before
        # An event that still waits tells that no tick was filtered since the copy was made.
        self.event = self.event or (RESET if leap.filter is None else REWIND)
        self.timeline.rewind(leap)
        _forget_stamps_after(self, leap.time_before)

    def new_history(self, venue: str | None, source: str, sources: Collection[str]) -> VenueHistory:
        """A history for a tick that has none. It is kept only if `add_history` follows.

        A symbol's only source may have been renamed, or moved to another URL. The new name then takes over
        its history. So does the first venue to feed a state of format 1, which knew no venues.
        """
        name = venue or source
        if len(self.histories) == 1:
            ((old_name, old),) = self.histories.items()
            if not old_name or (not venue and old_name == old.source and old_name not in sources):
                self.histories, old.source = {name: old}, source
                return old
        is_taken = any(history.name == name for history in self.histories.values())
        return VenueHistory(f"{name} (2)" if is_taken else name)

    def add_history(self, name: str, history: VenueHistory) -> None:
        """The filter has taken this venue's first tick, perhaps in the place of a dead venue."""
        self.histories[name] = history
        if len(self.histories) > MOST_VENUES:
            kept = self.filter.venues
            self.histories = {name: each for name, each in self.histories.items() if each.name in kept}

    def keep_to_sources(self, sources: Collection[str]) -> None:
        """Forget the venues of sources that were removed. If all were, the feed has only been renamed.

        With no `sources`, the config's have yet to start.
        """
        gone = [
            name
            for name, history in self.histories.items()
            if history.source and history.source not in sources and name not in sources
        ]
        if sources and 0 < len(gone) < len(self.histories):
            if self.event is not None or self.timeline.leap is not None:
                return  # A tick is recorded with one event, so this waits for the next.
            names = [self.histories.pop(name).name for name in gone]
            for name in names:
                forget_venue(self.filter, name)
            self.event = FORGET + msgspec.json.encode(names).decode()
        self.sources = sources

    def follow_mark(self, event: str, time: float) -> None:
        """Keep a copy of the filter, as a record says was done, after forgetting any venues that it lists."""
        if event.startswith(FORGET):
            for name in msgspec.json.decode(event.removeprefix(FORGET), type=list[str]):
                forget_venue(self.filter, name)
                self.histories.pop(name, None)
        # Only the record can go back to it: no live tick that follows may refute it.
        self.timeline.mark(time, self.filter, tolerance=math.inf)
        self.event = self.event or event


def reset_saved(symbol: str, data: bytes) -> bytes:
    """What `SymbolState.reset` does, done to the saved bytes. Raises CheckpointError."""
    saved = decode_state(symbol, data)
    _start_afresh(saved)
    saved.filter = None
    return encode_state(saved)


def _start_afresh(state: SymbolHistory) -> None:
    """Only `seq` and the venues' trade ids go on."""
    state.estimate, state.event, state.timeline = None, RESET, Timeline()
    _forget_stamps_after(state, -math.inf)


def _forget_stamps_after(state: SymbolHistory, time: float) -> None:
    for history in state.histories.values():
        history.latest = min(history.latest, time)


def _history(state: SymbolHistory) -> dict[str, Any]:
    return {name: getattr(state, name) for name in SymbolHistory.__struct_fields__}
