"""Finds the column that says what each row is, and refuses the rows that are no ticks."""

import re

from streamfilter.errors import FileFormatError
from streamfilter.files.columns.behaviour import mostly
from streamfilter.files.columns.layout import Layout, Unclear, numbered
from streamfilter.files.columns.refusals import has_quote
from streamfilter.files.columns.vendors import shape_of
from streamfilter.files.sample import Column, Kind
from streamfilter.ticks.names import each, name_key, ranks

(_NAMES,) = ranks(
    "type ticktype eventtype event action msgtype messagetype recordtype datatype mdentrytype field kind"
)
# What the price of each type of row is. That of a quote's row or an order's is no tick.
_WORDS = {
    "price": "trade tradenb trades last lastprice match lastmatch aggtrade execution print t",
    "bid": each("bid bestbid quotebid", "|best|price|nb") + " b",
    "ask": each("ask offer bestask bestoffer quoteask", "|best|price|nb") + " a",
    "none": "quote q add cancel modify delete",
}
_TYPES = {word: field for field, words in _WORDS.items() for word in words.split()}
_ORDER_ACTIONS = set("acmrfnt")  # Databento's add, cancel, modify, clear, fill and none; and its trade
_TRADE_IDS = {"tid", "tradeid", "matchid", "execid", "tradeprice"}
_BOOK_LEVEL = re.compile(r"issnapshot|updatetype|(?:bid|ask)s(?:0|1)price")
_OF_A_TRADE = re.compile(r"trade|exec|fill|match|fee|commission|[mt]aker|deal|tid")


def find_row_type(columns: list[Column], finds_price: bool) -> tuple[Column, dict[str, str]] | None:
    """A column that says whether a row's price is a trade's, a bid, an ask, or none of those."""
    may_be_quotes = finds_price and not any(column.key in _TRADE_IDS for column in columns)
    for column in columns:
        words, is_named = column.words, column.key in _NAMES
        if column.kind is not Kind.TEXT or words & {"buy", "sell", "s"}:
            continue
        if column.key == "action" and words <= _ORDER_ACTIONS:
            return column, {"t": "price"}
        # Letters are also the codes of venues and conditions, so they count only when all are types.
        are_letters = words <= set("tqba") and (is_named or (not column.name and "t" in words))
        types = {word: field for word, field in _TYPES.items() if len(word) > 1 or are_letters}
        fields = {types[word] for word in words if word in types}
        if fields <= {"bid", "ask"}:  # these may instead be the sides of trades
            is_apt = is_named or not column.name or column.key.endswith(("side", "type"))
            is_type = len(fields) == 2 and may_be_quotes and is_apt
        elif fields == {"none"}:  # a user who names the price vouches for such rows
            is_type = is_named and finds_price
        else:
            is_type = is_named or (len(fields) > 1 and mostly(name_key(c) in types for c in column.filled))
        if is_type:
            return column, types
    return None


def refuse_books(columns: list[Column], layout: Layout) -> None:
    keys, types = {column.key for column in columns}, [column for column in columns if column.key in _NAMES]
    fields = {layout.row_type[1].get(word) for word in layout.row_type[0].words} if layout.row_type else set()
    if keys == {""}:  # LOBSTER's messages, and NinjaTrader's depth
        is_lobster = re.fullmatch("NN[NU]NNN", shape_of(columns)) and {*columns[5].filled} == {"1", "-1"}
        is_book = bool(is_lobster) or "l2" in columns[0].words
    else:
        has_levels = ("level" in keys and (types or "side" in keys)) or any(map(_BOOK_LEVEL.fullmatch, keys))
        has_orders = "orderid" in keys and (types or not any(map(_OF_A_TRADE.search, keys)))
        has_ticks = bool(fields & {"price", "bid", "ask"})
        is_book = bool(has_levels or ((has_orders or fields) and not has_ticks)) and not has_quote(columns)
    if is_book:
        raise FileFormatError(
            "it holds an order book's levels or events, not trades or best quotes: export those, "
            "or if every row is a tick after all, name its price with --price-column"
        )


def refuse_unknown_types(columns: list[Column]) -> None:
    """Two codes may be a trade's sides. Three are more likely a trade, a bid and an ask."""
    for column in columns:
        if column.key in _NAMES and column.is_numeric and len(column.words) > 2:
            raise Unclear(
                f"{column} gives each row's type by a code that only its vendor knows",
                {"symbol_column": numbered([column])},
                " to filter each type apart, or --symbol-column none if all are trades",
            )
