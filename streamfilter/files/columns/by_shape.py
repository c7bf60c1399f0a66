"""Finds columns by what they hold: for files with no header, or with names that say nothing."""

import itertools
import math
import re
from collections.abc import Sequence

from streamfilter.errors import FileFormatError
from streamfilter.files.columns.by_name import bars_error, is_side
from streamfilter.files.columns.layout import Columns, Layout, Vendor, listed
from streamfilter.files.findings import quoted
from streamfilter.files.table import Column, Kind

# Shapes are spelt in the letters of Kind. Binance's ids are large enough to pass for Unix times.
_BINANCE = (
    (r"[NUD]NNNUFF?", "Binance trades", 4, (1,)),
    (r"[NUD]NN[NUD][NUD]UFF?", "Binance aggregate trades", 5, (1,)),
    (r"[NUD]NNNNUU", "Binance best quotes", 5, (1, 3)),
)
_LARGE_MOVE = 0.05  # a share of the price: sizes move by more between ticks, and prices seldom do


def _shape(columns: list[Column]) -> str:
    return "".join(column.kind.value for column in columns).rstrip(Kind.EMPTY.value)


def known_layout(columns: list[Column]) -> Layout | None:
    """The vendors' layouts whose columns could not be told apart by their values."""
    shape = _shape(columns)
    for pattern, name, time, prices in _BINANCE:
        if re.fullmatch(pattern, shape):
            return Layout((columns[time],), tuple(columns[i] for i in prices), (), Vendor(name))
    is_ninja = shape == "TNNNN" and re.fullmatch(r"\d{8} \d{6}( \d{7})?", columns[0].filled[0])
    if is_ninja and _are_close(*columns[1:3]) and _are_close(*columns[2:4]) and not _is_bar(columns[1:5]):
        return Layout(
            (columns[0],), (columns[1],), (), Vendor("NinjaTrader", "UTC")
        )  # last, bid, ask, volume
    return None


def find_vendor(columns: list[Column], file_name: str) -> Vendor:
    """The vendors whose files have conventions that they do not state."""
    shape = _shape(columns)
    if re.fullmatch("STNN", shape) and re.match(r"\d{8} \d\d:", columns[1].filled[0]):
        return Vendor("TrueFX", "UTC")
    if shape.startswith("DCNN") and re.fullmatch(r"\d{4}\.\d\d\.\d\d", columns[0].filled[0]):
        return Vendor("MetaTrader", is_metatrader=True)
    # HistData's NinjaTrader files differ from NinjaTrader's own in having no volume.
    stamp = columns[0].filled[0] if re.fullmatch("TNN+", shape) else ""
    is_ninja = re.fullmatch(r"\d{8} \d{6}", stamp) and not any(columns[len(shape) - 1].numbers)
    is_named = re.search(r"histdata|DAT_(ASCII|NT|MT|MS)_", file_name, re.IGNORECASE)
    if is_named or is_ninja or re.fullmatch(r"\d{8} \d{9}", stamp):
        return Vendor("HistData", "UTC-5")
    return Vendor()


def find_time(columns: list[Column]) -> Columns:
    of = {kind: [column for column in columns if column.kind is kind] for kind in Kind}
    if len(of[Kind.DATE]) == len(of[Kind.CLOCK]) == 1 and not of[Kind.STAMP]:
        return of[Kind.DATE][0], of[Kind.CLOCK][0]
    found = of[Kind.STAMP] or of[Kind.UNIX] or of[Kind.CLOCK]
    filled = [column for column in columns if column.filled]
    if not found and len(filled) == 2 and _is_ordered(filled[0]):
        found = filled[:1]
    if len(found) == 1:
        return (found[0],)
    if found:
        raise FileFormatError(f"the time could be any of {listed(found)}: name one with --time-column")
    if any(column.name for column in columns):
        raise FileFormatError(f"no time among the columns ({listed(columns)}): name it with --time-column")
    first_row = ",".join(cell for column in columns for cell in column.cells[:1])
    raise FileFormatError(
        f"it has no header, and no date or Unix time in rows such as {quoted(first_row)}: give --time-column "
        "and --price-column, and for times that count from midnight also --time-format, --date and --zone "
        "(and --price-scale, if prices are scaled)"
    )


def _steps(column: Column, groups: Sequence[str] = ()) -> list[tuple[float, float]]:
    """Each nonzero number with the one before it in the same group."""
    latest: dict[str, float] = {}
    steps = []
    for number, group in zip(column.numbers, groups or itertools.repeat(""), strict=False):
        if number:
            if group in latest:
                steps.append((latest[group], number))
            latest[group] = number
    return steps


