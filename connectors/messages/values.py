"""Check the values found in a message, and make a tick of them."""

import reprlib
from collections.abc import Iterable, Sequence
from math import isfinite, nan
from typing import Any, Final

import msgspec

from connectors.drops import Drop, Reason
from connectors.messages.decoding import MessageLimits
from connectors.messages.timestamps import SECONDS_BELOW, parse_time
from connectors.tick import Tick, in_order

ABSENT: Final[Any] = msgspec.UNSET
"""Stands for a field that the message lacks, where None stands for a JSON null."""

Parsed = tuple[Sequence[Tick], Sequence[Drop]]
NOTHING: Final[Parsed] = ((), ())

# Ids are remembered and saved, so their size must be bounded.
_ID_LENGTH = 128
_ID_BELOW = 2**63


def make_tick(
    limits: MessageLimits, symbol: Any, time: Any, price: Any, trade_id: Any = None, span: int = 0
) -> Tick | Drop:
    """`span` is how many consecutive ids, ending at `trade_id`, the tick stands for: 0 if ids may skip."""
    if type(symbol) is int:
        symbol = str(symbol)
    if type(symbol) is not str or not 0 < len(symbol) <= limits.symbol_length or not symbol.isprintable():
        wanted = f"1 to {limits.symbol_length} printable characters"
        return Drop(Reason.BAD_SYMBOL, f"the symbol is {_show(symbol)}, not {wanted}")
    number = price if type(price) is float else _number(price)
    if not isfinite(number):
        return Drop(Reason.BAD_PRICE, f"{symbol}: the price is {_show(price)}, not a finite number")
    if type(time) is not float or not -SECONDS_BELOW < time < SECONDS_BELOW:
        try:
            time = parse_time(time)
        except ValueError:
            wanted = "Unix s, ms, µs or ns, or RFC 3339"
            return Drop(Reason.BAD_TIME, f"{symbol}: the time is {_show(time)}, not {wanted}")
    if trade_id is None:
        return Tick(symbol, time, number)
    trade_id = _trade_id(trade_id)
    return Tick(symbol, time, number, trade_id, trade_id - span if span and type(trade_id) is int else None)


def mid(bid: Any, ask: Any) -> float:
    """NaN unless both sides are numbers. Feeds write 0 for an empty side, which would halve the price."""
    low, high = _number(bid), _number(ask)
    return (low + high) / 2 if low and high else nan


def one(result: Tick | Drop) -> Parsed:
    return ((result,), ()) if isinstance(result, Tick) else ((), (result,))


def gather(results: Iterable[Tick | Drop]) -> Parsed:
    """Part one message's ticks, in order, from its drops."""
    ticks: list[Tick] = []
    drops: list[Drop] = []
    for result in results:
        if isinstance(result, Tick):
            ticks.append(result)
        else:
            drops.append(result)
    return in_order(ticks) if len(ticks) > 1 else ticks, drops


def _number(value: Any) -> float:
    if type(value) not in (str, float, int):
        return nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return nan


def _trade_id(value: Any) -> int | str | None:
    """None for what cannot identify a trade: the tick is still good, but is never taken for a duplicate."""
    if type(value) is str:
        if not 0 < len(value) <= _ID_LENGTH or not value.isprintable():
            return None
        return int(value) if value.isdecimal() and len(value) <= 18 else value
    if type(value) is int:
        return value if 0 <= value < _ID_BELOW else _trade_id(str(value))
    return None


def _show(value: Any) -> str:
    if value is ABSENT:
        return "missing"
    if isinstance(value, dict | list):
        return "an object or a list"
    return "null" if value is None else reprlib.repr(value)
