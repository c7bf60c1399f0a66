"""Check the values found in a message, and make a tick of them."""

import reprlib
from collections.abc import Iterable, Sequence
from math import inf, isfinite, isnan, nan
from typing import Any, Final

import msgspec

from connectors.drops import Drop, Reason
from connectors.messages.limits import MessageLimits
from connectors.messages.placeholders import NEVER_PRICES, SUSPECTS, real_sides
from connectors.messages.timestamps import SECONDS_BELOW, ZERO_TIME, parse_time
from connectors.tick import Side, Tick, in_order

ABSENT: Final[Any] = msgspec.UNSET
"""Stands for a field that the message lacks, where None stands for a JSON null."""

Parsed = tuple[Sequence[Tick], Sequence[Drop]]
NOTHING: Final[Parsed] = ((), ())

# Ids are remembered and saved, so their size must be bounded.
_ID_LENGTH = 128
_ID_BELOW = 2**63
_SURELY_A_PRICE_BELOW = min(map(abs, NEVER_PRICES))
_SIDES: dict[str, Side] = {"buy": "buy", "b": "buy", "sell": "sell", "s": "sell"}


class RawTick(msgspec.Struct, gc=False):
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
    seq: Any = ABSENT
    """No part of a tick, but a sign that this may be an estimate."""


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

    bid = ask = None
    if raw.bid is not ABSENT or raw.ask is not ABSENT:
        bid, ask = _quote(raw.bid, raw.ask)
    if type(price) is not float or not 0.0 < price < _SURELY_A_PRICE_BELOW:
        price = None if price is ABSENT else _price(price)
        if price is None and ((bid is None and ask is None) or not _means_no_trade(raw.price)):
            return _bad_price(symbol, raw)

    if time is ABSENT:
        time = arrival
    elif type(time) is not float or not ZERO_TIME < time < SECONDS_BELOW:
        time = _seconds(time)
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
        None if raw.size is None or price is None else _size(raw.size),
        None if raw.side is None or price is None else _side(raw.side),
        None if raw.venue is None else _name(raw.venue, limits),
        bid,
        ask,
        None if bid is None or raw.bid_size is None else _size(raw.bid_size),
        None if ask is None or raw.ask_size is None else _size(raw.ask_size),
        raw.time is ABSENT,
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
    name = str(value) if type(value) is int else value
    is_sound = type(name) is str and 0 < len(name) <= limits.symbol_length and name.isprintable()
    return name if is_sound else None


def _seconds(value: Any) -> float | None:
    try:
        seconds = parse_time(value)
    except ValueError:
        return None
    return None if seconds == ZERO_TIME else seconds


def _quote(raw_bid: Any, raw_ask: Any) -> tuple[float | None, float | None]:
    low = raw_bid if type(raw_bid) is float else _number(raw_bid)
    high = raw_ask if type(raw_ask) is float else _number(raw_ask)
    bid, ask = low if -inf < low < inf else None, high if -inf < high < inf else None
    return real_sides(bid, ask) if bid in SUSPECTS or ask in SUSPECTS else (bid, ask)


def _price(value: Any) -> float | None:
    price = _number(value)
    return price if isfinite(price) and price not in NEVER_PRICES else None


def _bad_price(symbol: str, raw: RawTick) -> Drop:
    if raw.price is ABSENT:
        problem = f"the bid is {_show(raw.bid)} and the ask is {_show(raw.ask)}, which is no quote"
    else:
        problem = f"the price is {_show(raw.price)}, which is not a finite number or is a placeholder"
    return Drop(Reason.BAD_PRICE, f"{symbol}: {problem}")


def _means_no_trade(value: Any) -> bool:
    """Whether a quote's price field is just empty, and not a trade gone wrong."""
    if value is ABSENT or value is None or value == "":
        return True
    return _number(value) in NEVER_PRICES or (type(value) is float and isnan(value))


def _side(value: Any) -> Side | None:
    return _SIDES.get(value.lower()) if type(value) is str else None


def _size(value: Any) -> float | None:
    """Some feeds give a sale a negative size."""
    size = abs(value if type(value) is float else _number(value))
    return size if size < inf else None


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
    return _trade_id(str(value)) if type(value) is int else None


def _show(value: Any) -> str:
    if value is ABSENT:
        return "missing"
    if isinstance(value, dict | list):
        return "an object or a list"
    return "null or missing" if value is None else reprlib.repr(value)
