"""Finds the columns of a file that has a header."""

import contextlib
import math
import re

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.calendar import GIGA, Calendar
from streamfilter.files.columns import behaviour, by_shape, names
from streamfilter.files.columns.layout import (
    Columns,
    Fields,
    Layout,
    Vendor,
    ambiguity,
    field,
    listed,
)
from streamfilter.files.sample import UNIX_2100, Column, Kind

_QUARTER_HOUR = 900
_FRACTION = re.compile(
    r"(?:^|time|stamp|ts|update|trade|修改)"
    r"(?:(ms|msec|milli|毫秒)|(us|usec|micro)|(ns|nsec|nano)|subsec|frac|fraction|sec)"
    r"(?:s|sec|seconds?|onds?)?(?:ofday|sincemidnight|frommidnight)?$"
)
_NOT_A_PRICE = re.compile(
    r"vol|size|qty|quantity|amount|count|flag|spread|seq|index|number|time|stamp|(?<!b)id$|no$|num$|^n$|^$"
    r"|order|limit|stop|strike|trigger"
)


def best(columns: list[Column], ranks: names.Ranks) -> list[Column]:
    """The columns that have a name of the best rank present."""
    return next(filter(None, ([column for column in columns if column.key in rank] for rank in ranks)), [])


def _only(found: list[Column], what: str) -> Columns:
    if len(found) > 1:
        raise ambiguity(what, found, by_shape.likeliest_price(found) if what == "price" else found[:1])
    return tuple(found)


def find_vendor(columns: list[Column]) -> Vendor:
    keys = {column.key for column in columns}
    is_export = any(column.name.upper() == "<BID>" for column in columns)
    if {"bid", "ask"} <= keys and (is_export or "timemsc" in keys or {"flags", "last"} <= keys):
        return Vendor("MetaTrader", is_metatrader=True)
    if {"tsevent", "rtype", "publisherid"} <= keys:
        # Unless asked for pretty prices, which have a decimal point, it counts billionths.
        prices = best(columns, [names.ANY_PRICE])
        return Vendor("Databento", scale=1.0 if any("." in "".join(c.filled) for c in prices) else GIGA)
    return Vendor()


def find_time(columns: list[Column]) -> Columns:
    """Empty if no column is named like a time."""
    usable = [column for column in columns if column.kind not in (Kind.EMPTY, Kind.FLAG)]
    readable = [column for column in usable if column.kind is not Kind.TEXT]

    def parts(*spellings: str) -> list[Column]:
        found = [best(readable, [frozenset(each.split())])[:1] for each in spellings]
        return [part[0] for part in found] if all(found) else []

    dates = parts("year", "month", "day")
    found = (
        best(readable, names.TIME)
        or [column for column in readable if "time" in column.key and column.kind is not Kind.NUMBER]
        or [column for column in readable if column.kind is Kind.CLOCK]
    )
    if not found and (clock := parts("hour", "minute min", "second sec") or parts("hour", "minute min")):
        return *(dates or best(readable, names.DATE)[:1]), *clock
    found = found or best(readable, names.DATE) or best(usable, names.TIME + names.DATE)
    if not found:
        return ()
    time, *rivals = found = _finest(found)
    chosen = *(dates if dates and time.kind is Kind.CLOCK else _date_for(time, readable)), time
    if rivals:
        raise ambiguity("time", found, chosen)
    return chosen


def _date_for(time: Column, columns: list[Column]) -> Columns:
    """The column that gives the day, if `time` is only a time of day."""
    others = [column for column in columns if column is not time]
    dates = [column for column in others if column.kind is Kind.DATE]
    if time.kind is Kind.CLOCK:
        found = best(dates, names.DATE) or dates or best(others, names.DATE)
    else:
        # A packed clock with microseconds can pass for a Unix time in ms, but has fewer digits.
        is_count = time.kind is Kind.NUMBER or bool(re.fullmatch(r"\d{11,12}|\d{14,15}", time.filled[0]))
        found = best(dates, names.DATE) if is_count else []
        if found and not by_shape.is_packed_clock(time):
            raise FileFormatError(
                f"{time} beside {found[0]} is not a clock time such as 093000: name both with --time-column "
                f"and give --time-format a pattern, or name {time} alone and give its unit and --date"
            )
    if len(found) > 1:
        raise ambiguity("time", found, (found[0], time))
    return tuple(found)


def _finest(found: list[Column]) -> list[Column]:
    """Files often give one time twice, as text and as a count. Then the finer serves."""
    whole = [column for column in found if column.kind in (Kind.STAMP, Kind.UNIX)]
    if len(whole) <= 1:
        return whole or [column for column in found if column.kind is Kind.CLOCK] or found
    calendar = Calendar(None, "day-first")

    def seconds(column: Column, row: int) -> float:
        count = column.numbers[row] if column.is_numeric else None
        while count and count > UNIX_2100:
            count /= 1000
        with contextlib.suppress(ValueError):
            return count or calendar.read(column.cells[row])[0] / GIGA
        return 0.0

    times = {column: [seconds(column, row) for row in range(len(column.cells))] for column in whole}
    rows = list(filter(all, zip(*times.values(), strict=True)))
    # Text may be in a zone, and so whole quarters of an hour from the count.
    agreeing = sum(abs(math.remainder(max(row) - min(row), _QUARTER_HOUR)) < 1 for row in rows)
    if 2 * agreeing <= len(rows):
        return whole
    return [max(whole, key=lambda column: (any(time % 1 for time in times[column]), column.is_numeric))]


