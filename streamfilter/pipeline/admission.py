"""Judge a tick against its symbol's past: duplicates, gaps, lateness, wild stamps and stray zeros."""

import math
import struct
from hashlib import blake2b

from connectors.drops import Drop, Reason
from connectors.tick import Tick
from streamfilter.config.schema import Limits

WINDOW = 512
"""How many of a symbol's latest trade ids are remembered."""

_KEY_BYTES = 8
# Odd, so that multiplying by it modulo 2**64 is one to one. It spreads an id over all eight bytes, and so
# a key is never found astride two others.
_SPREAD = 0x9E3779B97F4A7C15
_STEPS_TO_ZERO = 3
_FIELDS = struct.Struct("<ddd?q")


class Admission:
    """One symbol's memory. `missed` is how many trades the feed skipped just before the last tick judged."""

    __slots__ = ("_been_negative", "_highest", "_keys", "_price", "_step", "latest", "missed")

    def __init__(self) -> None:
        self.latest = -math.inf
        self.missed = 0
        self._price = math.nan
        self._step = math.nan
        self._been_negative = False
        self._highest = -1
        # Packed, the window takes 4 kB. As a set it would take 50 kB.
        self._keys = bytearray()

    def judge(self, tick: Tick, now: float, limits: Limits) -> Drop | None:
        """None if the tick may be filtered. Call `accept` once it has been."""
        self.missed = 0
        time = tick.time
        if time - now > limits.future:
            ahead = f"{time - now:.0f} s ahead of its arrival"
            return Drop(Reason.FUTURE, f"{tick.symbol}: stamped {ahead}, over limits.future")
        if tick.id is not None and self._is_repeat(tick, tick.id):
            return Drop(Reason.DUPLICATE, f"{tick.symbol}: trade {tick.id} was seen before")
        if self.latest - time > limits.late:
            behind = f"{self.latest - time:.3f} s before the latest tick"
            return Drop(Reason.LATE, f"{tick.symbol}: stamped {behind}, over limits.late")
        if tick.price == 0.0 and not self._can_be_zero():
            return Drop(Reason.BAD_PRICE, f"{tick.symbol}: a price of 0, from a symbol that was not near it")
        return None

    def accept(self, tick: Tick, now: float) -> None:
        time, price = tick.time, tick.price
        if time > self.latest:
            # Held to the clock, so that a stamp which runs ahead cannot make honest ones late.
            self.latest = time if time < now else now
        if price != self._price:
            self._step = price - self._price
            self._price = price
            if price < 0.0:
                self._been_negative = True

    def to_bytes(self) -> bytes:
        return (
            _FIELDS.pack(self.latest, self._price, self._step, self._been_negative, self._highest)
            + self._keys
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Admission":
        admission = cls()
        admission.latest, admission._price, admission._step, admission._been_negative, admission._highest = (
            _FIELDS.unpack_from(data)
        )
        admission._keys = bytearray(data[_FIELDS.size :])
        return admission

    def _can_be_zero(self) -> bool:
        """Feeds write 0 for "no price", but a spread or a power price can truly pass through it."""
        return self._been_negative or abs(self._price) <= _STEPS_TO_ZERO * abs(self._step)

    def _is_repeat(self, tick: Tick, trade: int | str) -> bool:
        """Also remembers the id, and notes any gap before it."""
        keys = self._keys
        if isinstance(trade, str):
            key = blake2b(trade.encode(), digest_size=_KEY_BYTES).digest()
            if keys.rfind(key) >= 0:
                return True
        else:
            key = ((trade + 1) * _SPREAD % 2**64).to_bytes(_KEY_BYTES, "little")
            if trade > self._highest:
                if tick.follows is not None and 0 <= self._highest < tick.follows:
                    self.missed = tick.follows - self._highest
                self._highest = trade
            elif keys.rfind(key) >= 0:
                return True
            elif tick.follows is not None and trade <= self._highest - WINDOW:
                # Too far back for the window: an old trade if its time is old, else the numbering restarted.
                if tick.time <= self.latest:
                    return True
                self._highest = trade
        keys += key
        if len(keys) > WINDOW * _KEY_BYTES:
            del keys[:_KEY_BYTES]
        return False
