"""Finds the columns of a file that has a header."""

import re

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.calendar import Calendar
from streamfilter.files.columns import names
from streamfilter.files.columns.layout import Columns, Vendor, listed
from streamfilter.files.options import find_zone
from streamfilter.files.table import Column, Kind

_PACKED_CLOCK = re.compile(r"(?:[01]?\d|2[0-3])[0-5]\d[0-5]\d(?:\.?\d{3})?")
_NOT_A_PRICE = re.compile(r"vol|size|qty|quantity|amount|count|flag|spread|seq|index|number|(?<!b)id$|^n$|^$")
_BOOK_LEVEL = re.compile(r"issnapshot|updatetype|(?:bid|ask)s(?:0|1)price")


def find_vendor(columns: list[Column]) -> Vendor:
    keys = {column.key for column in columns}
    is_export = any(column.name.upper() == "<BID>" for column in columns)
    if {"bid", "ask"} <= keys and (is_export or "timemsc" in keys or {"flags", "last"} <= keys):
        return Vendor("MetaTrader", is_metatrader=True)
    return Vendor()


def _best(columns: list[Column], ranks: names.Ranks) -> list[Column]:
    """The columns that have a name of the best rank present."""
    return next(filter(None, ([column for column in columns if column.key in rank] for rank in ranks)), [])


def _only(found: list[Column], what: str) -> Columns:
    if len(found) > 1:
        raise FileFormatError(f"the {what} could be any of {listed(found)}: name one with --{what}-column")
    return tuple(found)


def find_time(columns: list[Column]) -> Columns:
    """Empty if no column is named like a time."""
    usable = [column for column in columns if column.kind not in (Kind.EMPTY, Kind.FLAG)]
    readable = [column for column in usable if column.kind is not Kind.TEXT]
    found = (
        _best(readable, names.TIME)
        or [column for column in readable if "time" in column.key and column.kind is not Kind.NUMBER]
        or [column for column in readable if column.kind is Kind.CLOCK]
        or _best(readable, names.DATE)
        or _best(usable, names.TIME + names.DATE)
    )
    if not found:
        return ()
    (time,) = _only(_finest(found), "time")
    return *_date_for(time, [column for column in readable if column is not time]), time


def _date_for(time: Column, others: list[Column]) -> Columns:
    """The column that gives the day, if `time` is only a time of day."""
    dates = [column for column in others if column.kind is Kind.DATE]
    if time.kind is Kind.CLOCK:
        return _only(_best(dates, names.DATE) or dates or _best(others, names.DATE), "time")
    if time.kind is not Kind.NUMBER or not (date := _only(_best(dates, names.DATE), "time")):
        return ()
    if sum(_PACKED_CLOCK.fullmatch(cell) is None for cell in time.filled) > len(time.filled) / 50:
        raise FileFormatError(
            f"{time} beside {date[0]} is not a clock time such as 093000: name both with --time-column and "
            f"give --time-format a pattern, or name {time} alone and give its unit and --date"
        )
    return date


def _finest(found: list[Column]) -> list[Column]:
    """Files often give one time twice, as text and as a count. Then the finer serves."""
    whole = [column for column in found if column.kind in (Kind.STAMP, Kind.UNIX)]
    if len(found) == 1 or len(whole) <= 1:
        return whole or found
    from connectors.messages.timestamps import parse_time

    calendar = Calendar(find_zone("UTC"), None, "day-first")

    def seconds(column: Column, cell: str) -> float | None:
        try:
            return parse_time(cell) if column.is_numeric else calendar.read(cell)
        except ValueError:
            return None

    times = {column: [seconds(column, cell) for cell in column.cells] for column in whole}
    rows = [
        full for row in zip(*times.values(), strict=True) if len(full := list(filter(None, row))) == len(row)
    ]
    # Text may be in a zone, and so whole quarters of an hour from the count.
    agreeing = sum(abs((max(row) - min(row) + 450) % 900 - 450) < 1 for row in rows)
    if 2 * agreeing <= len(rows):
        return whole
    return [max(whole, key=lambda c: (any(time and time % 1 for time in times[c]), c.is_numeric))]


def find_price(columns: list[Column]) -> Columns:
    """`columns` are those that hold neither the time nor the symbol."""
    # A quote file's `last`, or a trade file's `bid`, is often all zeros or blank.
    live = [column for column in columns if any(column.numbers)]
    if found := _best(live, names.PRICE):
        return _only(found, "price")
    bid, ask = _side(live, names.BID, "bid"), _side(live, names.ASK, "ask|offer")
    if bid and ask:
        return *_only(bid, "price"), *_only(ask, "price")
    found = (
        _best(live, names.OTHER_PRICE[:1])
        or _best(columns, names.PRICE)
        or _best(live, names.OTHER_PRICE)
        or bid + ask
        or [column for column in live if "price" in column.key]
        or [column for column in live if column.is_numeric and not _NOT_A_PRICE.search(column.key)]
    )
    if not found:
        raise FileFormatError(
            f"no price among the columns ({listed(columns) or 'there are no others'}): "
            "name it with --price-column"
        )
    return _only(found, "price")


def _side(columns: list[Column], ranks: names.Ranks, words: str) -> list[Column]:
    """A side of a quote, by its usual names or as the last word of another: RateBid, eurusd_ask_price."""
    ending = re.compile(rf"(?:{words})(?:price|px)?$")
    return _best(columns, ranks) or [
        c for c in columns if ending.search(c.key) and not _NOT_A_PRICE.search(c.key)
    ]


def refuse_books_and_bars(columns: list[Column]) -> None:
    keys = {column.key for column in columns}
    has_quote = _best(columns, names.BID) and _best(columns, names.ASK)
    has_events = "orderid" in keys and keys & {"type", "action", "event", "eventtype"}
    has_levels = {"level", "side"} <= keys or any(map(_BOOK_LEVEL.fullmatch, keys))
    if has_events or (has_levels and not has_quote):
        raise FileFormatError(
            "it holds an order book's levels or events, not trades or best quotes: export those, "
            "or if every row is a tick after all, name its price with --price-column"
        )
    # A ticker's snapshot has the day's high and low beside its price.
    parts = [[column for column in columns if column.key in rank] for rank in names.BAR]
    if all(parts[1:]) and not (has_quote or _best(columns, names.PRICE + names.OTHER_PRICE[:1])):
        raise bars_error(parts[-1][0])


def bars_error(close: Column) -> FileFormatError:
    return FileFormatError(
        "it holds bars (open, high, low, close), not ticks: "
        f"to filter the closes all the same, give --price-column {close.index + 1}"
    )


def find_symbol(columns: list[Column]) -> Columns:
    texts = [column for column in columns if column.kind is Kind.TEXT and not is_side(column)]
    filled = [column for column in columns if column.filled]
    # Tokyo's tickers and Databento's ids are numbers, but a number under a vague name is something else.
    found = _best(filled, names.SYMBOL[:1]) or _best(filled, names.SYMBOL[1:2]) or _best(texts, names.SYMBOL)
    preferred = [column for column in found if column.key == "symbol"]
    return _only(preferred or found, "symbol")


def is_side(column: Column) -> bool:
    return all(cell.lower() in names.SIDES for cell in column.filled)
