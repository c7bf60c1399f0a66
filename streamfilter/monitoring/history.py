"""Each symbol's past estimates, in bounded memory, and the pace of its ticks.

An estimate is kept as a row of packed numbers. That costs less than keeping the object, whose twenty parts
would be freed long after they left the processor's caches.

The symbols share a fixed number of rows equally. When one has used its share, the newer half stays whole and
the older half is thinned, the more the older it is. So a chart can always reach back to the first tick.
"""

import math
import struct
from collections.abc import Iterator
from itertools import product
from typing import Any, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.metrics import STRAY_ABOVE, SourceCounts
from streamfilter.monitoring.symbol_view import SymbolView, SymbolViews

Rows = NDArray[Any]

NUMBERS = (
    *("time", "observed", "price", "price_sd", "price_lo", "price_hi"),
    *("velocity", "velocity_sd", "velocity_lo", "velocity_hi", "expected", "expected_lo", "expected_hi"),
    *("log_likelihood", "jump", "stray", "volatility"),
)
# `serial` counts the estimates of all symbols, and `outages` those of this symbol so far. `clock` is the
# filter's time, which a late tick does not set back. `words` and `venue` are places in WORDS and in `venues`.
_COUNTS = {"serial": "q", "seq": "q", "outages": "I", "venue": "H", "words": "B", "venue_count": "B"}
_LAYOUT = _COUNTS | dict.fromkeys(("clock", *NUMBERS), "d")
_ROW = np.dtype([(name, f"={code}") for name, code in _LAYOUT.items()])
_ROW_BYTES = _ROW.itemsize
_pack = struct.Struct("=" + "".join(_LAYOUT.values())).pack

_TYPES = get_type_hints(Estimate)
_STATUSES, _TRENDS = get_args(_TYPES["status"]), get_args(_TYPES["trend"])
_REASONS = None, *get_args(get_args(_TYPES["reason"])[0])
WORDS = list(product(_STATUSES, _TRENDS, _REASONS))
"""Every `status`, `trend` and `reason` that an estimate can have."""
_PLACES = {
    status: {
        trend: {reason: WORDS.index((status, trend, reason)) for reason in _REASONS} for trend in _TRENDS
    }
    for status in _STATUSES
}

SILENT_GAPS = 20
"""A symbol that has had no tick for so many of its usual gaps is silent."""

# Ticks within so many seconds count as one, or a burst would make a quiet symbol look busy.
_BURST = 0.5
_GAPS_AVERAGED = 16
# Thinning a smaller share would cost more than filtering its ticks, so its oldest rows just go.
_FEWEST_THINNED = 400
# A stray, a jump, or the edge of an outage or of a status outlasts its neighbours by this factor of age.
_MARK_WORTH = 16
_TICKS_BETWEEN_REVIEWS = 16_384
# Of the venues that a symbol has had, only so many are remembered by name.
_MOST_VENUE_NAMES = 256


