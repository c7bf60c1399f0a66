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
_OF_A_TRADE = re.compile(r"trade|exec|fill|match|fee|commission|[mt]aker|deal|tid")
# Fixed point is told by size and roundness. Prices in won or rupiah are large too, but in smaller steps.
_NO_PRICE_IS_ABOVE = 1e11
_SURELY_ROUND, _PERHAPS_ROUND = 10_000, 100
# The divisors that vendors use, each with the least size of a price that suggests it.
_USUAL_SCALES = (10**9, _NO_PRICE_IS_ABOVE), (10**8, 1e9), (10**4, 0)
_FEWEST_STEPS = 1000  # that a price is above zero
_FEWEST_CHANGES = 3  # of a label
_LEAST_LEAP = 0.001  # between instruments, as a share of the price
_LEAP_IN_MOVES = 10  # and in usual moves of one instrument


def refuse_books(columns: list[Column], layout: Layout) -> None:
    keys, types = {column.key for column in columns}, best(columns, names.ROW_TYPE)
    fields = {layout.row_type[1].get(word) for word in layout.row_type[0].words} if layout.row_type else set()
    if keys == {""}:  # LOBSTER's messages, and NinjaTrader's depth
        is_lobster = re.fullmatch("NN[NU]NNN", shape_of(columns)) and {*columns[5].filled} == {"1", "-1"}
        is_book = bool(is_lobster) or "l2" in columns[0].words
    else:
        has_levels = ("level" in keys and (types or "side" in keys)) or any(map(_BOOK_LEVEL.fullmatch, keys))
        has_orders = "orderid" in keys and (types or not any(map(_OF_A_TRADE.search, keys)))
        has_ticks = bool(fields & {"price", "bid", "ask"})
        is_book = bool(has_levels or ((has_orders or fields) and not has_ticks)) and not _has_quote(columns)
    if is_book:
        raise FileFormatError(
            "it holds an order book's levels or events, not trades or best quotes: export those, "
            "or if every row is a tick after all, name its price with --price-column"
        )


def _has_quote(columns: list[Column]) -> bool:
    return bool(best(columns, names.BID) and best(columns, names.ASK))


def refuse_bars(columns: list[Column]) -> None:
    if any(column.name for column in columns):
        closes = _named_closes(columns)
    else:
        closes = [columns[i + 3] for i in range(len(columns) - 3) if is_bar(columns[i : i + 4])]
    if closes:
        raise FileFormatError(
            "it holds bars (open, high, low, close), not ticks: "
            f"to filter the closes all the same, give --price-column {numbered(closes[:1])}"
        )


def _named_closes(columns: list[Column]) -> list[Column]:
    opens, highs, lows, closes = (
        best(columns, [rank]) or [column for column in columns if column.key.endswith(word)]
        for rank, word in zip(names.BAR, ("open", "high", "low", "close"), strict=True)
    )
    last = best(columns, names.PRICE + names.RESTATED_PRICE[1:])
    if not (highs and lows):
        return []
    if not last:
        return [] if _has_quote(columns) else closes
    # A ticker's snapshot has the day's high beside its price, but that seldom changes.
    moves = behaviour.steps(highs[0])
    opens_apart = opens and any(a != b for a, b in behaviour.pairs(opens[0], last[0]))
    return closes or last if opens_apart and 2 * sum(a != b for a, b in moves) > len(moves) else []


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
    is_suspect = named or size >= _NO_PRICE_IS_ABOVE or may_be_fixed_point(layout, _SURELY_ROUND)
    if is_suspect and behaviour.is_whole(price):
        scale = 10 ** int(named[1]) if named else next(s for s, least in _USUAL_SCALES if size >= least)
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
    rows = sorted((row for row, number in enumerate(price.numbers) if number), key=symbols.__getitem__)
    neighbours = [(a, b) for a, b in itertools.pairwise(rows) if symbols[a] == symbols[b]]
    prices = [number or 1.0 for number in price.numbers]
    for column in sorted([*unused, *filter(None, [venue])], key=lambda column: column.is_numeric):
        is_label = column.kind is Kind.TEXT or column.key.endswith(("id", "code")) or column is venue
        may_be_id = column.is_numeric and behaviour.is_whole(column)
        if is_side(column) or "order" in column.key or not (is_label or may_be_id):
            continue
        within = behaviour.steps(price, list(zip(symbols, column.cells, strict=True)))
        usual = statistics.median([abs(b / a - 1) for a, b in within if a != b] or [0])
        across = [abs(prices[b] / prices[a] - 1) for a, b in neighbours if column.cells[a] != column.cells[b]]
        is_rare = len(across) < _FEWEST_CHANGES
        if not across or 2 * len(within) < len(rows) or (not is_label and (is_rare or not usual)):
            continue
        # Venues differ by a basis, and a label that changes once or twice may meet a gap by chance.
        least = behaviour.LARGE_MOVE if column is venue or is_rare else 0.0
        if statistics.median(across) > max(least, _LEAST_LEAP, _LEAP_IN_MOVES * (usual or _LEAST_LEAP)):
            raise mixed_instruments(layout, column)


def mixed_instruments(layout: Layout, column: Column) -> FileFormatError:
    parts = dict.fromkeys([*layout.symbol, *(layout.contract if column in layout.contract else [column])])
    return FileFormatError(
        f"{column} seems to tell instruments apart: give --symbol-column {numbered(list(parts))}, "
        f"or if it does not, --symbol-column {numbered(layout.symbol) or 'none'}"
    )
