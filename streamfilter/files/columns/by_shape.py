"""Finds columns by what they hold: for files with no header, or with names that say nothing."""

import itertools
import math
import re
from collections.abc import Sequence

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.calendar import DAY
from streamfilter.files.columns import names
from streamfilter.files.columns.behaviour import (
    are_close,
    counts_up,
    is_below,
    is_ordered,
    is_running_total,
    is_time_or_id,
    is_whole,
    large_moves,
    pairs,
    steps,
    typical,
)
from streamfilter.files.columns.layout import Columns, Fields, Layout, Vendor, ambiguity, listed, numbered
from streamfilter.files.findings import quoted
from streamfilter.files.sample import Column, Kind

_FIRST_HOUR = 3600  # a count below this is more likely a code than a time of day
_PACKED_CLOCK = re.compile(r"(?:[01]?\d|2[0-3])[0-5]\d[0-5]\d(?:\.?\d{3}){0,3}")
# Shapes are spelt in the letters of Kind. Binance's ids are large enough to pass for Unix times.
_BINANCE = (
    (r"[NUD]NNNUFF?", "Binance trades", 4, {"price": 1, "size": 2, "side": 5}),
    (r"[NUD]NN[NUD][NUD]UFF?", "Binance aggregate trades", 5, {"price": 1, "size": 2, "side": 6}),
    (r"[NUD]NNNNUU", "Binance best quotes", 5, {"bid": 1, "bid_size": 2, "ask": 3, "ask_size": 4}),
)


def shape_of(columns: list[Column]) -> str:
    return "".join(column.kind.value for column in columns).rstrip(Kind.EMPTY.value)


def known_layout(columns: list[Column]) -> Layout | None:
    """The vendors' layouts whose columns could not be told apart by their values."""
    shape = shape_of(columns)

    def layout(vendor: Vendor, time: int, places: dict[str, int]) -> Layout:
        return Layout(
            (columns[time],), fields={name: columns[i] for name, i in places.items()}, vendor=vendor
        )

    for pattern, name, time, places in _BINANCE:
        if re.fullmatch(pattern, shape):
            return layout(Vendor(name), time, places)
    is_ninja = shape == "TNNNN" and re.fullmatch(r"\d{8} \d{6}( \d{7})?", columns[0].filled[0])
    if is_ninja and are_close(*columns[1:3]) and are_close(*columns[2:4]) and not is_bar(columns[1:5]):
        return layout(Vendor("NinjaTrader", "UTC"), 0, {"price": 1, "bid": 2, "ask": 3, "size": 4})
    if shape == "SNTNNN" and columns[0].words == {"l1"}:
        replay = layout(Vendor("NinjaTrader's market replay"), 2, {"price": 4, "size": 5})
        replay.fraction = columns[3], 7
        replay.row_type = columns[1], {"0": "ask", "1": "bid", "2": "price"}
        return replay
    return None


def find_vendor(columns: list[Column], file_name: str) -> Vendor:
    """The vendors whose files have conventions that they do not state."""
    shape = shape_of(columns)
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


def find_time(columns: list[Column], file_name: str) -> Columns:
    of = {kind: [column for column in columns if column.kind is kind] for kind in Kind}
    if len(of[Kind.DATE]) == len(of[Kind.CLOCK]) == 1 and not of[Kind.STAMP]:
        return of[Kind.DATE][0], of[Kind.CLOCK][0]
    for date, clock in itertools.pairwise(columns) if not of[Kind.STAMP] + of[Kind.UNIX] else ():
        if date.kind is Kind.DATE and clock.is_numeric and is_packed_clock(clock) and is_ordered(clock):
            return date, clock
    found = of[Kind.STAMP] or of[Kind.UNIX] or of[Kind.CLOCK]
    filled = [column for column in columns if column.filled]
    if not found and len(filled) == 2 and filled[0].kind is not Kind.TEXT and is_ordered(filled[0]):
        found = filled[:1]
    if len(found) > 1:
        ordered = [column for column in found if is_ordered(column) and not counts_up(column)]
        raise ambiguity("time", found, (ordered or found)[:1])
    if found:
        return (found[0],)
    if any(column.name for column in columns):
        raise FileFormatError(f"no time among the columns ({listed(columns)}): name it with --time-column")
    first_row = ",".join(cell for column in columns for cell in column.cells[:1])
    raise FileFormatError(
        f"it has no header, and no date or Unix time in rows such as {quoted(first_row)}: "
        + _advice_for_times_of_day([column for column in of[Kind.NUMBER] if any(column.numbers)], file_name)
    )


def _advice_for_times_of_day(numeric: list[Column], file_name: str) -> str:
    time = next((column for column in numeric if is_ordered(column) and typical(column) > _FIRST_HOUR), None)
    if time is None or len(numeric) < 2:
        return "name its columns with --time-column and --price-column"
    price = likeliest_price([column for column in numeric if column is not time])
    latest = max(filter(None, time.numbers))
    units = {"s": DAY, "ms": DAY * 10**3, "us": DAY * 10**6, "ns": math.inf}
    unit = next(unit for unit, in_a_day in units.items() if latest <= in_a_day)
    day = re.search(r"((?:19|20)\d\d)-?([01]\d)-?([0-3]\d)", file_name)
    # QuantConnect and LOBSTER, whose times count from midnight, count prices in ten-thousandths.
    scale = " --price-scale 10000" if is_whole(price[0]) and typical(price[0]) >= 1e4 else ""
    first = (price[0].numbers[0] or 0) / (1e4 if scale else 1)
    return (
        f"if {time} counts from midnight and the first price is {first:g}, "
        f"give --time-column {numbered([time])} --time-format {unit} --price-column {numbered(price)}{scale} "
        f"--date {'-'.join(day.groups()) if day else 'YYYY-MM-DD'}, and --zone unless that midnight is UTC's"
    )


