"""One venue's recent trade ids, which tell a tick that is sent again from a new one.

Ids are not unique for ever: they wrap, start again with their publisher, or never change at all. So a tick
is a repeat only if its id, time and values all match an earlier tick's.
"""

import math
import struct
from array import array
from hashlib import blake2b
from zlib import crc32

from msgspec import Struct, field

from connectors.tick import Tick

WINDOW = 512
"""At least so many of a venue's latest ticks with an id are remembered."""

# The low bits of the id, and a checksum of the time and values. Packed, the window takes 4 kB and not 50.
_ENTRY = struct.Struct("<II")
_TRIMMED_BYTES = WINDOW // 4 * _ENTRY.size
_MOST_BYTES = WINDOW * _ENTRY.size + _TRIMMED_BYTES
_LOW_BITS = 0xFFFFFFFF
_MOST_GAPS = 32
_pack_entry = _ENTRY.pack
_pack_values = struct.Struct("<ddd").pack


class TradeIds(Struct, gc=False):
    """Where trades are numbered, every id up to `highest` was seen, but for those in `gaps`."""

    highest: int = -1
    newest: float = -math.inf  # the highest stamp
    window: bytearray = field(default_factory=bytearray)
    trimmed_until: float = -math.inf  # no tick that has left the window had a later stamp
    newest_at_trim: float = math.inf
    inherited: bytes = b""  # the window of a state saved in format 1, kept until `window` has filled
    gaps: list[tuple[int, int]] = field(default_factory=list)  # each is the id before it, and its last id
    counts_by_one: bool = False
    # These notice an id that never changes, on ticks that have no time to tell them apart.
    undated_id: int = -1
    undated_checksum: int = -1
    is_constant: bool = False

    def skip_to(self, trade: int) -> int:
        """Leave a gap from `highest` up to this id, and return how many trades were missed in it.

        That is none until two ids have come in a row, since many feeds' ids rise by leaps.
        """
        gaps, before = self.gaps, self.highest
        self.counts_by_one |= before - (gaps[-1][1] if gaps else -1) > 1
        self.highest = trade
        self._replace_gaps(len(gaps), len(gaps), [(before, trade)])
        return trade - before if self.counts_by_one else 0

    def pass_over(self, tick: Tick) -> None:
        """The tick is dropped. It was not missed, and is no repeat if it comes again."""
        if tick.follows is not None and isinstance(tick.id, int) and tick.id > self.highest:
            self.skip_to(tick.id)

    def is_repeat(self, tick: Tick, trade: int | str, latest: float) -> bool:
        """Also remembers the tick. `trade` is its id, and `latest` is its venue's latest time so far."""
        time = 0.0 if tick.undated else tick.time
        if tick.price is None:
            checksum = crc32(_pack_values(time, tick.bid or 0.0, tick.ask or 0.0))
        else:
            checksum = crc32(_pack_values(time, tick.price, tick.size or 0.0))
        short_id = crc32(trade.encode()) if isinstance(trade, str) else trade & _LOW_BITS
        if tick.undated and self._stays_constant(short_id, checksum):
            return False
        entry, window = _pack_entry(short_id, checksum), self.window
        if time > self.newest and not tick.undated:
            self.newest = time
        elif window.rfind(entry) >= 0 or (self.inherited and self._was_inherited(trade)):
            return True
        if tick.follows is not None and isinstance(trade, int):
            if trade > self.highest:
                self.highest = trade
            elif self._is_old_number(tick.follows, trade, math.inf if tick.undated else time, latest):
                return True
        window += entry
        if len(window) >= _MOST_BYTES:
            del window[:_TRIMMED_BYTES]
            self.trimmed_until, self.newest_at_trim = min(self.newest_at_trim, self.newest), self.newest
            self.inherited = b""
        return False

    def _is_old_number(self, follows: int, trade: int, time: float, latest: float) -> bool:
        """Judge a tick that the window lacks, though its id is not the highest yet."""
        is_far_back = trade <= self.highest - WINDOW
        if not (is_far_back and time > latest) and self._fill_gap(follows, trade):
            return False
        # It may have left the window, unless another tick has its id there: then the feed uses ids again.
        if (
            time <= self.trimmed_until
            and time < latest
            and trade & _LOW_BITS not in array("I", self.window)[::2]
        ):
            return True
        if is_far_back:
            # The numbering has started again.
            self.highest, self.gaps, self.counts_by_one = trade, [(-1, follows)], False
        return False

    def _fill_gap(self, follows: int, trade: int) -> bool:
        for place, (before, last) in enumerate(self.gaps):
            if before < trade <= last:
                parts = (before, follows), (trade, last)
                self._replace_gaps(place, place + 1, [part for part in parts if part[0] < part[1]])
                return True
        return False

    def _replace_gaps(self, start: int, stop: int, new: list[tuple[int, int]]) -> None:
        """With too many, the oldest two become one: better to filter a trade twice than to lose one."""
        gaps = self.gaps
        gaps[start:stop] = new
        if len(gaps) > _MOST_GAPS:
            gaps[:2] = [(gaps[0][0], gaps[1][1])]

    def _stays_constant(self, short_id: int, checksum: int) -> bool:
        if short_id != self.undated_id:
            self.undated_id, self.undated_checksum, self.is_constant = short_id, checksum, False
        elif checksum != self.undated_checksum:
            self.is_constant = True
        return self.is_constant

    def _was_inherited(self, trade: int | str) -> bool:
        """Format 1 kept eight bytes for each id: a hash of text, or a number times this odd constant."""
        if isinstance(trade, str):
            return blake2b(trade.encode(), digest_size=8).digest() in self.inherited
        return ((trade + 1) * 0x9E3779B97F4A7C15 % 2**64).to_bytes(8, "little") in self.inherited
