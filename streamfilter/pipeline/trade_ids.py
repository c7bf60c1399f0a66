"""One venue's recent trade ids, which tell a tick that is sent again from a new one.

Ids are not unique for ever: they wrap, start again with their publisher, or never change at all. So a tick
is a repeat only if its id, time and values all match an earlier tick's.
"""

import math
import struct
from hashlib import blake2b
from zlib import crc32

from msgspec import Struct, field

from connectors.tick import Tick

WINDOW = 512
"""How many of a venue's latest ticks with an id are remembered."""

# The low bits of the id, and a checksum of the time and values. Packed, the window takes 4 kB and not 50.
_ENTRY = struct.Struct("<II")
_WINDOW_BYTES = WINDOW * _ENTRY.size
_pack_values = struct.Struct("<ddd").pack


class TradeIds(Struct, gc=False):
    """`highest` is the highest of the ids that count up one by one, or -1. `newest` is the highest stamp.

    `inherited` is the window of a state saved in format 1, kept until `window` has filled. The last three
    fields notice an id that never changes, on ticks that have no time to tell them apart.
    """

    highest: int = -1
    newest: float = -math.inf
    window: bytearray = field(default_factory=bytearray)
    inherited: bytes = b""
    undated_id: int = -1
    undated_checksum: int = -1
    is_constant: bool = False

    def missed_before(self, tick: Tick) -> int:
        """How many trades the feed skipped just before this one. Ask before `is_repeat`."""
        follows = tick.follows
        return follows - self.highest if follows is not None and 0 <= self.highest < follows else 0

    def is_repeat(self, tick: Tick, trade: int | str, latest: float) -> bool:
        """Also remembers the tick. `trade` is its id, and `latest` is its venue's latest time so far."""
        time = 0.0 if tick.undated else tick.time
        if tick.price is None:
            checksum = crc32(_pack_values(time, tick.bid or 0.0, tick.ask or 0.0))
        else:
            checksum = crc32(_pack_values(time, tick.price, tick.size or 0.0))
        short_id = crc32(trade.encode()) if isinstance(trade, str) else trade & 0xFFFFFFFF
        if tick.undated and self._stays_constant(short_id, checksum):
            return False
        entry, window = _ENTRY.pack(short_id, checksum), self.window
        if time > self.newest and not tick.undated:
            self.newest = time
        elif window.rfind(entry) >= 0 or (self.inherited and self._was_inherited(trade)):
            return True
        if tick.follows is not None and isinstance(trade, int):
            if trade > self.highest:
                self.highest = trade
            elif trade <= self.highest - WINDOW:
                # Too far back for the window: an old trade if its time is old, else the numbering restarted.
                if not tick.undated and time < latest:
                    return True
                self.highest = trade
        window += entry
        if len(window) > _WINDOW_BYTES:
            del window[: _ENTRY.size]
            self.inherited = b""
        return False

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