class Track:
    """One symbol's rows. `seq`, `clock` and `source` are its last tick's."""

    __slots__ = ("burst_at", "clock", "outages", "packed", "seq", "source", "venues")

    def __init__(self, source: SourceCounts) -> None:
        self.packed = bytearray()
        self.venues: dict[str, int] = {}
        self.source = source
        self.clock = self.burst_at = -math.inf
        self.seq = self.outages = 0

    def rows(self, count: int | None = None) -> Rows:
        """A copy of the last `count` rows, or of all. Another thread may be adding to them."""
        return np.frombuffer(self.packed[-count * _ROW_BYTES if count else 0 :], _ROW)

    def place_of(self, venue: str) -> int:
        """A new venue's place in `venues`, or one past their end if there is no room for its name."""
        place = len(self.venues)
        if place < _MOST_VENUE_NAMES:
            self.venues[venue] = place
        return place

    def begin_burst(self, state: SymbolView) -> None:
        """Learn from the gap since the last burst. One outage must not make outages look usual."""
        gap, usual, self.burst_at = self.clock - self.burst_at, state.usual_gap, self.clock
        if not 0.0 < gap < math.inf:
            return
        if usual and gap > SILENT_GAPS * usual:
            self.outages += 1
            gap = SILENT_GAPS * usual
        state.usual_gap = usual + (gap - usual) / _GAPS_AVERAGED if usual else gap

    def shrink(self, share: int) -> None:
        """To three quarters of `share` rows."""
        if share < _FEWEST_THINNED:
            del self.packed[: -(1 + share // 2) * _ROW_BYTES]
            return
        end = len(self.packed) - share // 2 * _ROW_BYTES
        older = np.frombuffer(self.packed[:end], _ROW)
        # By the largest power of two that divides a tick's number, so that those left are evenly spaced.
        numbers = older["seq"] - older["seq"][0]
        worth = (numbers & -numbers) * np.where(is_marked(older), _MARK_WORTH, 1) / (self.seq - older["seq"])
        worth[0] = math.inf
        kept = np.sort(np.argpartition(worth, -(share // 4))[-(share // 4) :])
        self.packed[:end] = older.take(kept).tobytes()


class History:
    """At most about `most_rows` rows, of the symbols that are in `symbols`. One thread adds to it."""

    def __init__(self, symbols: SymbolViews, most_rows: int) -> None:
        self.tracks: dict[str, Track] = {}
        self.serial = 0
        self._symbols = symbols
        self._most_rows = self._share = most_rows

    def add(self, state: SymbolView, e: Estimate, venue: str, source: SourceCounts) -> None:
        """This runs for every tick, so it is written for speed."""
        track, seq, clock = self.tracks.get(state.symbol), state.seq, e.time
        # After a failed transaction, ticks are filtered again.
        if track is None or seq <= track.seq:
            track = self.tracks[state.symbol] = Track(source)
            self._share = self._most_rows // len(self.tracks)
        if clock < track.clock:
            clock = state.filter.time or clock
        track.seq, track.clock, track.source = seq, clock, source
        if not 0.0 <= clock - track.burst_at < _BURST:
            track.begin_burst(state)
        if (place := track.venues.get(venue)) is None:
            place = track.place_of(venue)
        serial, words = self.serial + 1, _PLACES[e.status][e.trend][e.reason]
        try:
            # fmt: off
            track.packed += _pack(
                serial, seq, track.outages, place, words, e.venue_count, clock,
                e.time, e.observed, e.price, e.price_sd, e.price_lo, e.price_hi,
                e.velocity, e.velocity_sd, e.velocity_lo, e.velocity_hi,
                e.expected, e.expected_lo, e.expected_hi, e.log_likelihood, e.jump, e.stray, e.volatility,
            )
            # fmt: on
        except struct.error:  # What is not yet known is None.
            track.packed += _pack(
                serial, seq, track.outages, place, words, e.venue_count, clock, *_numbers(e)
            )
        self.serial = serial
        if len(track.packed) > self._share * _ROW_BYTES:
            track.shrink(self._share)
        if not serial % _TICKS_BETWEEN_REVIEWS:
            self._review()

    def _review(self) -> None:
        """Forget the symbols that have gone, and hold those that have stopped to their present share."""
        self.tracks = {symbol: track for symbol, track in self.tracks.items() if symbol in self._symbols}
        self._share = self._most_rows // max(len(self.tracks), 1)
        for track in self.tracks.values():
            if len(track.packed) > self._share * _ROW_BYTES:
                track.shrink(self._share)


def is_marked(rows: Rows) -> NDArray[np.bool_]:
    """Strays, jumps, and the rows on both sides of an outage or of a change of status."""
    statuses = rows["words"] // (len(_TRENDS) * len(_REASONS))
    changes = (rows["outages"][1:] != rows["outages"][:-1]) | (statuses[1:] != statuses[:-1])
    marked: NDArray[np.bool_] = np.fmax(rows["stray"], rows["jump"]) > STRAY_ABOVE
    marked[1:] |= changes
    marked[:-1] |= changes
    return marked


def estimate_of(row: np.void) -> Estimate:
    values = dict(zip(_LAYOUT, row.item(), strict=True))
    numbers: dict[str, Any] = {name: None if math.isnan(values[name]) else values[name] for name in NUMBERS}
    status, trend, reason = WORDS[values["words"]]
    return Estimate(**numbers, status=status, trend=trend, reason=reason, venue_count=values["venue_count"])


def _numbers(estimate: Estimate) -> Iterator[float]:
    return (math.nan if (value := getattr(estimate, name)) is None else value for name in NUMBERS)
