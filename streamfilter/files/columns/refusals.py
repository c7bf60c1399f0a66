"""Refuses the tables that would give a series of something other than one instrument's prices."""

import itertools
import re
import statistics

from streamfilter.errors import FileFormatError
from streamfilter.files.columns import behaviour, names
from streamfilter.files.columns.by_name import best
from streamfilter.files.columns.by_shape import is_bar, is_side, shape_of
from streamfilter.files.columns.layout import Layout, numbered
from streamfilter.files.findings import quoted
from streamfilter.files.sample import Column, Kind

_BOOK_LEVEL = re.compile(r"issnapshot|updatetype|(?:bid|ask)s(?:0|1)price")
# Fixed point is told by size and roundness. Prices in won or rupiah are large too, but in smaller steps.
_NO_PRICE_IS_ABOVE = 1e11
_SURELY_ROUND, _PERHAPS_ROUND = 10_000, 100
_FEWEST_STEPS = 1000  # that a price is above zero


def refuse_books(columns: list[Column], layout: Layout) -> None:
    keys, types = {column.key for column in columns}, best(columns, names.ROW_TYPE)
    has_quote = best(columns, names.BID) and best(columns, names.ASK)
    meanings = (
        {layout.row_type[1].get(word) for word in layout.row_type[0].words} if layout.row_type else None
    )
    has_events = ("orderid" in keys and types) or (meanings and not meanings & {"bid", "ask"})
    has_levels = ("level" in keys and (types or "side" in keys)) or any(map(_BOOK_LEVEL.fullmatch, keys))
    # LOBSTER's messages and NinjaTrader's depth have no header.
    is_lobster = re.fullmatch("NN[NU]NNN", shape_of(columns)) and {*columns[5].filled} == {"1", "-1"}
    if (not has_quote and (has_levels or (has_events and "price" not in (meanings or ())))) or (
        keys == {""} and (is_lobster or "l2" in columns[0].words)
    ):
        raise FileFormatError(
            "it holds an order book's levels or events, not trades or best quotes: export those, "
            "or if every row is a tick after all, name its price with --price-column"
        )


def refuse_bars(columns: list[Column]) -> None:
    if any(column.name for column in columns):
        parts = [best(columns, [rank])[:1] for rank in names.BAR]
        last = best(columns, names.PRICE + names.RESTATED_PRICE[1:])[:1]
        # A ticker's snapshot has the day's high and low beside its price, but those seldom change.
        moves = behaviour.steps(parts[1][0]) if all(parts[:3]) else []
        is_moving = 2 * sum(a != b for a, b in moves) > len(moves)
        opens_apart = last and is_moving and any(a != b for a, b in behaviour.pairs(parts[0][0], last[0]))
        has_quote = best(columns, names.BID) and best(columns, names.ASK)
        closes = (
            (parts[3] or last) if opens_apart else [] if last or has_quote or not all(parts[1:]) else parts[3]
        )
    else:
        closes = [columns[i + 3] for i in range(len(columns) - 3) if is_bar(columns[i : i + 4])]
    if closes:
        raise FileFormatError(
            "it holds bars (open, high, low, close), not ticks: "
            f"to filter the closes all the same, give --price-column {numbered(closes[:1])}"
        )


def refuse_unknown_types(columns: list[Column]) -> None:
    """Two codes may be a trade's sides. Three are more likely a trade, a bid and an ask."""
    for column in best(columns, names.ROW_TYPE):
        if column.is_numeric and len(column.words) > 2:
            raise FileFormatError(
                f"{column} gives each row's type by a code that only its vendor knows: "
                f"give --symbol-column {numbered([column])} to filter each type apart, "
                "or --symbol-column none if all are trades"
            )


def may_be_fixed_point(layout: Layout, step: int = _PERHAPS_ROUND) -> bool:
    """Whether the prices are large whole multiples of `step`."""
    size = behaviour.typical(layout.main_price)
    numbers = [number for number in layout.main_price.numbers if number and abs(number) < 10 * size]
    return size >= _FEWEST_STEPS * step and all(number % step == 0 for number in numbers)


def refuse_fixed_point(layout: Layout) -> None:
    price, size = layout.main_price, behaviour.typical(layout.main_price)
    named = re.search(r"(?:price|px|bid|ask)e(\d\d?)$", price.key)  # as in price_e4
    if behaviour.is_whole(price) and (
        named or size >= _NO_PRICE_IS_ABOVE or may_be_fixed_point(layout, _SURELY_ROUND)
    ):
        scale = 10 ** (
            int(named[1]) if named else 9 if size >= _NO_PRICE_IS_ABOVE else 8 if size >= 1e9 else 4
        )
        raise FileFormatError(
            f"{quoted(''.join(price.filled[:1]))} in {price} looks like fixed point, not a price: "
            f"give --price-scale {scale} if prices are near {size / scale:g}, or else the vendor's "
            "divisor, which is 1 if they are right as they stand"
        )


def refuse_unlike_sides(bid: Column, ask: Column) -> None:
    both = behaviour.pairs(bid, ask)
    if not bid.name and 2 * sum(not 0.2 < a / b < 5 for a, b in both if a * b > 0) > len(both):
        raise FileFormatError(
            f"{bid} and {ask} are too far apart to be a bid and an ask: give --price-column one of them"
        )


def refuse_hidden_symbols(unused: list[Column], layout: Layout) -> None:
    """Prices that leap where a label changes, and not among rows with one label, are several instruments'."""
    price, venue = layout.main_price, layout.fields.get("venue")
    symbols = layout.symbol[0].cells if layout.symbol else [""] * len(price.cells)
    for column in [*unused, *filter(None, [venue])]:
        is_code = column.key.endswith(("id", "code")) or (not column.name and column.index < price.index)
        if (column.kind is not Kind.TEXT and not is_code and column is not venue) or is_side(column):
            continue
        within = behaviour.steps(price, list(zip(symbols, column.cells, strict=True)))
        rows = sorted(
            (row for row in zip(symbols, column.cells, price.numbers, strict=True) if row[2]),
            key=lambda row: row[0],
        )
        across = [abs(b[2] / a[2] - 1) for a, b in itertools.pairwise(rows) if a[0] == b[0] and a[1] != b[1]]  # type: ignore[operator]
        if not across or 2 * len(within) < len(rows):
            continue
        moves = [abs(b / a - 1) for a, b in within if a != b]
        # Venues differ by a basis, and a label that changes once or twice may meet a gap by chance.
        least = behaviour.LARGE_MOVE if column is venue or len(across) < 3 else 0.001 if moves else 0.01
        if statistics.median(across) > max(least, 10 * statistics.median(moves or [0])):
            raise mixed_instruments(layout, column)


def mixed_instruments(layout: Layout, column: Column) -> FileFormatError:
    parts = dict.fromkeys([*layout.symbol, *(layout.contract if column in layout.contract else [column])])
    return FileFormatError(
        f"{column} seems to tell instruments apart: give --symbol-column {numbered(list(parts))}, "
        f"or if it does not, --symbol-column {numbered(layout.symbol) or 'none'}"
    )
