"""A symbol's filter, treated as the `event` column of a record of the daemon's says.

Before its row, "reset" starts the filter afresh, "mark" keeps a copy, and "rewind" goes back to that copy.
"forget" and a JSON list of venues takes those out of the filter, and then keeps a copy.
"""

import copy
from collections.abc import Callable, Iterator, MutableMapping
from typing import Any

import msgspec
import numpy as np

from streamfilter.errors import TickError, TooManyVenuesError
from streamfilter.files.chunks import TICK_FIELDS, Chunk, Rows, lacks, take
from streamfilter.filter import Filter, forget_venue, zeros_of
from streamfilter.placeholders import clear_placeholders

EVENTS = ("reset", "mark", "rewind", "forget")


class Replay:
    """`filters[symbol]` is kept up to date, since an event can put another filter in its place."""

    def __init__(self, filters: MutableMapping[Any, Filter], symbol: Any, new: Callable[[], Filter]) -> None:
        self._filters, self._symbol, self._new = filters, symbol, new
        self._marked: Filter | None = None
        if symbol not in filters:
            filters[symbol] = new()

    @property
    def current(self) -> Filter:
        return self._filters[self._symbol]

    def copy(self) -> "Replay":
        twin = Replay({self._symbol: copy.copy(self.current)}, self._symbol, self._new)
        twin._marked = self._marked
        return twin

    def apply(self, event: str | None) -> Filter:
        kind, _, venues = (event or "").partition(" ")
        if kind == "reset":
            self._filters[self._symbol] = self._new()
        elif kind == "rewind" and self._marked is not None:
            self._filters[self._symbol] = copy.copy(self._marked)
        elif kind in ("mark", "forget"):
            try:
                for venue in msgspec.json.decode(venues or "[]", type=list[str]):
                    forget_venue(self.current, venue)
            except msgspec.DecodeError:
                raise TickError(f"the event {event!r} is damaged: it should list venues") from None
            self._marked = copy.copy(self.current)
        return self.current

    def takes(self, row: dict[str, Any]) -> bool:
        """Filter one row, unless the filter has no place for its venue."""
        try:
            self.apply(row.get("event")).update(**{name: row[name] for name in TICK_FIELDS if name in row})
        except TooManyVenuesError:
            return False
        return True

    def parts(self, chunk: Chunk, rows: Rows) -> Iterator[tuple[Filter, Chunk]]:
        """The ticks in the symbol's rows, cut at each event, with the filter that each part meets."""
        ticks = {name: chunk[name] for name in TICK_FIELDS if name in chunk}
        if "event" not in chunk:
            yield self.current, take(ticks, rows)
            return
        events = chunk["event"][rows]
        starts = [0, *filter(None, np.flatnonzero(events).tolist())]
        for start, part in zip(starts, np.split(rows, starts[1:]), strict=True):
            tracker = self.apply(events[start])
            yield tracker, _as_taken(take(ticks, part), tracker)


def _as_taken(recorded: Chunk, tracker: Filter) -> Chunk:
    """A record has ticks as they came. Each was filtered, so one that is all placeholders was taken whole."""
    real, _ = clear_placeholders(recorded, copy.copy(zeros_of(tracker)))
    is_whole = lacks(real, "price", "bid", "ask")
    return recorded | {name: np.where(is_whole, recorded.get(name, np.nan), real[name]) for name in real}