def _is_ordered(column: Column) -> bool:
    steps = _steps(column)
    rises, falls = sum(a < b for a, b in steps), sum(a > b for a, b in steps)
    return column.kind is not Kind.TEXT and min(rises, falls) <= len(steps) / 10


def _counts_up(column: Column) -> bool:
    steps = _steps(column)
    return sum(abs(b - a) == 1 for a, b in steps) > 0.9 * len(steps)


def _large_moves(steps: list[tuple[float, float]], size: float = _LARGE_MOVE) -> int:
    return sum(abs(b - a) > size * abs(a) for a, b in steps)


def _are_close(first: Column, second: Column) -> bool:
    pairs = [(a, b) for a, b in zip(first.numbers, second.numbers, strict=True) if a and b]
    return bool(pairs) and _large_moves(pairs) <= len(pairs) / 10


def _is_bar(columns: Sequence[Column]) -> bool:
    rows = [list(filter(None, row)) for row in zip(*(column.numbers for column in columns), strict=True)]
    full = [row for row in rows if len(row) == 4]
    return bool(full) and all(
        row[1] == max(row) and row[2] == min(row) and row[1] < 2 * row[2] for row in full
    )


def refuse_bars(columns: list[Column]) -> None:
    for start in range(len(columns) - 3):
        if _is_bar(columns[start : start + 4]):
            raise bars_error(columns[start + 3])


def find_price(columns: list[Column], time: Columns, symbol: Columns) -> Columns:
    """The first number that is no id, or the first two if they are a quote, unless another has a claim."""
    numeric = [column for column in columns if column.is_numeric and any(column.numbers)]
    if len(numeric) == 1:
        return (numeric[0],)
    if not numeric:
        raise FileFormatError("no column holds prices: if one does, name it with --price-column")
    # A column that counts up is an id, unless it stands where the price usually does.
    usual = next((column for column in numeric if column.index > time[-1].index), numeric[-1])
    numeric = [column for column in numeric if column is usual or not _counts_up(column)]
    chosen = numeric[:2] if len(numeric) > 1 and _are_close(*numeric[:2]) else numeric[:1]
    others = numeric[len(chosen) :]
    groups = symbol[0].cells if symbol else ()

    def is_smooth(column: Column) -> bool:
        steps = _steps(column, groups)
        return _large_moves(steps) <= len(steps) / 10

    def moves_a_little(column: Column) -> bool:
        steps = [(a, b) for a, b in _steps(column, groups) if a != b]
        return 2 * _large_moves(steps) < len(steps)

    rivals = [c for c in others if _are_close(c, chosen[0]) or (is_smooth(c) and moves_a_little(c))]
    # A thinly traded price does leap, but far less often than the sizes beside it.
    leaps = [_large_moves(_steps(column, groups)) for column in (chosen[0], *others)]
    if rivals or not (is_smooth(chosen[0]) or 2 * leaps[0] < min(leaps[1:], default=math.inf)):
        raise FileFormatError(
            f"it has no header, and the price could be any of {listed(numeric)}: "
            "name one with --price-column, or two for the mid of a quote, as in --price-column 2,3"
        )
    return tuple(chosen)


def find_symbol(columns: list[Column]) -> Columns:
    """Text before the first price. Text after it is a side, a venue or a condition."""
    leading = itertools.takewhile(lambda column: column.kind is not Kind.NUMBER, columns)
    found = [column for column in leading if column.kind is Kind.TEXT and not is_side(column)]
    if len(found) > 1:
        raise FileFormatError(f"the symbol could be any of {listed(found)}: name one with --symbol-column")
    return tuple(found)


def refuse_hidden_symbols(unused: list[Column], price: Column) -> None:
    """Prices that leap from row to row, but not among rows with the same text, are several instruments'."""
    leaps = _large_moves(_steps(price), 0.01)
    for column in unused:
        is_label = column.kind is Kind.TEXT or column.key.endswith(("id", "code"))
        if leaps >= 3 and is_label and not is_side(column):
            steps = _steps(price, column.cells)
            if 2 * len(steps) >= len(column.cells) and 10 * _large_moves(steps, 0.01) < leaps:
                raise FileFormatError(
                    f"{column} seems to tell instruments apart: "
                    f"give --symbol-column {column.index + 1}, or --symbol-column none"
                )
