"""The numbers that vendors write in place of a price, and when such a number is a true price after all.

Most can be told from the tick alone. Zero and −1 cannot: a share never trades there, but a spread or a power
price does. So each series has a small memory, `Zeros`, of how near to zero it has come. It looks only back,
so a file and a live feed get the same answers.
"""

import sys
from dataclasses import dataclass
from math import isnan, nan
from typing import NamedTuple

_FLOAT32_MAX = 3.4028234663852886e38
# The largest values of machine types, bare, scaled as fixed-point prices are, or printed short.
_TYPE_LIMITS = (
    *(limit / scale for limit in (2**31 - 1, 2**32 - 1) for scale in (1, 100, 10**4)),
    *(limit / scale for limit in (2**63 - 1, 2**64 - 1) for scale in (1, 10**4, 10**8, 10**9)),
    *(float(f"{limit:.{digits}g}") for limit in (_FLOAT32_MAX, sys.float_info.max) for digits in (6, 8, 17)),
)
NEVER_PRICES = frozenset(sign * limit for limit in _TYPE_LIMITS for sign in (1, -1))
"""No trade or quote is at any of these."""

# Such as 199999.99, the highest ask that US exchanges take. Bitcoin does trade through some of them.
_ROWS_OF_NINES = frozenset(
    float(f"{sign}{lead}{'9' * whole}.{'9' * decimals}")
    for sign in "+-"
    for lead in ("", "1")
    for whole in range(5, 13)
    for decimals in range(7)
)
# The lowest bids that exchanges take. Cheap things do trade at these.
_LOWEST_BIDS = frozenset({0.01, 0.001, 0.0001})
_STUBS = _ROWS_OF_NINES | _LOWEST_BIDS
_CODES_FOR_NONE = frozenset({0.0, -1.0})

SUSPECT_TRADES = NEVER_PRICES | {0.0}
SUSPECT_SIDES = NEVER_PRICES | _STUBS | _CODES_FOR_NONE
"""`Zeros.clear` finds no placeholder unless the price is in SUSPECT_TRADES, or a side is in this set."""

_NEAR = 0.05  # a row of nines is real if the other side is within this share of it
_FAR = 5.0  # a bid next to nothing is a placeholder if the price is this far above it, in price units
_STEPS_TO_ZERO = 3  # a series can reach zero from this many of its latest steps away


class Prices(NamedTuple):
    """A tick's prices and sizes, with None for those that are absent.

    A side with no price and a size of 0 is empty: the feed says that nobody bids, or that nobody offers.
    """

    price: float | None = None
    size: float | None = None
    bid: float | None = None
    ask: float | None = None
    bid_size: float | None = None
    ask_size: float | None = None

    @property
    def leading(self) -> float:
        """The trade's price, or else the bid, or else the ask."""
        return next(price for price in (self.price, self.bid, self.ask) if price is not None)


@dataclass(slots=True)
class Zeros:
    """What a series' past says of its zeros: its latest price, the change that led there, and its sign."""

    price: float = nan
    step: float = nan
    been_negative: bool = False

    def remember(self, price: float) -> None:
        """Call this for each tick that is taken, with its leading price."""
        if price != self.price:
            self.price, self.step = price, price - self.price
            if price < 0.0 and price != -1.0:
                self.been_negative = True

    def clear(self, given: Prices) -> Prices | None:
        """The tick without its placeholders, or None if no price is left. Nothing is remembered."""
        price, size, bid, ask, bid_size, ask_size = given
        low, high = (None if side in NEVER_PRICES else side for side in (bid, ask))
        is_signed = self.been_negative or any(
            side is not None and side < 0 and side not in SUSPECT_SIDES for side in (bid, ask)
        )
        can_be_zero = is_signed or abs(self.price) <= _STEPS_TO_ZERO * abs(self.step) or self.price == 0
        if bid is not None and (low is None or self._is_placeholder(low, bid_size, high, can_be_zero)):
            bid, bid_size = None, 0.0
        if ask is not None and (high is None or self._is_placeholder(high, ask_size, low, can_be_zero)):
            ask, ask_size = None, 0.0
        # Some tapes fill the price of a quote's row with a zero.
        is_filler = size == 0 or (not is_signed and bid is not None and ask is not None and bid * ask > 0)
        if price is None or price in NEVER_PRICES or (price == 0 and (is_filler or not can_be_zero)):
            price = size = None
        if bid is None and ask is None:
            if price is None:
                return None
            if bid_size == ask_size:  # Some tapes fill the whole quote of a trade's row with zeros.
                bid_size = ask_size = None
        # Opposite a stub there is seldom a true quote, so it is no price to start from.
        has_stub = (bid is None and given.bid in _STUBS) or (ask is None and given.ask in _STUBS)
        if has_stub and price is None and isnan(self.price):
            return None
        bid_size = None if bid is None and bid_size else bid_size
        return Prices(price, size, bid, ask, bid_size, None if ask is None and ask_size else ask_size)

    def _is_placeholder(
        self, side: float, size: float | None, other: float | None, can_be_zero: bool
    ) -> bool:
        if side in _ROWS_OF_NINES:
            beside = self.price if other is None else other
            return other == side or not abs(beside - side) <= _NEAR * abs(side)
        is_far = self.price - side > _FAR or (other is not None and other - side > _FAR)
        if side not in _CODES_FOR_NONE:
            return side in _LOWEST_BIDS and is_far
        if size == 0 or can_be_zero:
            return size == 0
        # Until the series has moved, only the quote itself can vouch for the side.
        is_vouched_for = size is not None or (other is not None and side < 0 < other)
        return not (isnan(self.step) and is_vouched_for and not is_far and other != side)
