"""Each symbol's past estimates, in bounded memory, and the pace of its ticks.

An estimate is kept as a row of packed numbers. That costs less than keeping the object, whose twenty parts
would be freed long after they left the processor's caches.

The symbols share a fixed number of rows equally. When one has used its share, a stretch of its older half
loses every second row. So the newest ticks are all there, and a chart still reaches back to the first.
"""

import math
import struct
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from itertools import filterfalse, product
from typing import Any, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.metrics import SourceCounts
from streamfilter.monitoring.symbol_view import SymbolView, SymbolViews

Rows = NDArray[Any]

NUMBERS = (
    *("time", "observed", "price", "price_sd", "price_lo", "price_hi"),
    *("velocity", "velocity_sd", "velocity_lo", "velocity_hi", "expected", "expected_lo", "expected_hi"),
    *("log_likelihood", "jump", "stray", "volatility"),
)
# `serial` counts the estimates of all symbols, and `outages` those of this symbol so far. `clock` is the
# filter's time when the tick's burst began. `words` and `venue` are places in WORDS and in `History.venues`.
_LAYOUT = {"serial": "q", "clock": "d", "seq": "q", "outages": "I", "venue": "H", "words": "B"}
_LAYOUT |= {"venue_count": "B"} | dict.fromkeys(NUMBERS, "d")
_ROW = np.dtype([(name, f"={code}") for name, code in _LAYOUT.items()])
_pack = struct.Struct("=" + "".join(_LAYOUT.values())).pack
_serial_and_clock = struct.Struct("=qd").unpack_from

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

# Held while rows are thinned, so that they do not move under a reader in another thread.
_THINNING = threading.Lock()

SILENT_GAPS = 20
"""A symbol that has had no tick for so many of its usual gaps is silent."""

# Ticks within so many seconds are one burst, and count once, or they would make a quiet symbol look busy.
_BURST = 0.5
_GAPS_AVERAGED = 16
# A symbol's rows are thinned in so many stretches. A smaller share would be thinned too often, at a cost
# like that of filtering its ticks, so it loses its older half instead.
_STRETCHES, _SMALLEST_THINNED = 16, 500
_TICKS_BETWEEN_REVIEWS = 20_000
# A feed may make up venues without end. Only so many are remembered by name.
_MOST_VENUE_NAMES = 10_000


