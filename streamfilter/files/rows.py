"""Turns batches of cells into chunks of ticks, and counts the rows that hold none."""

import functools
import unicodedata

import numpy as np
import pyarrow.compute as pc

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import CellError, Cells, is_among, printed, read_each, trimmed
from streamfilter.files.cells.calendar import DAY
from streamfilter.files.cells.numbers import Notation, find_notation, is_exact_number
from streamfilter.files.chunks import TICK_FIELDS, Chunk, Mask, lacks, take
from streamfilter.files.columns.instruments import Watch
from streamfilter.files.columns.layout import PRICE_FIELDS, Layout
from streamfilter.files.columns.refusals import may_be_fixed_point
from streamfilter.files.findings import Findings, Sieve, quoted
from streamfilter.files.formats.text import as_western, could_be_western, has_stray_bytes
from streamfilter.files.options import ReadOptions
from streamfilter.files.sample import Batch, Column, Kind, Sample
from streamfilter.files.times import SKIPPED_HOUR, TimeReader
from streamfilter.levy.parameters import Floats
from streamfilter.ticks.names import name_key
from streamfilter.ticks.placeholders import NEVER_PRICES
from streamfilter.ticks.times import LARGEST_TIME
from streamfilter.ticks.values import LARGEST_VALUE, NULLS, read_side

_NEWEST_RECORD_FORMAT = 3
_ORDER = ("line", "symbol", *TICK_FIELDS, "true_price", "true_velocity", "event")


