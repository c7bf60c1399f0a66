"""Scores a column for a role: first by its name, and then by how well its values fit.

The usual names of a tick's fields are those of `streamfilter.ticks`. A file has more to go on than a message,
so here a name may also merely suggest a role, as `price_dollars` does, or say nothing at all.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from streamfilter.files.columns import behaviour
from streamfilter.files.sample import Column, Kind
from streamfilter.ticks import names
from streamfilter.ticks.names import NAMES, Ranks, ranks
from streamfilter.ticks.values import read_side

NO_NAME, SUGGESTIVE, _BEST_NAME = 0, 1, 100
_BARELY, _PERHAPS = 0.01, 0.4


class Role(NamedTuple):
    """`hint` is found in a name that suggests the role, and `veto` in one that means something else.

    `fit` is from 0 to 1, or None if the values rule the role out. A column whose fit is 0, such as an empty
    one, serves only for want of any other that is named for the role.
    """

    names: Ranks
    fit: Callable[[Column], float | None]
    hint: str = "(?!)"
    veto: str = "(?!)"


class Score(NamedTuple):
    """Scores compare field by field."""

    is_named: bool
    is_sound: bool
    name: int
    fit: float


def score(column: Column, role: Role) -> Score | None:
    name = next((_BEST_NAME - rank for rank, group in enumerate(role.names) if column.key in group), None)
    if name is None:
        if re.search(role.veto, column.phrase) or not column.filled:
            return None
        name = SUGGESTIVE if re.search(role.hint, column.phrase) else NO_NAME
    fit = role.fit(column)
    return None if fit is None else Score(name > NO_NAME, fit > 0, name, fit)


def ranked(columns: Iterable[Column], role: Role) -> dict[Column, Score]:
    """The columns that could play the role, best first. A tie goes as it does in a message: by the name."""
    scores = {column: found for column in columns if (found := score(column, role))}
    in_order = sorted(scores, key=lambda column: (column.name.lower() != column.key, column.name))
    return {column: scores[column] for column in sorted(in_order, key=scores.__getitem__, reverse=True)}


def leaders(scores: dict[Column, Score]) -> list[Column]:
    """The best column, and those that are named as well and fit at least half as well."""
    best = max(scores.values(), default=None)
    return [c for c, own in scores.items() if best and own[:-1] == best[:-1] and 2 * own.fit >= best.fit]


def named(columns: Iterable[Column], role: Role) -> list[Column]:
    """The leaders among the columns whose names speak for the role."""
    may_be = (c for c in columns if re.search(role.hint, c.phrase) or has_name(c, role.names))
    return leaders(ranked(may_be, role))


def has_name(column: Column, wanted: Ranks) -> bool:
    return any(column.key in group for group in wanted)


def _time_fit(column: Column) -> float | None:
    """Text that cannot be read still counts if it looks like a time, so that a refusal names it."""
    if column.kind in (Kind.STAMP, Kind.UNIX):
        return _PERHAPS if column.is_numeric and behaviour.counts_up(column) else 1.0
    if column.kind in (Kind.CLOCK, Kind.DATE):
        return _PERHAPS if column.kind is Kind.CLOCK else _BARELY
    pattern = r"\d\D+\d" if re.search(TIME.hint, column.phrase) else r"\d:\d\d"
    is_like = column.kind is Kind.TEXT and behaviour.mostly(
        bool(re.search(pattern, c)) for c in column.filled
    )
    return 0.0 if is_like or (column.filled and has_name(column, TIME.names)) else None


def _date_fit(column: Column) -> float | None:
    if column.kind in (Kind.DATE, Kind.STAMP):
        return 1.0 if column.kind is Kind.DATE else _PERHAPS
    is_named = has_name(column, names.DATE) or (column.is_numeric and column.phrase.endswith("date"))
    return 0.0 if column.filled and is_named else None


def price_fit(column: Column, symbols: Iterable[str] = ()) -> float | None:
    """The share of its changes that are small. A count has small changes too, and a constant has none."""
    is_usual = has_name(column, NAMES["price"] + NAMES["bid"] + NAMES["ask"])
    if not any(column.numbers):  # a tape's first rows may all be trades, or all quotes
        return 0.0 if is_usual or has_name(column, names.RESTATED_PRICE) else None
    if not is_usual and (not column.is_numeric or behaviour.is_time_or_id(column)):
        return None
    if not is_usual and len(column.filled) >= 10 and behaviour.counts_up(column):
        return None
    changes = [(a, b) for a, b in behaviour.steps(column, list(symbols)) if a != b]
    share = sum(map(behaviour.is_small, changes)) / len(changes) if changes else _PERHAPS
    is_count = behaviour.counts_up(column) or behaviour.is_running_total(column)
    return max(share * (_PERHAPS if is_count else 1), _BARELY)


def _quote_fit(column: Column) -> float | None:
    """All that fit do so equally, or a bid could be paired with the ask of another quote."""
    fit = price_fit(column)
    return fit and 1.0


def _number_fit(column: Column) -> float | None:
    return 1.0 if column.is_numeric else 0.0 if column.kind is Kind.EMPTY else None


def _size_fit(column: Column) -> float | None:
    return None if column.key != "size" and behaviour.is_running_total(column) else _number_fit(column)


def _side_fit(column: Column) -> float | None:
    if any(read_side(cell, column.key) for cell in set(column.filled)):
        return 1.0
    return 0.0 if column.key == "side" or not column.filled else None


def is_side(column: Column) -> bool:
    """Whether it holds nothing but sides. Under a name that does not say so, A and B are two tickers."""
    others = ("bid", "ask", "n", "none", "unknown", "0")
    is_plain = not (column.name and column.words <= {"a", "b", "n", "0"}) and len(column.words) <= len(others)
    return is_plain and all(cell.lower() in others or read_side(cell) for cell in set(column.filled))


def _symbol_fit(column: Column) -> float | None:
    """Tokyo's tickers and Databento's ids are numbers, but a number under the name `s` is a size."""
    if column.filled and has_name(column, PLAIN_SYMBOL):
        return 1.0
    if column.kind is Kind.TEXT:
        return None if is_side(column) else 1.0
    return _PERHAPS if len(column.key) > 1 and behaviour.is_whole(column) else None


_NOT_A_PRICE = (
    r"vol|size|qty|quantity|amount|count|flag|spread|seq|index|number|time|stamp|(?<!b)id$|\b(no|num|n)$|order"
    r"|limit|stop|strike|trigger|reserve|balance|liquidity|supply|interest|fees?\b|gas|block|sqrt|\btick$"
    r"|\bchange|hint|unnamed"
)
_SIZE = r"(size|qty|quantity|amount)\b"

PLAIN_SYMBOL = NAMES["symbol"][:-1]
"""Names that can mean nothing but the symbol."""
CONTRACT = ranks(
    "strike strikeprice expiry expirydate expiration expirationdate maturity contractmonth deliverymonth "
    "right putcall callput cpflag optiontype suffix symsuffix outcome assetid tokenid selectionid 市场代码"
)
"""What tells apart the instruments that share a symbol, such as the options on one stock."""

TIME = Role(NAMES["time"] + names.DATE, _time_fit, "time|stamp", r"expir|matur|settle|\bid$")
DATE = Role(names.DATE, _date_fit, r"date|\bday", TIME.veto)
SYMBOL = Role(NAMES["symbol"], _symbol_fit, "(symbol|ticker|instrument)$")
VENUE = Role(NAMES["venue"], lambda column: float(bool(column.filled)))
PRICE = Role(
    NAMES["price"] + names.RESTATED_PRICE + ranks("p rate value quote", "close"),
    price_fit,
    r"price|\bpx",
    _NOT_A_PRICE,
)
TRADE = PRICE._replace(
    names=NAMES["price"] + names.RESTATED_PRICE, hint="^price|(trade|fill|exec|deal|match) (price|px)"
)
"""The price beside a quote. A vaguer name, such as `value` or `mark_price`, is then something else."""
SIDES = {
    "bid": Role(NAMES["bid"], _quote_fit, r"bid(price|px)?\b", _NOT_A_PRICE),
    "ask": Role(NAMES["ask"], _quote_fit, r"(ask|offer)(price|px)?\b", _NOT_A_PRICE),
}
DETAILS = {
    "price": {
        "size": Role(NAMES["size"], _size_fit, rf"(trade|last) {_SIZE}", "total|cum"),
        "side": Role(NAMES["side"], _side_fit, r"\b(side|direction)$", "tick|maker"),
    },
    "bid": {"bid_size": Role(NAMES["bid_size"], _number_fit, rf"bid {_SIZE}", r"total|\d")},
    "ask": {"ask_size": Role(NAMES["ask_size"], _number_fit, rf"ask {_SIZE}", r"total|\d")},
    "time": {
        name: Role([frozenset([names.name_key(name)])], _number_fit)
        for name in ("true_price", "true_velocity")
    },
}
"""The fields that go with each, and the truth that a simulation gives."""
BAR = {
    word: Role(ranks(f"{word} {word[0]} {word}price"), _number_fit, f"{word}$")
    for word in ("open", "high", "low", "close")
}

ANY_TIME = frozenset().union(*TIME.names)
ANY_PRICE = frozenset().union(*PRICE.names, *NAMES["bid"], *NAMES["ask"])
KNOWN_NAMES = ANY_TIME.union(ANY_PRICE, *SYMBOL.names, *(role.names[0] for role in BAR.values()))