class Track:
    """One symbol's rows, `packed`. `source` gave its last tick."""

    __slots__ = ("clock", "outages", "packed", "source")

    def __init__(self, source: SourceCounts) -> None:
        self.packed: list[bytes] = []
        self.source = source
        self.clock = -math.inf
        self.outages = 0

    def rows(self, most: int = 0, start: float = -math.inf, end: float = math.inf) -> Rows:
        """Of the last `most` rows, or of all, at least those from `start` to `end` and one on each side."""
        packed = self.packed
        with _THINNING:
            first = bisect_left(packed, start - _BURST, key=_clock) - 1
            last = bisect_right(packed, end + _BURST, key=_clock)
            chosen = packed[max(first, len(packed) - most if most else 0, 0) : last + 1]
        return np.frombuffer(b"".join(chosen), _ROW)

    @property
    def first_time(self) -> float | None:
        return next(map(_clock, self.packed), None)

    def thin(self, share: int) -> None:
        """In the older half, halve the two neighbouring stretches that span the least for their age."""
        packed = self.packed
        if share < _SMALLEST_THINNED:
            with _THINNING:
                del packed[: -(share // 2)]
        while len(packed) > share:
            size, latest = len(packed) // _STRETCHES, _serial(packed[-1])
            ages = [latest - _serial(row) for row in packed[: len(packed) // 2 + 1 : size]]
            start = size * min(range(len(ages) - 2), key=lambda at: ages[at] / ages[at + 2])
            with _THINNING:
                del packed[start + 1 : start + 2 * size : 2]


class History:
    """About `most_rows` rows at most, of the symbols that are in `symbols`. One thread adds to it.

    `listener`, if set, gets each estimate after its row's serial number, its symbol and its `seq`.
    """

    def __init__(self, symbols: SymbolViews, most_rows: int) -> None:
        self.tracks: dict[str, Track] = {}
        self.venues: dict[str, int] = {}
        self.serial = 0
        self.listener: Callable[[tuple[int, str, int, Estimate]], None] | None = None
        self._symbols = symbols
        self._most_rows = most_rows
        self._review_at = _TICKS_BETWEEN_REVIEWS
        self._share_out()

    def add(self, state: SymbolView, venue: str, source: SourceCounts) -> None:
        """Keep a symbol's new estimate. This runs for every tick, so it is written for speed."""
        e: Any = state.estimate
        try:
            track, place = self.tracks[state.symbol], self.venues[venue]
        except KeyError:
            track = self.tracks.get(state.symbol) or self._new_track(state.symbol, source)
            place = self._place_of(venue)
        track.source, clock = source, track.clock
        if not 0.0 <= (gap := e.time - clock) < _BURST:
            if gap < 0.0:  # The tick is late, or a wrong stamp has been undone.
                clock = state.filter.time or 0.0
                track.clock = min(track.clock, clock)
            else:
                clock = track.clock = e.time
                if not (usual := state.usual_gap):
                    state.usual_gap = gap if gap < math.inf else 0.0
                elif gap < SILENT_GAPS * usual:
                    state.usual_gap += (gap - usual) / _GAPS_AVERAGED
                elif gap < math.inf:  # One outage must not make outages look usual.
                    state.usual_gap *= 2.0
                    track.outages += 1
        serial, words, packed = self.serial + 1, _PLACES[e.status][e.trend][e.reason], track.packed
        try:
            row = _pack(
                serial, clock, state.seq, track.outages, place, words, e.venue_count,
                e.time, e.observed, e.price, e.price_sd, e.price_lo, e.price_hi,
                e.velocity, e.velocity_sd, e.velocity_lo, e.velocity_hi,
                e.expected, e.expected_lo, e.expected_hi, e.log_likelihood, e.jump, e.stray, e.volatility,
            )  # fmt: skip
        except struct.error:  # What is not yet known is None.
            row = _pack(serial, clock, state.seq, track.outages, place, words, e.venue_count, *_numbers(e))
        packed.append(row)
        self.serial = serial
        if len(packed) > self._share:
            track.thin(self._share)
            self._review_if_due()
        if listener := self.listener:
            listener((serial, state.symbol, state.seq, e))

    def _new_track(self, symbol: str, source: SourceCounts) -> Track:
        self._review_if_due()
        track = self.tracks[symbol] = Track(source)
        self._share_out()
        return track

    def _place_of(self, venue: str) -> int:
        """One past the end of `venues` if there is no room for another name."""
        if len(self.venues) < _MOST_VENUE_NAMES:
            self.venues.setdefault(venue, len(self.venues))
        return self.venues.get(venue, _MOST_VENUE_NAMES)

    def _share_out(self) -> None:
        self._share = max(self._most_rows // max(len(self.tracks), 1), 2)

    def _review_if_due(self) -> None:
        """Forget the symbols that have gone, and hold those that have stopped to their present share."""
        if self.serial < self._review_at:
            return
        self._review_at = self.serial + _TICKS_BETWEEN_REVIEWS + len(self._symbols)
        for symbol in list(filterfalse(self._symbols.__contains__, self.tracks)):
            del self.tracks[symbol]
        self._share_out()
        for track in self.tracks.values():
            if len(track.packed) > self._share:
                track.thin(self._share)


def estimate_of(row: np.void) -> Estimate:
    values = dict(zip(_LAYOUT, row.item(), strict=True))
    numbers: dict[str, Any] = {name: None if math.isnan(values[name]) else values[name] for name in NUMBERS}
    status, trend, reason = WORDS[values["words"]]
    return Estimate(**numbers, status=status, trend=trend, reason=reason, venue_count=values["venue_count"])


def _serial(row: bytes) -> int:
    return int(_serial_and_clock(row)[0])


def _clock(row: bytes) -> float:
    return float(_serial_and_clock(row)[1])


def _numbers(estimate: Estimate) -> Iterator[float]:
    return (math.nan if (value := getattr(estimate, name)) is None else value for name in NUMBERS)