class TickParser:
    """Reads the cells of `layout.columns`. It remembers earlier rows: give each batch once, oldest first."""

    def __init__(self, sample: Sample, layout: Layout, options: ReadOptions, findings: Findings) -> None:
        self._layout, self._options, self._findings = layout, options, findings
        self._time = TimeReader(sample, layout, options)
        prices = [cell for column in layout.prices for cell in column.filled]
        numeric = [column for column in sample.columns if column.is_numeric and column not in layout.prices]
        others = (cell for column in numeric for cell in column.filled)
        self._notation = find_notation(prices, others, sample.separator, options.decimal)
        self._scale = options.price_scale or layout.vendor.scale
        self._keep_suspect = options.keep_suspect
        self._is_padded = sample.separator is not None or len(layout.symbol) > 1
        self._watch = Watch(layout)

    def describe(self) -> str:
        layout = self._layout
        fields = {
            name: column
            for name, column in layout.fields.items()
            if (any(column.numbers) if name in PRICE_FIELDS else column.filled)
        }
        time = " and ".join(map(str, [*layout.time, *(layout.fraction or ())[:1]]))
        parts = [f"time from {time} ({self._time.description})"]
        parts += [f"{name} from {fields[name]}" for name in _ORDER if name in fields]
        if layout.row_type:
            parts.append(f"type of row from {layout.row_type[0]}")
        if self._notation.mark == ",":
            parts.append("with decimal commas")
        if self._scale != 1:
            parts.append(f"prices divided by {self._scale:g}")
        elif self._options.price_scale is None and may_be_fixed_point(layout):
            parts.append("prices are whole hundreds (if they are fixed point, give --price-scale)")
        symbol = " and ".join(map(str, layout.symbol))
        return "; ".join([*parts, f"symbol from {symbol}" if symbol else "no symbols"])

    def parse(self, batch: Batch) -> Chunk:
        """The batch's ticks, with the `line` of each."""
        cells = dict(zip(self._layout.columns, batch.cells, strict=True))
        sieve = Sieve(self._findings, batch.lines)
        try:
            ticks = {"line": batch.lines, "time": self._times(cells, sieve)}
            ticks |= self._symbols(cells, sieve) | self._details(cells, sieve)
        except CellError as error:
            raise FileFormatError(f"{self._findings.unit} {batch.lines[error.row]}: {error}") from None
        self._add_prices(ticks, cells, sieve)
        ticks = {name: ticks[name] for name in _ORDER if name in ticks}
        self._watch.check(ticks, cells, sieve.is_kept)
        return ticks if sieve.is_kept.all() else take(ticks, sieve.is_kept)

    def _times(self, cells: dict[Column, Cells], sieve: Sieve) -> Floats:
        times = self._time.read([cells[column] for column in self._layout.time])
        clock = cells[self._layout.time[-1]]
        if self._layout.fraction:
            column, digits = self._layout.fraction
            fractions = Notation().read_all(cells[column]) / 10**digits
            most = DAY if self._layout.time[-1].kind is Kind.DATE else 1
            times += np.where((fractions >= 0) & (fractions < most), fractions, np.nan)
        if not (is_read := np.abs(times) <= LARGEST_TIME).all():
            sieve.skip("no time", is_among(trimmed(clock), [""]))
            sieve.skip(
                "a time that the zone skips when clocks go forward (check --zone)", times == SKIPPED_HOUR
            )
            sieve.skip("an unreadable time", ~is_read, clock)
        return times

    def _symbols(self, cells: dict[Column, Cells], sieve: Sieve) -> Chunk:
        parts = [cells[column] for column in self._layout.symbol]
        if not parts:
            return {}
        joined = (
            pc.binary_join_element_wise(*map(trimmed, parts), " ") if len(parts) > 1 else printed(parts[0])
        )
        symbols = read_each(joined, lambda cell: self._label(cell, "symbol"))
        sieve.skip("no symbol, or an unreadable one", ~symbols.astype(bool))
        if not pc.all(pc.string_is_ascii(joined)).as_py():
            is_guess = read_each(joined, has_stray_bytes, bool)
            sieve.note(
                "a symbol read as Windows-1252 (--encoding changes that)",
                is_guess,
                symbols[is_guess & sieve.is_kept],
            )
        return {"symbol": symbols}

    def _label(self, cell: str, what: str) -> str | None:
        if has_stray_bytes(cell) and not could_be_western(cell):
            raise CellError(
                f"the {what} is in a legacy code page: name it with --encoding, such as cp1251 or gbk"
            )
        label = as_western(cell)
        if self._is_padded:
            label = unicodedata.normalize("NFC", label.strip().strip("\0"))
        if self._options.encoding and "\ufffd" in label:
            # Every undecodable byte becomes this one character, which would merge symbols.
            raise CellError(f"the {what} {quoted(label)} is not {self._options.encoding}: check --encoding")
        return label if label and label == label.encode("utf-8", "replace").decode() else None

    def _details(self, cells: dict[Column, Cells], sieve: Sieve) -> Chunk:
        """Every field but the time, the symbol and the prices."""
        details: Chunk = {}
        for name, column in self._layout.fields.items():
            if name == "record":
                read_each(cells[column], _check_format)
            elif name in ("venue", "event"):
                details[name] = read_each(cells[column], lambda cell: self._label(cell, "venue"))
            elif name == "side":
                key = column.key or self._layout.vendor.side_key
                details[name] = read_each(cells[column], functools.partial(read_side, key=key))
                is_other = read_each(cells[column], functools.partial(_is_other_side, key=key), bool)
                sieve.note("a side that is neither buy nor sell, which was left out", is_other)
            elif name not in PRICE_FIELDS:
                values = self._notation.read_all(cells[column])
                details[name] = values = np.abs(values) if name.endswith("size") else values
                sieve.note(f"a bad {name}, which was left out", is_bad := np.abs(values) > LARGEST_VALUE)
                values[is_bad] = np.nan
        return details

    def _add_prices(self, ticks: Chunk, cells: dict[Column, Cells], sieve: Sieve) -> None:
        layout = self._layout
        own = {name: cells[column] for name, column in layout.fields.items() if name in PRICE_FIELDS}
        ticks |= {name: self._notation.read_all(column) for name, column in own.items()}
        is_empty = lacks(ticks, *own)
        for name, column in own.items():
            values = ticks[name]
            if not is_exact_number(column) and (is_unread := np.isnan(values)).any():
                words = pc.ascii_lower(trimmed(column))
                is_null = np.where(is_empty, is_among(words, [""]), is_among(words, NULLS))
                sieve.skip("an unreadable price", is_unread & ~is_null, column)
            # A placeholder is left as it is, for the screen to know it.
            is_price = self._keep_suspect or _differ_from(values, NEVER_PRICES)
            np.divide(values, self._scale, out=values, where=is_price)
            sieve.skip(
                "a price that is not finite, or beyond 1e50", is_price & (np.abs(values) > LARGEST_VALUE)
            )
        sieve.skip("no price", is_empty)
        if layout.row_type:
            type_column, types = layout.row_type
            _sort_by_type(ticks, cells[type_column], types)
            sieve.skip("a type that is no trade or quote", lacks(ticks, *PRICE_FIELDS), cells[type_column])
        for side in ("bid", "ask") if layout.is_price_restated else ():
            ticks["price"][np.nan_to_num(ticks.get(side, 0.0)) != 0] = np.nan
        for name, absent in (("size", np.nan), ("side", None)):
            if name in ticks:
                ticks[name][lacks(ticks, "price")] = absent


def _differ_from(values: Floats, others: frozenset[float]) -> Mask:
    is_large = np.abs(values) >= min(map(abs, others))
    is_large[is_large] = np.isin(values[is_large], list(others))
    return ~is_large


def _is_other_side(cell: str, key: str) -> bool:
    return not read_side(cell, key) and cell.strip().lower() not in (
        *NULLS,
        "n",
        "0",
        "unknown",
        "bid",
        "ask",
    )


def _sort_by_type(ticks: Chunk, cells: Cells, types: dict[str, str]) -> None:
    """Move each row's price and size to the fields that its type names."""
    fields = read_each(cells, lambda cell: types.get(name_key(cell)) if cell.strip() else "price")
    for side in ("bid", "ask") if "bid" in types.values() else ():
        for source, target in (("price", side), ("size", f"{side}_size")):
            if source in ticks:
                own = ticks.get(target, np.nan)
                ticks[target] = np.where((fields == side) & np.isnan(own), ticks[source], own)
    ticks["price"][fields != "price"] = np.nan


def _check_format(cell: str) -> None:
    if cell.isdecimal() and int(cell) > _NEWEST_RECORD_FORMAT:
        raise CellError(f"a later release of streamfilter wrote this record, in format {cell}: upgrade")
