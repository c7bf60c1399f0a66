"""The contract's rule for placeholders, applied to whole columns of one symbol's ticks."""

from collections.abc import Callable, Mapping
from math import isnan
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamfilter.ticks.placeholders import SUSPECT_SIDES, SUSPECT_TRADES, Prices, Zeros

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

_TRADES, _SIDES = np.array([*SUSPECT_TRADES]), np.array([*SUSPECT_SIDES])


def clear_placeholders(
    columns: Mapping[str, Any], zeros: Zeros, clear: Callable[[Zeros, Prices], Prices | None] = Zeros.clear
) -> tuple[dict[str, Floats], Mask]:
    """Each field of `Prices` as `clear` leaves it, with NaN for None, and the rows that held a placeholder.

    `columns` has floats under any of those fields' names, and is left as it was. `zeros` remembers every row
    that has a price left.
    """
    leading = leading_prices(columns)
    table = np.empty((len(Prices._fields), len(leading)))
    for row, name in zip(table, Prices._fields, strict=True):
        row[:] = columns.get(name, np.nan)
    price, size, bid, ask, bid_size, ask_size = table
    lacks_price, lacks_bid, lacks_ask = np.isnan(price), np.isnan(bid), np.isnan(ask)
    size[lacks_price] = np.nan
    is_filled = lacks_bid & lacks_ask & (bid_size == ask_size)
    bid_size[is_filled | (lacks_bid & (bid_size != 0))] = np.nan
    ask_size[is_filled | (lacks_ask & (ask_size != 0))] = np.nan

    is_suspect = _is_among(price, _TRADES) | _is_among(bid, _SIDES) | _is_among(ask, _SIDES)
    rows = _rows_that_matter(leading, is_suspect)
    cleared = []
    for values, is_judged, lead in zip(
        table[:, rows].T.tolist(), is_suspect[rows].tolist(), leading[rows].tolist(), strict=True
    ):
        if not is_judged:
            zeros.remember(lead)
        elif real := clear(zeros, Prices(*[None if isnan(value) else value for value in values])):
            zeros.remember(real.leading)
            cleared.append(real)
        else:
            cleared.append(Prices())
    table[:, is_suspect] = np.array(cleared, float).reshape(-1, len(table)).T
    had_one = (np.isnan(price) ^ lacks_price) | (np.isnan(bid) ^ lacks_bid) | (np.isnan(ask) ^ lacks_ask)
    return dict(zip(Prices._fields, table, strict=True)), had_one


def remember_all(zeros: Zeros, columns: Mapping[str, Floats]) -> None:
    """Remember ticks that are free of placeholders."""
    leading = leading_prices(columns)
    for lead in leading[_rows_that_matter(leading, np.zeros(len(leading), bool))].tolist():
        zeros.remember(lead)


def leading_prices(columns: Mapping[str, Floats]) -> Floats:
    """`Prices.leading` for each row, and NaN where there is none."""
    leading, *others = (columns[name] for name in ("price", "bid", "ask") if name in columns)
    for other in others:
        leading = np.where(np.isnan(leading), other, leading)
    return leading


def _is_among(values: Floats, suspects: Floats) -> Mask:
    """Most series lie wholly between two of the suspects, which their extremes show."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return np.isin(values, suspects[(low <= suspects) & (suspects <= high)])


def _rows_that_matter(leading: Floats, is_suspect: Mask) -> NDArray[np.intp]:
    """The suspects, and the rows that `Zeros` still remembers at each of them and at the end.

    Those are the last two changes of price, and the first negative one.
    """
    rows = np.flatnonzero(~np.isnan(leading))
    values, suspect = leading[rows], is_suspect[rows]
    is_change = suspect.copy()
    is_change[:1] = True
    is_change[1:] |= suspect[:-1] | (values[1:] != values[:-1])
    rows, values, suspect = rows[is_change], values[is_change], suspect[is_change]
    ends = np.append(suspect, [True, True])
    matters = suspect | ends[1:-1] | ends[2:]
    matters[np.flatnonzero((values < 0) & (values != -1) & ~suspect)[:1]] = True
    return np.compress(matters, rows)
