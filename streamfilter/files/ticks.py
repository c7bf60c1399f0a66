"""Turns batches of cells into chunks of ticks, and counts the rows that hold none."""

import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import CellError, Cells, is_among, read_each, texts, trimmed
from streamfilter.files.cells.numbers import Notation, find_notation
from streamfilter.files.chunks import TICK_FIELDS, Chunk, Mask, by_symbol, take
from streamfilter.files.columns.layout import PRICE_FIELDS, Layout
from streamfilter.files.columns.names import SIDES
from streamfilter.files.columns.refusals import may_be_fixed_point, mixed_instruments
from streamfilter.files.findings import Findings, quoted
from streamfilter.files.formats.text import as_western, could_be_western, has_stray_bytes
from streamfilter.files.options import ReadOptions
from streamfilter.files.placeholders import NEVER_PRICES, SUSPECTS, real_sides
from streamfilter.files.sample import NULLS, Batch, Column, Sample, name_key
from streamfilter.files.times import SKIPPED_HOUR, TimeReader
from streamfilter.inference.ticks import LARGEST_TIME, LARGEST_VALUE
from streamfilter.levy.parameters import Floats

RECORD_VERSION = 2

_ORDER = ("line", "symbol", *TICK_FIELDS, "true_price", "true_velocity", "event")