def find_fraction(columns: list[Column], time: Column) -> tuple[Column, int] | None:
    """A count to add to the time: the fraction after whole seconds, or the time since a date's midnight."""
    for column in columns if by_shape.has_whole_seconds(time) else ():
        found = _FRACTION.search(column.key)
        if not found or not column.is_numeric:
            continue
        digits = 3 * found.lastindex if found.lastindex else 0
        is_named_so = digits or "frac" in column.key or "sub" in column.key
        if time.kind is Kind.DATE:
            if behaviour.is_ordered(column) and (digits or "sec" in column.key):
                return column, digits
        elif is_named_so and by_shape.is_fraction(column, digits or 9):
            return column, digits or by_shape.digits_of(column)
    return None


def find_price(columns: list[Column]) -> tuple[Fields, bool]:
    """The trade's price and the quote, and whether the former counts only in rows that have no quote."""
    live = [column for column in columns if any(column.numbers)]
    plausible = [column for column in live if not behaviour.is_time_or_id(column)]
    price, restated = best(live, names.PRICE), best(plausible, names.RESTATED_PRICE)
    bids, asks = _side(live, names.BID, "bid"), _side(live, names.ASK, "ask|offer")
    # A tape's first rows may all be trades, or all quotes.
    blank = {column.key: [column] for column in columns if column not in live}
    sides = bids or blank.get("bid"), asks or blank.get("ask")
    quote = {}
    if sides[0] and sides[1] and not (price and len(sides[0] + sides[1]) > 2):
        quote = {"bid": _only(sides[0], "price")[0], "ask": _only(sides[1], "price")[0]}
    if quote and bids and asks:
        is_restated = bool(restated) and not price
        found = price or restated[:1] or blank.get("price", [])
        return quote | field("price", _only(found, "price")), is_restated
    unnamed = [column for column in plausible if not _NOT_A_PRICE.search(column.key)]
    found = (
        price
        or restated
        or best(columns, names.PRICE)
        or best(plausible, names.VAGUE_PRICE)
        or bids + asks
        or [column for column in unnamed if "price" in column.key]
        or [column for column in unnamed if column.is_numeric and not by_shape.is_serial(column)]
    )
    if not found:
        raise FileFormatError(
            f"no price among the columns ({listed(columns) or 'there are no others'}): "
            "name it with --price-column"
        )
    (column,) = _only(found, "price")
    return ({} if column in quote.values() else quote) | {"price": column}, False


def _side(columns: list[Column], ranks: names.Ranks, words: str) -> list[Column]:
    """A side of a quote, by its usual names or as the last word of another: RateBid, eurusd_ask_price."""
    ending = re.compile(rf"(?:{words})(?:price|px)?$")
    return best(columns, ranks) or [
        c for c in columns if ending.search(c.key) and not _NOT_A_PRICE.search(c.key)
    ]


def find_details(columns: list[Column], layout: Layout) -> Fields:
    """The sizes and the side that go with the prices, and the truth that a simulation gives."""
    numbers = [column for column in columns if column.is_numeric or column.kind is Kind.EMPTY]
    wanted = {
        name: best(numbers, [frozenset([name.replace("_", "")])]) for name in ("true_price", "true_velocity")
    }
    if "price" in layout.fields and not layout.is_price_restated:
        wanted["size"] = best(
            [c for c in numbers if c.key == "size" or not behaviour.is_running_total(c)], names.SIZE
        )
        wanted["side"] = best(
            [c for c in columns if c.words & names.SIDES.keys() or c.kind is Kind.EMPTY], names.SIDE
        )
    if "bid" in layout.fields:
        wanted |= {"bid_size": best(numbers, names.BID_SIZE), "ask_size": best(numbers, names.ASK_SIZE)}
    return {name: found[0] for name, found in wanted.items() if found}


def find_symbol(columns: list[Column]) -> tuple[Columns, Columns]:
    """The symbol, and the other columns that could tell instruments apart."""
    filled = [column for column in columns if column.filled]
    texts = [column for column in filled if column.kind is Kind.TEXT and not by_shape.is_side(column)]
    # Tokyo's tickers and Databento's ids are numbers, but a number under a vague name is something else.
    found = (
        best(filled, names.SYMBOL[:3])
        or best(texts, names.SYMBOL)
        or [column for column in texts if column.key.endswith(("symbol", "ticker", "instrument"))]
    )
    others = [c for c in columns if c in found or c.key in names.CONTRACT[0] or c.key in names.PLAIN_SYMBOL]
    return tuple(found[:1]), tuple(column for column in others if column not in found[:1])
