"""Turns batches of cells into chunks of ticks, and counts the rows that hold none."""

import unicodedata

import numpy as np
import pyarrow.compute as pc

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import CellError, Cells, is_among, read_each, trimmed
from streamfilter.files.cells.calendar import DAY
from streamfilter.files.cells.numbers import Notation, find_notation
from streamfilter.files.chunks import TICK_FIELDS, Chunk, take
from streamfilter.files.columns.layout import PRICE_FIELDS, Layout
from streamfilter.files.columns.names import SIDES
from streamfilter.files.columns.refusals import may_be_fixed_point, mixed_instruments
from streamfilter.files.findings import Findings, Sieve, quoted
from streamfilter.files.formats.text import as_western, could_be_western, has_stray_bytes
from streamfilter.files.options import ReadOptions
from streamfilter.files.prices import PriceReader
from streamfilter.files.sample import Batch, Column, Kind, Sample, name_key
from streamfilter.files.times import SKIPPED_HOUR, TimeReader
from streamfilter.inference.ticks import LARGEST_TIME, LARGEST_VALUE
from streamfilter.levy.parameters import Floats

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
        keeps_suspect = options.keep_suspect or sample.is_record
        self._prices = PriceReader(layout, self._notation, self._scale, keeps_suspect)
        self._is_padded = sample.separator is not None or len(layout.symbol) > 1
        self._contracts: dict[tuple[Column, str], str] = {}

    def describe(self) -> str:
        layout = self._layout
        fields = {name: column for name, column in layout.fields.items() if column.filled}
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
        self._prices.add_to(ticks, cells, sieve)
        ticks = take({name: ticks[name] for name in _ORDER if name in ticks}, sieve.is_kept)
        for column in self._layout.contract:
            values = read_each(cells[column], str.strip)[sieve.is_kept]
            for symbol, value in set(zip(ticks.get("symbol", [""] * len(values)), values, strict=True)):
                if self._contracts.setdefault((column, symbol), value) != value:
                    raise mixed_instruments(self._layout, column)
        return ticks

    def _times(self, cells: dict[Column, Cells], sieve: Sieve) -> Floats:
        joined = self._time.joined([cells[column] for column in self._layout.time])
        times = self._time.read(joined)
        if self._layout.fraction:
            column, digits = self._layout.fraction
            fractions = Notation().read_all(cells[column]) / 10**digits
            most = DAY if self._layout.time[-1].kind is Kind.DATE else 1
            times += np.where((fractions >= 0) & (fractions < most), fractions, np.nan)
        if not (is_read := np.abs(times) <= LARGEST_TIME).all():
            sieve.skip("no time", is_among(joined, [""]))
            sieve.skip(
                "a time that the zone skips when clocks go forward (check --zone)", times == SKIPPED_HOUR
            )
            sieve.skip("an unreadable time", ~is_read, joined)
        return times

    def _symbols(self, cells: dict[Column, Cells], sieve: Sieve) -> Chunk:
        parts = [cells[column] for column in self._layout.symbol]
        if not parts:
            return {}
        joined = pc.binary_join_element_wise(*map(trimmed, parts), " ") if len(parts) > 1 else parts[0]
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
                details[name] = read_each(cells[column], lambda cell: SIDES.get(name_key(cell)))
            elif name not in PRICE_FIELDS:
                details[name] = values = self._notation.read_all(cells[column])
                is_bad = (np.abs(values) > LARGEST_VALUE) | ((values < 0) & name.endswith("size"))
                sieve.note(f"a bad {name}, which was left out", is_bad)
                values[is_bad] = np.nan
        return details


def _check_format(cell: str) -> None:
    if cell.isdecimal() and int(cell) > _NEWEST_RECORD_FORMAT:
        raise CellError(f"a later release of streamfilter wrote this record, in format {cell}: upgrade")
