"""Check the values found in a message, and make a tick of them."""

import reprlib
from collections.abc import Iterable, Sequence
from math import inf
from typing import Any, Final

import msgspec

from connectors.drops import Drop, Reason
from connectors.messages.limits import MessageLimits
from connectors.tick import Tick, in_order
from streamfilter.ticks.times import SECONDS_BELOW, read_time
from streamfilter.ticks.values import is_absent, read_label, read_number, read_side, read_size

ABSENT: Final[Any] = msgspec.UNSET
"""Stands for a field that the message lacks, where None stands for a JSON null."""

Parsed = tuple[Sequence[Tick], Sequence[Drop]]
NOTHING: Final[Parsed] = ((), ())

# Ids are remembered and saved, so their size must be bounded.
_ID_LENGTH = 128
_ID_BELOW = 2**63


class RawTick(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    """One tick's values as a message gave them. A plain tick decodes directly into this shape."""

    symbol: Any = ABSENT
    time: Any = ABSENT
    price: Any = ABSENT
    id: Any = None
    size: Any = None
    side: Any = None
    venue: Any = None
    bid: Any = ABSENT
    ask: Any = ABSENT
    bid_size: Any = None
    ask_size: Any = None
    follows: Any = ABSENT
    seq: Any = None


def make_tick(raw: RawTick, limits: MessageLimits, arrival: float, span: int = 0) -> Tick | Drop:
    """A tick with no time takes `arrival`. A size, side or venue that makes no sense is left out.

    `span` is how many consecutive ids, ending at its own, the tick stands for: 0 if ids may skip.
    This runs for every tick, so each value is first tested for the usual case.
    """
    symbol, time, price = raw.symbol, raw.time, raw.price
    if type(symbol) is not str or not 0 < len(symbol) <= limits.symbol_length or not symbol.isprintable():
        symbol = check_symbol(symbol, limits)
        if isinstance(symbol, Drop):
            return symbol

    bid = None if raw.bid is ABSENT else _price(raw.bid)
    ask = None if raw.ask is ABSENT else _price(raw.ask)
    if type(price) is not float or not -inf < price < inf:
        price = None if price is ABSENT else _price(price)
        # Beside a quote, the price may be absent, but must not be a trade gone wrong.
        if price is None and (
            (bid is None and ask is None) or not (raw.price is ABSENT or is_absent(raw.price))
        ):
            return _bad_price(symbol, raw)

    if time is ABSENT:
        time = arrival
    elif type(time) is not float or not 0.0 < time < SECONDS_BELOW:
        time = read_time(time)
        if time is None:
            wanted = "Unix s, ms, µs or ns, or RFC 3339"
            return Drop(Reason.BAD_TIME, f"{symbol}: the time is {_show(raw.time)}, not {wanted}")

    trade_id = follows = None
    if raw.id is not None:
        trade_id, follows = _ids(raw, span)
    return Tick(
        symbol,
        time,
        price,
        trade_id,
        follows,
        None if raw.size is None or price is None else read_size(raw.size),
        None if raw.side is None or price is None else read_side(raw.side),
        None if raw.venue is None else _name(raw.venue, limits),
        bid,
        ask,
        None if raw.bid_size is None else read_size(raw.bid_size),
        None if raw.ask_size is None else read_size(raw.ask_size),
        raw.time is ABSENT,
        None,
        raw.seq if type(raw.seq) is int and 0 <= raw.seq < _ID_BELOW else None,
    )


def check_symbol(value: Any, limits: MessageLimits) -> str | Drop:
    if symbol := _name(value, limits):
        return symbol
    if value is ABSENT:
        return Drop(Reason.BAD_SYMBOL, "a tick has no symbol: set `fields.symbol` or `fields.fixed_symbol`")
    wanted = f"1 to {limits.symbol_length} printable characters"
    return Drop(Reason.BAD_SYMBOL, f"the symbol is {_show(value)}, not {wanted}")


def one(result: Tick | Drop) -> Parsed:
    return ((result,), ()) if isinstance(result, Tick) else ((), (result,))


def gather(results: Iterable[Tick | Drop]) -> Parsed:
    """Separate one message's ticks, put in order, from its drops."""
    ticks: list[Tick] = []
    drops: list[Drop] = []
    for result in results:
        if isinstance(result, Tick):
            ticks.append(result)
        else:
            drops.append(result)
    return in_order(ticks) if len(ticks) > 1 else ticks, drops


def _name(value: Any, limits: MessageLimits) -> str | None:
    name = value if type(value) is str else read_label(value)
    return name if name and len(name) <= limits.symbol_length and name.isprintable() else None


def _price(value: Any) -> float | None:
    price = value if type(value) is float else read_number(value)
    return price if -inf < price < inf else None


def _bad_price(symbol: str, raw: RawTick) -> Drop:
    if raw.price is ABSENT:
        problem = f"the bid is {_show(raw.bid)} and the ask is {_show(raw.ask)}, which is no quote"
    else:
        problem = f"the price is {_show(raw.price)}, which is not a finite number"
    return Drop(Reason.BAD_PRICE, f"{symbol}: {problem}")


def _ids(raw: RawTick, span: int) -> tuple[int | str | None, int | None]:
    """The tick's `id` and `follows`."""
    trade_id, follows = raw.id, raw.follows
    if type(trade_id) is not int or not 0 <= trade_id < _ID_BELOW:
        trade_id = _trade_id(trade_id)
        if type(trade_id) is not int:
            return trade_id, None
    if follows is ABSENT:
        return trade_id, trade_id - span if span else None
    return trade_id, follows if type(follows) is int and -1 <= follows < trade_id else None


def _trade_id(value: Any) -> int | str | None:
    """None for what cannot identify a trade: the tick is still good, but is never taken for a duplicate."""
    if type(value) is str:
        if not 0 < len(value) <= _ID_LENGTH or not value.isprintable():
            return None
        return int(value) if value.isdecimal() and len(value) <= 18 else value
    return _trade_id(str(value)) if type(value) is int else None


def _show(value: Any) -> str:
    if value is ABSENT:
        return "missing"
    if isinstance(value, dict | list):
        return "an object or a list"
    return "null or missing" if value is None else reprlib.repr(value)