def is_packed_clock(column: Column) -> bool:
    """Digits such as 093000 or 93000250. A few may be bad."""
    return sum(not _PACKED_CLOCK.fullmatch(cell) for cell in column.filled) <= len(column.filled) / 50


def has_whole_seconds(clock: Column) -> bool:
    return not any(re.search(r"\d\d:\d\d:\d\d[.,:]\d|\d{6}[.,]\d|\d{11}", cell) for cell in clock.filled[:50])


def is_fraction(column: Column, digits: int) -> bool:
    return column.is_numeric and is_whole(column) and all(0 <= n < 10**digits for n in column.numbers if n)


def digits_of(fraction: Column) -> int:
    return next((digits for digits in (3, 6) if is_fraction(fraction, digits)), 9)


def find_fraction(columns: list[Column], clock: Column) -> tuple[Column, int] | None:
    """Whole numbers right after a time in whole seconds, which rise within each second and then fall back."""
    for column in columns:
        if column.index == clock.index + 1 and has_whole_seconds(clock) and is_fraction(column, 9):
            within, moves = steps(column, clock.cells), steps(column)
            width, *other_widths = {len(cell) for cell in column.filled}
            is_padded = not other_widths and any(cell[0] == "0" for cell in column.filled)
            rises = len(within) > 2 and all(a <= b for a, b in within) and any(a < b for a, b in within)
            falls_back = any(b < a / 2 for a, b in moves)
            if (rises and falls_back) or (is_padded and width in (3, 6, 9)):
                return column, width if is_padded else digits_of(column)
    return None


def is_bar(columns: Sequence[Column]) -> bool:
    """Whether the four could be an open, a high, a low and a close."""
    rows = [list(filter(None, row)) for row in zip(*(column.numbers for column in columns), strict=True)]
    bars = [row for row in rows if len(row) == 4]
    fits = (low <= min(first, last) <= max(first, last) <= high < 2 * low for first, high, low, last in bars)
    return bool(bars) and all(fits)


def is_serial(column: Column) -> bool:
    return len(column.filled) >= 10 and counts_up(column) and is_ordered(column)


def as_quote(first: Column, second: Column) -> Fields:
    is_reversed = sum((a > b) - (a < b) for a, b in pairs(first, second)) > 0
    return {"bid": second, "ask": first} if is_reversed else {"bid": first, "ask": second}


def find_price(columns: list[Column], time: Columns, symbol: Columns) -> tuple[Fields, bool]:
    """The first number that is no id, with those close to it, unless another has a claim."""
    numeric = [
        c for c in columns if c.is_numeric and any(c.numbers) and not (is_time_or_id(c) or is_serial(c))
    ]
    if not numeric:
        raise FileFormatError("no column holds prices: if one does, name it with --price-column")
    # In a few rows a price may count up too, so one that stands where prices usually do is not an id.
    usual = next((column for column in numeric if column.index > time[-1].index), numeric[-1])
    first, *rest = numeric = [c for c in numeric if c is usual or not (counts_up(c) or is_running_total(c))]
    close = [first, *(column for column in rest if are_close(first, column))]
    if len(close) == 3 and (quote_leads := is_below(*close[:2])) != is_below(*close[1:]):
        # A trade comes before the quote that it met. After a quote comes the last trade, however old.
        order = ("bid", "ask", "price") if quote_leads else ("price", "bid", "ask")
        return dict(zip(order, close, strict=True)), quote_leads
    chosen = close[:2] if close[:2] == numeric[:2] else [first]
    moves = {column: steps(column, symbol[0].cells if symbol else ()) for column in numeric}

    def is_smooth(column: Column) -> bool:
        return large_moves(moves[column]) <= len(moves[column]) / 10

    def moves_a_little(column: Column) -> bool:
        changes = [(a, b) for a, b in moves[column] if a != b]
        return 2 * large_moves(changes) < len(changes)

    others = numeric[len(chosen) :]
    rivals = [c for c in others if c in close or (is_smooth(c) and moves_a_little(c))]
    # A thinly traded price does leap, but far less often than the sizes beside it.
    fewest_leaps = min((large_moves(moves[column]) for column in others), default=math.inf)
    if rivals or not (is_smooth(first) or 2 * large_moves(moves[first]) < fewest_leaps):
        raise ambiguity("price", numeric, likeliest_price(numeric))
    return as_quote(*chosen) if len(chosen) == 2 else {"price": first}, False


def likeliest_price(columns: list[Column]) -> list[Column]:
    """The column that moves most like a price, or two if they are a quote."""

    def unlikeness(column: Column) -> tuple[bool, bool, bool]:
        changes = [(a, b) for a, b in steps(column) if a != b]
        is_count = not changes or is_running_total(column) or is_time_or_id(column) or is_serial(column)
        return 2 * large_moves(changes) > len(changes), is_count, is_whole(column)

    first = min(columns, key=unlikeness)
    close = [column for column in columns if column is first or are_close(first, column)]
    return close if len(close) == 2 and (is_below(*close) or is_below(*close[::-1])) else [first]


def is_side(column: Column) -> bool:
    return column.words <= {*names.SIDES, "bid", "ask", "n", "none", "unknown"}


def find_symbol(columns: list[Column]) -> Columns:
    """Text before the first price. Text after it is a side, a venue or a condition."""
    leading = itertools.takewhile(lambda column: column.kind is not Kind.NUMBER, columns)
    found = [column for column in leading if column.kind is Kind.TEXT and not is_side(column)]
    if len(found) > 1:
        raise ambiguity("symbol", found, found)
    return tuple(found)
