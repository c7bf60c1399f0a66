"""Refuses the tables that would give something other than prices at their times."""

import re

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.calendar import DAY
from streamfilter.files.columns import behaviour, scores
from streamfilter.files.columns.layout import Layout, Unclear, numbered
from streamfilter.files.findings import quoted
from streamfilter.files.sample import Column
from streamfilter.ticks.names import NAMES, RESTATED_PRICE

# Fixed point is told by size and roundness. Prices in won or rupiah are large too, but in smaller steps.
_NO_PRICE_IS_ABOVE = 1e11
_SURELY_ROUND, _PERHAPS_ROUND = 10_000, 100
# The divisors that vendors use, each with the least size of a price that suggests it.
_USUAL_SCALES = (10**9, _NO_PRICE_IS_ABOVE), (10**8, 1e9), (10**4, 0)
_FEWEST_STEPS = 1000  # that a price is above zero


def has_quote(columns: list[Column]) -> bool:
    return all(scores.named(columns, role) for role in scores.SIDES.values())


def refuse_bars(columns: list[Column]) -> None:
    if any(column.name for column in columns):
        closes = _named_closes(columns)
    else:
        closes = [columns[i + 3] for i in range(len(columns) - 3) if behaviour.is_bar(columns[i : i + 4])]
    if closes:
        raise Unclear(
            "it holds bars (open, high, low, close), not ticks",
            {"price_column": numbered(closes[:1])},
            " to filter the closes all the same",
        )


def _named_closes(columns: list[Column]) -> list[Column]:
    opens, highs, lows, closes = (scores.named(columns, role) for role in scores.BAR.values())
    last = [column for column in columns if scores.has_name(column, NAMES["price"] + RESTATED_PRICE[1:])]
    if not (highs and lows):
        return []
    if not last:
        return [] if has_quote(columns) else closes
    # A ticker's snapshot has the day's high beside its price, but that seldom changes.
    moves = behaviour.steps(highs[0])
    opens_apart = opens and any(a != b for a, b in behaviour.pairs(opens[0], last[0]))
    return closes or last if opens_apart and 2 * sum(a != b for a, b in moves) > len(moves) else []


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
        raise Unclear(
            f"{quoted(''.join(price.filled[:1]))} in {price} looks like fixed point, not a price",
            {"price_scale": str(scale)},
            f" if prices are near {size / scale:g}, or else the vendor's divisor, "
            "which is 1 if they are right as they stand",
        )


def refuse_unlike_sides(bid: Column, ask: Column) -> None:
    both = behaviour.pairs(bid, ask)
    if not bid.name and 2 * sum(not 0.2 < a / b < 5 for a, b in both if a * b > 0) > len(both):
        raise FileFormatError(
            f"{bid} and {ask} are too far apart to be a bid and an ask: give --price-column one of them"
        )


def refuse_lost_clock(layout: Layout) -> None:
    """A price a day needs no clock. Many a day have one somewhere."""
    *others, time = layout.time
    labels = [*layout.symbol, *filter(None, [layout.fields.get("venue")])]
    days = set(zip(time.cells, *(column.cells for column in labels), strict=True))
    if (
        not (others or layout.fraction)
        and behaviour.resolution(time) == DAY
        and 3 * len(days) < len(time.cells)
    ):
        raise FileFormatError(
            f"{time} gives only the day, which many ticks share: name it and the clock with --time-column, "
            "or name it alone if there is no clock"
        )
