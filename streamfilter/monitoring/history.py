"""Each symbol's past estimates, in bounded memory, and the pace of its ticks.

An estimate is kept as a row of packed numbers. That costs less than keeping the object, whose twenty parts
would be freed long after they left the processor's caches.

The symbols share a fixed number of rows equally, and keep them in blocks. When a symbol has used its share,
two of its older blocks become one, with every second row. So the newest ticks are all there, and a chart
still reaches back to the first.
"""

import math
import struct
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import filterfalse, product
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
# filter's time when the tick's burst began. `words` and `venue` are places in WORDS and in `History.venues`.
_COUNTS = {"serial": "q", "seq": "q", "outages": "I", "venue": "H", "words": "B", "venue_count": "B"}
_LAYOUT = _COUNTS | dict.fromkeys(("clock", *NUMBERS), "d")
_ROW = np.dtype([(name, f"={code}") for name, code in _LAYOUT.items()])
_ROW_BYTES = _ROW.itemsize
_COLUMNS = {name: place for place, name in enumerate(_LAYOUT)}
_PACKING = struct.Struct("=" + "".join(_LAYOUT.values()))
_pack, _unpack = _PACKING.pack, _PACKING.unpack_from

_TYPES = get_type_hints(Estimate)
_STATUSES, _TRENDS = get_args(_TYPES["status"]), get_args(_TYPES["trend"])
_REASONS = None, *get_args(get_args(_TYPES["reason"])[0])
WORDS = list(product(_STATUSES, _TRENDS, _REASONS))
"""Every `status`, `trend` and `reason` that an estimate can have."""
IS_DOUBTFUL = np.array([status == "doubtful" for status, _, _ in WORDS])
_PLACES = {
    status: {
        trend: {reason: WORDS.index((status, trend, reason)) for reason in _REASONS} for trend in _TRENDS
    }
    for status in _STATUSES
}

# Held while rows move from a tail to a block, so that a reader meets each of them once.
_CLOSING = threading.Lock()

SILENT_GAPS = 20
"""A symbol that has had no tick for so many of its usual gaps is silent."""

# Ticks within so many seconds are one burst, and count once, or they would make a quiet symbol look busy.
_BURST = 0.5
_GAPS_AVERAGED = 16
_MOST_BLOCKS = 32
# To thin smaller blocks would cost more than to filter their ticks. A share too small for a few such blocks
# loses its oldest rows instead.
_FEWEST_ROWS_THINNED, _FEWEST_BLOCKS_THINNED = 100, 6
_TICKS_BETWEEN_REVIEWS = 20_000
# A feed may make up venues without end. Only so many are remembered by name.
_MOST_VENUE_NAMES = 10_000


