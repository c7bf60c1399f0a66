"""Turn a JSON message into ticks: plain ones, or any other shape through field paths."""

from typing import Any

import msgspec

from connectors.drops import Drop, Reason
from connectors.messages.decoding import MessageLimits, decode, over_limit, too_many
from connectors.messages.fields import FieldPath, Fields, Match
from connectors.messages.values import ABSENT, NOTHING, Parsed, gather, make_tick, mid, one
from connectors.tick import Tick


class _Found(msgspec.Struct, gc=False):
    """One tick's values, not yet checked. It has the plain tick's shape, and so decodes one directly."""

    symbol: Any = ABSENT
    time: Any = ABSENT
    price: Any = ABSENT
    bid: Any = ABSENT
    ask: Any = ABSENT
    id: Any = None


_decode_plain = msgspec.json.Decoder(_Found | list[_Found]).decode


class Parser:
    """Reads the messages of one feed. It keeps no state, and no message makes it raise."""

    def __init__(self, fields: Fields | None = None, limits: MessageLimits | None = None) -> None:
        self._fields = fields = fields or Fields()
        self._limits = limits = limits or MessageLimits()
        self._plain = fields == Fields()
        # Each level of nesting takes two brackets, so a message this short needs no check.
        self._surely_within = min(2 * limits.nesting, limits.message_bytes)
        self._span = int(fields.consecutive_ids or fields.id is None)
        self._no_price = _no_price(fields)
        self._match = Match(fields.match)
        self._ticks = FieldPath(fields.ticks) if fields.ticks else None
        self._symbol = FieldPath(fields.symbol or "symbol")
        self._time = FieldPath(fields.time or "time")
        self._price = FieldPath(fields.price or "price")
        self._bid = FieldPath(fields.bid or "bid")
        self._ask = FieldPath(fields.ask or "ask")
        self._id = FieldPath(fields.id or "id")
        self._ticks_are_lists = self._price.starts_with_index or self._bid.starts_with_index

    def parse(self, data: bytes, arrival: float, topic: str | None = None, retained: bool = False) -> Parsed:
        """The message's ticks, in order, and its drops.

        A tick with no symbol takes the last level of `topic`. One with no time takes `arrival`, unless
        the message was `retained` by a broker, and so is of unknown age.
        """
        if self._plain:
            if len(data) > self._surely_within and (drop := over_limit(data, self._limits)):
                return one(drop)
            try:
                found = _decode_plain(data)
            except (ValueError, RecursionError):
                pass  # The general route below finds what is wrong, and saves the rest of a batch.
            else:
                if not isinstance(found, list):
                    return one(self._check(found, arrival, topic, retained))
                if len(found) > self._limits.batch:
                    return one(too_many(self._limits))
                return gather([self._check(each, arrival, topic, retained) for each in found])
        message = decode(data, self._limits)
        if isinstance(message, Drop):
            return one(message)
        if self._ticks and not self._match.accepts(message):
            return NOTHING
        items = self._items(self._ticks.find(message, message) if self._ticks else message)
        if len(items) > self._limits.batch:
            return one(too_many(self._limits))
        return gather([self._check(each, arrival, topic, retained) for each in self._search(message, items)])

    def _check(self, found: _Found, arrival: float, topic: str | None, retained: bool) -> Tick | Drop:
        symbol, time, price = found.symbol, found.time, found.price
        if price is ABSENT or price is None:
            if found.bid is not ABSENT or found.ask is not ABSENT:
                price = mid(found.bid, found.ask)
            elif price is ABSENT:
                return self._no_price
        if symbol is ABSENT and topic is not None and self._fields.symbol is None:
            symbol = topic.rpartition("/")[2]
        # A path that was asked for and is missing is a mistake, which a fallback would hide.
        if time is ABSENT and self._fields.time is None:
            if retained:
                return Drop(Reason.RETAINED, "a retained tick has no time, so its age is unknown")
            time = arrival
        return make_tick(self._limits, symbol, time, price, found.id, self._span)

    def _search(self, message: Any, items: list[Any]) -> list[_Found]:
        if self._ticks:
            return [self._pick(message, item) for item in items]
        # With no path to the ticks, each item is a message of its own.
        return [self._pick(item, item) for item in items if self._match.accepts(item)]

    def _items(self, value: Any) -> list[Any]:
        """The items of a batch, or the one tick that stands in its place."""
        if type(value) is not list or (self._ticks_are_lists and value and type(value[0]) is not list):
            return [value]
        return value

    def _pick(self, message: Any, tick: Any) -> _Found:
        fields = self._fields
        found = _Found(
            symbol=fields.fixed_symbol or self._symbol.find(message, tick),
            time=self._time.find(message, tick),
        )
        if fields.bid is None:
            found.price = self._price.find(message, tick)
        if fields.price is None:
            found.bid, found.ask = self._bid.find(message, tick), self._ask.find(message, tick)
        # In another feed's messages a field called "id" may be anything, such as the instrument's.
        if self._plain or fields.id is not None:
            found.id = self._id.find(message, tick)
        return found


def _no_price(fields: Fields) -> Drop:
    path = fields.price or fields.bid
    place = f"`{path}`" if path else "`price`, or `bid` and `ask`"
    if fields.ticks:
        place += f" under `{fields.ticks}`"
    return Drop(Reason.NOT_A_TICK, f"nothing at {place}: set `fields`, with `match` to skip other messages")