class TickParser:
    """Reads the cells of `layout.columns`. It remembers earlier rows: give each batch once, oldest first."""

    def __init__(self, sample: Sample, layout: Layout, options: ReadOptions, findings: Findings) -> None:
        self._layout, self._options, self._findings = layout, options, findings
        self._time = TimeReader(sample, layout, options)
        prices = [cell for column in layout.prices for cell in column.filled]
        others = (
            cell for c in sample.columns if c.is_numeric and c not in layout.prices for cell in c.filled
        )
        self._notation = find_notation(prices, others, sample.separator, options.decimal)
        self._scale = options.price_scale or layout.vendor.scale
        self._is_padded = sample.separator is not None
        self._keeps_suspect = options.keep_suspect or sample.is_record
        self._contracts: dict[tuple[Column, str], str] = {}
        self._priced: set[str | None] = set()  # symbols that have had a price or a whole quote

    def describe(self) -> str:
        layout = self._layout
        fields = {name: column for name, column in layout.fields.items() if column.filled}
        time = " and ".join(map(str, [*layout.time, *(layout.fraction or ())[:1]]))
        parts = [f"time from {time} ({self._time.description})"]
        parts += [f"{name} from {fields[name]}" for name in _ORDER if name in fields]
        parts += [f"type of row from {column}" for column in (layout.row_type or ())[:1]]
        parts += ["with decimal commas"] * (self._notation.mark == ",")
        parts += [f"prices divided by {self._scale:g}"] * (self._scale != 1)
        if self._options.price_scale is None and self._scale == 1 and may_be_fixed_point(layout):
            parts.append("prices are whole hundreds (if they are fixed point, give --price-scale)")
        symbol = " and ".join(map(str, layout.symbol))
        return "; ".join([*parts, f"symbol from {symbol}" if symbol else "no symbols"])

    def parse(self, batch: Batch) -> Chunk:
        """The batch's ticks, with the `line` of each."""
        self._cells = dict(zip(self._layout.columns, batch.cells, strict=True))
        self._lines = batch.lines
        self._is_tick = np.ones(len(batch.lines), bool)
        try:
            ticks = {"line": batch.lines, "time": self._times()} | self._symbols()
            ticks |= self._details()
        except CellError as error:
            raise FileFormatError(f"{self._findings.unit} {batch.lines[error.row]}: {error}") from None
        self._add_prices(ticks)
        self._check_contracts(ticks)
        return take({name: ticks[name] for name in _ORDER if name in ticks}, self._is_tick)

    def _skip(self, reason: str, rows: Mask, cells: Cells | None = None) -> None:
        if (rows := rows & self._is_tick).any():
            self._findings.skip(reason, self._lines[rows], () if cells is None else texts(cells.filter(rows)))
            self._is_tick &= ~rows

    def _times(self) -> Floats:
        cells = self._time.joined([self._cells[column] for column in self._layout.time])
        times = self._time.read(cells)
        if self._layout.fraction:
            column, digits = self._layout.fraction
            fractions = Notation().read_all(self._cells[column]) / 10**digits
            times += np.where((fractions >= 0) & (fractions < 1), fractions, np.nan)
        if not (is_read := np.abs(times) <= LARGEST_TIME).all():
            self._skip("no time", is_among(cells, [""]))
            self._skip(
                "a time that the zone skips when clocks go forward (check --zone)", times == SKIPPED_HOUR
            )
            self._skip("an unreadable time", ~is_read, cells)
        return times

    def _symbols(self) -> Chunk:
        parts = [self._cells[column] for column in self._layout.symbol]
        if not parts:
            return {}
        cells = pc.binary_join_element_wise(*map(trimmed, parts), " ") if len(parts) > 1 else parts[0]
        symbols = read_each(cells, self._label)
        self._skip("no symbol, or an unreadable one", ~symbols.astype(bool))
        if not pc.all(pc.string_is_ascii(cells)).as_py():
            rows = read_each(cells, has_stray_bytes, bool) & self._is_tick
            self._findings.keep(
                "a symbol read as Windows-1252 (--encoding changes that)", self._lines[rows], symbols[rows]
            )
        return {"symbol": symbols}

    def _label(self, cell: str, what: str = "symbol") -> str | None:
        if has_stray_bytes(cell) and not could_be_western(cell):
            raise CellError(
                f"the {what} is in a legacy code page: name it with --encoding, such as cp1251 or gbk"
            )
        label = as_western(cell)
        if self._is_padded or len(self._layout.symbol) > 1:
            label = unicodedata.normalize("NFC", label.strip().strip("\0"))
        if self._options.encoding and "\ufffd" in label:
            # Every undecodable byte becomes this one character, which would merge symbols.
            raise CellError(f"{quoted(label)} is not {self._options.encoding}: check --encoding")
        return label if label and label == label.encode("utf-8", "replace").decode() else None

    def _details(self) -> Chunk:
        details: Chunk = {}
        for name, column in self._layout.fields.items():
            cells = self._cells[column]
            if name == "record":
                read_each(cells, _check_version)
            elif name in ("venue", "event"):
                details[name] = read_each(cells, lambda cell: self._label(cell, "venue"))
            elif name == "side":
                details[name] = read_each(cells, lambda cell: SIDES.get(name_key(cell)))
            elif name not in PRICE_FIELDS:
                details[name] = values = self._notation.read_all(cells)
                is_bad = (np.abs(values) > LARGEST_VALUE) | ((values < 0) & name.endswith("size"))
                self._findings.keep(f"a bad {name}, which was left out", self._lines[is_bad & self._is_tick])
                values[is_bad] = np.nan
        return details

    def _add_prices(self, ticks: Chunk) -> None:
        layout, absent = self._layout, np.full(len(self._lines), np.nan)
        cells = {name: self._cells[layout.fields[name]] for name in PRICE_FIELDS if name in layout.fields}
        ticks |= {name: self._notation.read_all(column) for name, column in cells.items()}
        is_empty = np.isnan([ticks[name] for name in cells]).all(axis=0)
        for name, column in cells.items():
            if (is_unread := np.isnan(ticks[name])).any():
                words = pc.ascii_lower(trimmed(column))
                is_null = np.where(is_empty, is_among(words, [""]), is_among(words, NULLS))
                self._skip("an unreadable price", is_unread & ~is_null, column)
        self._skip("no price", is_empty)
        if layout.row_type:
            self._sort_by_type(ticks, *layout.row_type)
        names = [name for name in PRICE_FIELDS if name in ticks]
        was_given = ~np.isnan([ticks.get(name, absent) for name in PRICE_FIELDS])
        for name in names:
            if not self._keeps_suspect:
                ticks[name][_is_in(ticks[name], NEVER_PRICES)] = np.nan
            ticks[name] /= self._scale
            self._skip("a price that is not finite, or beyond 1e50", np.abs(ticks[name]) > LARGEST_VALUE)
        if "bid" in ticks and not self._keeps_suspect:
            _clear_placeholders(ticks["bid"], ticks["ask"])
        price, bid, ask = (ticks.get(name, absent) for name in PRICE_FIELDS)
        # Some tapes fill a quote's row with a price of zero.
        is_filler = (price == 0) & (bid * ask > 0) & (not self._keeps_suspect)
        price[is_filler | (layout.is_price_restated & ~np.isnan(np.fmax(bid, ask)))] = np.nan
        self._note_placeholders(ticks, was_given, ~np.isnan([price, bid, ask]))
        for name, blank in (("size", np.nan), ("side", None)):
            if name in ticks:
                ticks[name][np.isnan(price)] = blank

    def _sort_by_type(self, ticks: Chunk, column: Column, types: dict[str, str]) -> None:
        """Move each row's price and size to the fields that its type names."""
        cells = self._cells[column]
        fields = read_each(cells, lambda cell: types.get(name_key(cell)) if cell.strip() else "price")
        for side in ("bid", "ask") if "bid" in types.values() else ():
            for source, target in (("price", side), ("size", f"{side}_size")):
                if source in ticks:
                    own = ticks.get(target, np.full(len(fields), np.nan))
                    ticks[target] = np.where((fields == side) & np.isnan(own), ticks[source], own)
        ticks["price"][fields != "price"] = np.nan
        is_empty = np.isnan([ticks[name] for name in PRICE_FIELDS if name in ticks]).all(axis=0)
        self._skip("a type that is no trade or quote", is_empty, cells)

    def _note_placeholders(self, ticks: Chunk, was_given: NDArray[Any], is_left: NDArray[Any]) -> None:
        """Each argument has a row for the price, the bid and the ask."""
        is_lone = (was_given & ~is_left)[1:].any(axis=0) & ~is_left[0] & self._is_tick
        is_useless = ~is_left.any(axis=0)
        for symbol, rows in by_symbol(ticks) if "bid" in ticks else ():
            if symbol not in self._priced:  # one side alone is no price to start from
                is_leading = np.logical_and.accumulate((is_lone | is_useless | ~self._is_tick)[rows])
                is_useless[rows] |= is_leading
                self._priced |= set() if is_leading[-1] else {symbol}
        self._skip("a placeholder for a price (--keep-suspect keeps them)", is_useless)
        self._findings.keep(
            "a placeholder for one side, which was left out", self._lines[is_lone & self._is_tick]
        )

    def _check_contracts(self, ticks: Chunk) -> None:
        for column in self._layout.contract:
            values = read_each(self._cells[column], str.strip)[self._is_tick]
            symbols = ticks["symbol"][self._is_tick] if "symbol" in ticks else [""] * len(values)
            for symbol, value in set(zip(symbols, values, strict=True)):
                if self._contracts.setdefault((column, symbol), value) != value:
                    raise mixed_instruments(self._layout, column)


def _check_version(cell: str) -> None:
    if cell.isdecimal() and int(cell) > RECORD_VERSION:
        raise CellError(f"a later release of streamfilter wrote this record, in format {cell}: upgrade")


def _is_in(values: Floats, wanted: frozenset[float]) -> Mask:
    return np.array(pc.is_in(values + 0.0, pa.array(wanted)))  # adding zero turns -0.0 into 0.0


def _clear_placeholders(bid: Floats, ask: Floats) -> None:
    rows = np.flatnonzero(_is_in(bid, SUSPECTS) | _is_in(ask, SUSPECTS))
    quotes = np.column_stack([bid[rows], ask[rows]])
    real = [real_sides(*quote) for quote in np.where(np.isnan(quotes), None, quotes).tolist()]  # type: ignore[call-overload]
    bid[rows], ask[rows] = np.array(real, float).reshape(-1, 2).T
