"""Reads the trade's price and the sides of the quote from each row, and leaves out what is neither."""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfilter.files.cells.arrays import Cells, is_among, read_each, trimmed
from streamfilter.files.cells.numbers import Notation
from streamfilter.files.chunks import Chunk, Mask, by_symbol
from streamfilter.files.columns.layout import PRICE_FIELDS, Layout
from streamfilter.files.findings import Sieve
from streamfilter.files.placeholders import NEVER_PRICES, SUSPECTS, real_sides
from streamfilter.files.sample import NULLS, Column, name_key
from streamfilter.inference.ticks import LARGEST_VALUE
from streamfilter.levy.parameters import Floats


class PriceReader:
    def __init__(self, layout: Layout, notation: Notation, scale: float, keep_suspect: bool) -> None:
        self._layout, self._notation, self._scale, self._keep_suspect = layout, notation, scale, keep_suspect
        self._started: set[str | None] = set()  # the symbols that have had a tick

    def add_to(self, ticks: Chunk, cells: dict[Column, Cells], sieve: Sieve) -> None:
        layout = self._layout
        own = {name: cells[column] for name, column in layout.fields.items() if name in PRICE_FIELDS}
        ticks |= {name: self._notation.read_all(column) for name, column in own.items()}
        is_empty = _lacks(ticks, *own)
        for name, column in own.items():
            if (is_unread := np.isnan(ticks[name])).any():
                words = pc.ascii_lower(trimmed(column))
                is_null = np.where(is_empty, is_among(words, [""]), is_among(words, NULLS))
                sieve.skip("an unreadable price", is_unread & ~is_null, column)
        sieve.skip("no price", is_empty)
        if layout.row_type:
            type_column, types = layout.row_type
            _sort_by_type(ticks, cells[type_column], types)
            sieve.skip("a type that is no trade or quote", _lacks(ticks, *PRICE_FIELDS), cells[type_column])

        is_lone = self._scale_and_clear(ticks, sieve)
        if "price" in ticks and "bid" in ticks:
            # Some tapes fill a quote's row with a price of zero.
            is_filler = (ticks["price"] == 0) & (ticks["bid"] * ticks["ask"] > 0) & (not self._keep_suspect)
            is_restated = layout.is_price_restated & ~_lacks(ticks, "bid", "ask")
            ticks["price"][is_filler | is_restated] = np.nan
        is_lone &= _lacks(ticks, "price")
        is_useless = _lacks(ticks, *PRICE_FIELDS)
        is_useless |= self._leading(ticks, is_lone | is_useless | ~sieve.is_kept) if "bid" in ticks else False
        sieve.skip("a placeholder for a price (--keep-suspect keeps them)", is_useless)
        sieve.note("a placeholder for one side, which was left out", is_lone)
        for name, absent in (("size", np.nan), ("side", None)):
            if name in ticks:
                ticks[name][_lacks(ticks, "price")] = absent

    def _scale_and_clear(self, ticks: Chunk, sieve: Sieve) -> Mask:
        """Scale the prices, and clear the placeholders among them. Marks the quotes that lost a side."""
        lacked = [_lacks(ticks, side) for side in ("bid", "ask")]
        for values in (ticks[name] for name in PRICE_FIELDS if name in ticks):
            if not self._keep_suspect:
                values[_is_in(values, NEVER_PRICES)] = np.nan
            values /= self._scale
            is_huge = np.abs(values) > LARGEST_VALUE
            sieve.skip("a price that is not finite, or beyond 1e50", is_huge)
            values[is_huge] = np.nan
        if "bid" in ticks and not self._keep_suspect:
            bid, ask = ticks["bid"], ticks["ask"]
            rows = np.flatnonzero(_is_in(bid, SUSPECTS) | _is_in(ask, SUSPECTS))
            quotes = np.column_stack([bid[rows], ask[rows]]).tolist()
            real = [real_sides(*(None if math.isnan(side) else side for side in quote)) for quote in quotes]
            bid[rows], ask[rows] = np.array(real, float).reshape(-1, 2).T
        return (_lacks(ticks, "bid") & ~lacked[0]) | (_lacks(ticks, "ask") & ~lacked[1])

    def _leading(self, ticks: Chunk, is_weak: Mask) -> Mask:
        """The weak rows before each symbol's first sound one. Half a quote is no price to start from."""
        is_leading = np.zeros(len(is_weak), bool)
        for symbol, rows in by_symbol(ticks):
            if symbol not in self._started:
                is_leading[rows] = np.logical_and.accumulate(is_weak[rows])
                if not is_leading[rows[-1]]:
                    self._started.add(symbol)
        return is_leading


def _lacks(ticks: Chunk, *names: str) -> Mask:
    """The rows that have none of these fields."""
    lacks = np.ones(len(ticks["time"]), bool)
    for name in ticks.keys() & names:
        lacks &= np.isnan(ticks[name])
    return lacks


def _is_in(values: Floats, wanted: frozenset[float]) -> Mask:
    return np.array(pc.is_in(values + 0.0, pa.array(wanted)))  # adding zero turns -0.0 into 0.0


def _sort_by_type(ticks: Chunk, cells: Cells, types: dict[str, str]) -> None:
    """Move each row's price and size to the fields that its type names."""
    fields = read_each(cells, lambda cell: types.get(name_key(cell)) if cell.strip() else "price")
    for side in ("bid", "ask") if "bid" in types.values() else ():
        for source, target in (("price", side), ("size", f"{side}_size")):
            if source in ticks:
                own = ticks.get(target, np.nan)
                ticks[target] = np.where((fields == side) & np.isnan(own), ticks[source], own)
    ticks["price"][fields != "price"] = np.nan
