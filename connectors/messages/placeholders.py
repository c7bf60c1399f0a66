"""The numbers that vendors write in place of a price when one side of the book is empty.

The file reader applies the same rules through a link to this file, so it imports only the standard library.
"""

import sys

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
# The lowest bids that exchanges take, and the usual code for "none". Cheap things do trade at these.
_TOKEN_PRICES = frozenset({0.01, 0.001, 0.0001, -1.0})
# A row of nines is real if the other side is within this share of it.
_NEAR = 0.05
# A token price is a placeholder if the other side is this far above it, in price units.
_FAR = 5.0

SUSPECTS = NEVER_PRICES | _ROWS_OF_NINES | _TOKEN_PRICES | {0.0}
"""`real_sides` leaves a quote as it is unless one of its sides is in this set."""


def real_sides(bid: float | None, ask: float | None) -> tuple[float | None, float | None]:
    """The bid and the ask, with None for a side that is a placeholder."""
    return None if _is_placeholder(bid, ask) else bid, None if _is_placeholder(ask, bid) else ask


def _is_placeholder(side: float | None, other: float | None) -> bool:
    if side is None or side not in SUSPECTS:
        return False
    if side in _ROWS_OF_NINES:
        return other is None or other == side or abs(other - side) > _NEAR * abs(side)
    if side in _TOKEN_PRICES:
        return other is not None and (other - side > _FAR or other == side < 0)
    return True
