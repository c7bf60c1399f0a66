"""Turns rows into ticks, and counts the rows that hold none."""

import functools
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.numbers import find_notation
from streamfilter.files.columns.layout import Layout
from streamfilter.files.findings import BadRow, Findings, quoted
from streamfilter.files.formats.text import as_western, could_be_western, has_stray_bytes
from streamfilter.files.options import ReadOptions
from streamfilter.files.table import Row, Table
from streamfilter.files.times import find_time_reader, join_time

Tick = tuple[int, float, float, str]
"""A line number, a time, a price, and a symbol that is empty in a file without any."""

# The filter's own limits.
LARGEST_TIME, LARGEST_PRICE = 1e20, 1e50


class TickParser:
    """Reads the cells of `layout.indices`. It remembers earlier rows, so give it each row once, in order."""

    def __init__(self, table: Table, layout: Layout, options: ReadOptions, findings: Findings) -> None:
        self._layout, self._options, self._findings = layout, options, findings
        self._time = find_time_reader(table, layout, options)
        prices = [cell for column in layout.price for cell in column.filled]
        others = (cell for c in table.columns if c.is_numeric and c not in layout.price for cell in c.filled)
        self._notation = find_notation(prices, others, table.separator, options.decimal)
        self._is_padded = table.separator is not None
        self._symbol = functools.lru_cache(maxsize=4096)(self._clean_symbol)
        self._quotes: dict[str, list[float | None]] = {}

    def describe(self) -> str:
        layout = self._layout
        time, price, symbol = (
            " and ".join(map(str, each)) for each in (layout.time, layout.price, layout.symbol)
        )
        if len(self._layout.price) == 2:
            price = f"the mid of {price}"
        if self._notation.mark == ",":
            price += ", with decimal commas"
        if self._options.price_scale != 1:
            price += f", divided by {self._options.price_scale:g}"
        symbols = f"symbol from {symbol}" if symbol else "no symbols"
        return f"time from {time} ({self._time.description}); price from {price}; {symbols}"

    def parse(self, rows: Iterable[Row]) -> Iterator[Tick]:
        first_price = len(self._layout.time)
        is_quote, has_symbol = len(self._layout.price) == 2, bool(self._layout.symbol)
        scale = self._options.price_scale
        for line, cells in rows:
            try:
                time = self._read_time(cells[0] if first_price == 1 else join_time(cells[0], cells[1]))
                symbol = self._read_symbol(cells[-1], line) if has_symbol else ""
                if is_quote:
                    price = self._read_mid(cells[first_price : first_price + 2], symbol) / scale
                else:
                    price = self._read_price(cells[first_price]) / scale
                if not -LARGEST_PRICE <= price <= LARGEST_PRICE:
                    raise BadRow("a price that is not finite, or beyond 1e50", str(price))
            except BadRow as bad:
                self._findings.skip(bad.args[0], line, *bad.args[1:])
            except FileFormatError as error:
                raise FileFormatError(f"{self._findings.unit} {line}: {error}") from None
            else:
                yield line, time, price, symbol

    def _read_time(self, cell: str) -> float:
        try:
            time = self._time.read(cell)
        except (BadRow, FileFormatError):
            raise
        except (ValueError, ArithmeticError):
            raise BadRow("an unreadable time" if cell.strip() else "no time", cell.strip()) from None
        if not -LARGEST_TIME <= time <= LARGEST_TIME:
            raise BadRow("an unreadable time", cell)
        return time

    def _read_price(self, cell: str) -> float:
        try:
            return self._notation.read(cell)
        except ValueError:
            raise BadRow("an unreadable price" if cell.strip() else "no price", cell.strip()) from None

    def _read_mid(self, cells: Sequence[str], symbol: str) -> float:
        if self._layout.vendor.is_metatrader:
            bid, ask = self._carry_quote(cells, symbol)
        else:
            bid, ask = self._read_price(cells[0]), self._read_price(cells[1])
        if (bid == 0) != (ask == 0) and not self._options.keep_suspect:
            raise BadRow("one side of the quote at zero (--keep-suspect keeps them)")
        return (bid + ask) / 2

    def _carry_quote(self, cells: Sequence[str], symbol: str) -> tuple[float, float]:
        """A blank side has not moved since the symbol's last row."""
        sides = [self._read_price(cell) if cell.strip() else None for cell in cells]
        if sides == [None, None]:
            raise BadRow("no quote (--price-column last reads trades)")
        latest = self._quotes.setdefault(symbol, [None, None])
        bid, ask = (old if new is None else new for old, new in zip(latest, sides, strict=True))
        latest[:] = (new or old for old, new in zip(latest, sides, strict=True))
        if bid is None or ask is None:
            raise BadRow("one side of a quote, before the other is known")
        return bid, ask

    def _read_symbol(self, cell: str, line: int) -> str:
        symbol, is_guess = self._symbol(cell)
        if is_guess:
            self._findings.keep("a symbol read as Windows-1252 (--encoding changes that)", line, symbol)
        return symbol

    def _clean_symbol(self, cell: str) -> tuple[str, bool]:
        is_guess = has_stray_bytes(cell)
        if is_guess and not could_be_western(cell):
            raise FileFormatError(
                "the symbol is in a legacy code page: name it with --encoding, such as cp1251 or gbk"
            )
        symbol = as_western(cell)
        if self._is_padded:
            symbol = unicodedata.normalize("NFC", symbol.strip().strip("\0"))
        if not symbol:
            raise BadRow("no symbol")
        if self._options.encoding and "\ufffd" in symbol:
            # Every undecodable byte becomes this one character, which would merge symbols.
            raise FileFormatError(
                f"the symbol {quoted(symbol)} is not {self._options.encoding}: check --encoding"
            )
        try:
            symbol.encode()
        except UnicodeError:
            raise BadRow("an unreadable symbol", symbol) from None
        return symbol, is_guess