class Track:
    """One symbol's rows: `blocks` of them joined together, and then the latest in `tail`.

    `source` gave its last tick. Another thread may read it while ticks are added.
    """

    __slots__ = ("blocks", "clock", "outages", "source", "tail")

    def __init__(self, source: SourceCounts) -> None:
        self.blocks: list[bytes] = []
        self.tail: list[bytes] = []
        self.source = source
        self.clock = -math.inf
        self.outages = 0

    def rows(self, most: int = 0, start: float = -math.inf, end: float = math.inf) -> Rows:
        """The last `most` rows, or all. Those from well before `start` or after `end` may be left out."""
        with _CLOSING:
            blocks, wanted = [*self.blocks, *filter(None, [b"".join(self.tail[:])])], most * _ROW_BYTES
        if most:
            first = len(blocks)
            while first and wanted > 0:
                first -= 1
                blocks[first] = blocks[first][-wanted:]
                wanted -= len(blocks[first])
            blocks = blocks[first:]
        clocks = [_first(block, "clock") for block in blocks]
        within = slice(max(bisect_left(clocks, start - _BURST) - 1, 0), bisect_left(clocks, end) + 1)
        return np.frombuffer(b"".join(blocks[within]), _ROW)

    @property
    def first_time(self) -> float | None:
        with _CLOSING:
            return next((_first(block, "time") for block in self.blocks[:1] + self.tail[:1]), None)

    def close_block(self) -> None:
        with _CLOSING:
            self.blocks.append(b"".join(self.tail))
            self.tail.clear()

    def trim(self, most_bytes: int) -> None:
        """Drop the oldest rows, until the blocks hold no more than `most_bytes`."""
        blocks = self.blocks
        while (excess := sum(map(len, blocks)) - most_bytes) > 0:
            blocks[:1] = [blocks[0][excess:]] if excess < len(blocks[0]) else []

    def thin(self, most_bytes: int, block_bytes: int, serial: int) -> None:
        """Thin the older rows instead. `serial` is the latest row's, of any symbol."""
        blocks = self.blocks
        if max(map(len, blocks), default=0) > 2 * block_bytes:  # They were made for a larger share.
            whole, cut = b"".join(blocks), most_bytes // block_bytes // 2 * block_bytes
            older, newer = whole[:-cut], whole[-cut:]
            while len(older) + len(newer) > most_bytes:
                older = _halved(older)
            whole = older + newer
            blocks[:] = [whole[at : at + block_bytes] for at in range(0, len(whole), block_bytes)]
        while sum(map(len, blocks)) > most_bytes:
            # Of the older half, the two that span the least for their age.
            ages = [serial + 1 - _first(block, "serial") for block in blocks[: len(blocks) // 2 + 2]]
            at = min(range(len(ages) - 2), key=lambda at: ages[at] / ages[at + 2])
            blocks[at : at + 2] = [_halved(blocks[at] + blocks[at + 1])]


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
        self._review_at, self._reviewed_tracks = _TICKS_BETWEEN_REVIEWS, 0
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
                clock = track.clock = state.filter.time or 0.0
            else:
                clock = track.clock = e.time
                if not (usual := state.usual_gap):
                    state.usual_gap = gap if gap < math.inf else 0.0
                elif gap < SILENT_GAPS * usual:
                    state.usual_gap += (gap - usual) / _GAPS_AVERAGED
                elif gap < math.inf:  # One outage must not make outages look usual.
                    state.usual_gap *= 2.0
                    track.outages += 1
        serial, words, tail = self.serial + 1, _PLACES[e.status][e.trend][e.reason], track.tail
        try:
            row = _pack(
                serial, state.seq, track.outages, place, words, e.venue_count, clock,
                e.time, e.observed, e.price, e.price_sd, e.price_lo, e.price_hi,
                e.velocity, e.velocity_sd, e.velocity_lo, e.velocity_hi,
                e.expected, e.expected_lo, e.expected_hi, e.log_likelihood, e.jump, e.stray, e.volatility,
            )  # fmt: skip
        except struct.error:  # What is not yet known is None.
            row = _pack(serial, state.seq, track.outages, place, words, e.venue_count, clock, *_numbers(e))
        tail.append(row)
        self.serial = serial
        if len(tail) >= self._block_rows:
            self._hold_to_share(track)
            self._review_if_due()
        if listener := self.listener:
            listener((serial, state.symbol, state.seq, e))

    def _hold_to_share(self, track: Track) -> None:
        if len(track.tail) >= self._block_rows:
            track.close_block()
        if self._is_thinned:
            track.thin(self._closed_bytes, self._block_rows * _ROW_BYTES, self.serial)
        else:
            track.trim(self._closed_bytes)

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
        share = max(self._most_rows // max(len(self.tracks), 1), 2)
        blocks = min(share // _FEWEST_ROWS_THINNED, _MOST_BLOCKS)
        self._is_thinned = blocks >= _FEWEST_BLOCKS_THINNED
        self._block_rows = share // max(blocks, 2)
        self._closed_bytes = (share - self._block_rows) * _ROW_BYTES

    def _review_if_due(self) -> None:
        """Forget the symbols that have gone, and hold those that have stopped to their present share."""
        if self.serial < self._review_at:
            return
        self._review_at = self.serial + _TICKS_BETWEEN_REVIEWS + len(self._symbols)
        for symbol in list(filterfalse(self._symbols.__contains__, self.tracks)):
            del self.tracks[symbol]
        self._share_out()
        if len(self.tracks) > self._reviewed_tracks:
            for track in self.tracks.values():
                self._hold_to_share(track)
        self._reviewed_tracks = len(self.tracks)


def estimate_of(row: np.void) -> Estimate:
    values = dict(zip(_LAYOUT, row.item(), strict=True))
    numbers: dict[str, Any] = {name: None if math.isnan(values[name]) else values[name] for name in NUMBERS}
    status, trend, reason = WORDS[values["words"]]
    return Estimate(**numbers, status=status, trend=trend, reason=reason, venue_count=values["venue_count"])


def _first(block: bytes, name: str) -> float:
    return float(_unpack(block)[_COLUMNS[name]])


def _halved(block: bytes) -> bytes:
    """The first row, and one of each later pair: a stray, a jump or a doubtful price, if there is one."""
    rows = np.frombuffer(block, _ROW, len(block) // _ROW_BYTES // 2 * 2)
    marked = (np.fmax(rows["stray"], rows["jump"]) > STRAY_ABOVE) | IS_DOUBTFUL.take(rows["words"])
    chosen = np.arange(0, len(marked), 2) + (marked[1::2] > marked[::2])
    chosen[0] = 0
    halved: bytes = np.frombuffer(block, f"V{_ROW_BYTES}").take(chosen).tobytes()
    return halved


def _numbers(estimate: Estimate) -> Iterator[float]:
    return (math.nan if (value := getattr(estimate, name)) is None else value for name in NUMBERS)
