"""Turn a message into ticks: plain ones, or any other shape through field paths."""

import logging
from typing import Any

import msgspec

from connectors.drops import Drop, Reason
from connectors.messages.decoding import decode, decode_json
from connectors.messages.fields import TICK_PATHS, FieldPath, Fields, Match
from connectors.messages.limits import MessageLimits, over_limit, too_many
from connectors.messages.names import NameReader
from connectors.messages.values import ABSENT, Parsed, RawTick, gather, make_tick, one
from connectors.tick import Tick

log = logging.getLogger(__name__)

_decode_plain = msgspec.json.Decoder(RawTick | list[RawTick]).decode
_EXCLUDED = Drop(Reason.OFF_MARKET, "a tick has one of the values in `fields.exclude`")
_NO_SYMBOL = Drop(
    Reason.NOT_A_TICK, "a bare number has no symbol: if it is a price, set `fields.fixed_symbol`"
)
_RETAINED = Drop(Reason.RETAINED, "a retained tick has no time, so its age is unknown")


class Parser:
    """Reads the messages of one feed, which `name` stands for in the log. No message makes it raise."""

    def __init__(
        self, fields: Fields | None = None, limits: MessageLimits | None = None, name: str = "input"
    ) -> None:
        self._fields = fields = fields or Fields()
        self._limits = limits = limits or MessageLimits()
        self._name = name
        self._plain = fields == Fields()
        # Each level of nesting takes two brackets, so a message this short needs no check.
        self._surely_within = min(2 * limits.nesting, limits.message_bytes)
        self._span = int(fields.consecutive_ids or fields.id is None)
        self._match = Match(fields.match)
        self._exclude = Match(fields.exclude) if fields.exclude else None
        self._ticks = FieldPath(fields.ticks) if fields.ticks else None
        self._paths = {part: FieldPath(path) for part in TICK_PATHS if (path := getattr(fields, part))}
        self._ticks_are_lists = any(
            self._paths[part].starts_with_index for part in ("price", "bid") if part in self._paths
        )
        self._reads_bare_numbers = not (fields.ticks or fields.price or fields.bid)
        self._names = NameReader(fields)
        self._no_price = _no_price(fields)
        self._warned_of_arrival_times = False

    def parse(
        self,
        data: bytes,
        arrival: float,
        symbol: str | None = None,
        venue: str | None = None,
        retained: bool = False,
    ) -> Parsed:
        """The message's ticks, in order, and its drops.

        `symbol` and `venue` serve for ticks that name none. A tick with no time takes `arrival`, unless
        the message was `retained` by a broker, and so is of unknown age.
        """
        # The fast route is for sound JSON with no field paths. Plain ticks decode directly, which fails on
        # any other name, and so is tried only while the ticks have had none.
        if self._plain and (len(data) <= self._surely_within or not over_limit(data, self._limits)):
            is_direct, read = self._names.were_plain, self._names.read
            try:
                raw = _decode_plain(data) if is_direct else decode_json(data)
            except (ValueError, RecursionError):
                raw = None
            if type(raw) is dict:
                raw = read(raw, arrival, symbol, venue)
            if type(raw) is RawTick:
                result = self._tick(raw, arrival, symbol, venue, retained)
                return ((result,), ()) if type(result) is Tick else one(result)
            if type(raw) is list and len(raw) <= self._limits.batch:
                if not is_direct:
                    raw = [read(each, arrival, symbol, venue) for each in raw]
                return gather([self._tick(each, arrival, symbol, venue, retained) for each in raw])
        return gather(
            [
                found if isinstance(found, Drop) else self._tick(found, arrival, symbol, venue, retained)
                for found in self._find_ticks(data, arrival, symbol, venue)
            ]
        )

    def _tick(
        self, raw: RawTick, arrival: float, symbol: str | None, venue: str | None, retained: bool
    ) -> Tick | Drop:
        if raw.price is ABSENT and raw.bid is ABSENT and raw.ask is ABSENT:
            return self._no_price
        if raw.symbol is ABSENT and symbol is not None:
            raw.symbol = symbol
        if venue is not None and raw.venue is None:
            raw.venue = venue
        result = make_tick(raw, self._limits, arrival, self._span)
        if raw.time is ABSENT and type(result) is Tick:
            if retained:
                return _RETAINED
            if not self._warned_of_arrival_times:
                self._warn_of_arrival_times()
        return result

    def _find_ticks(
        self, data: bytes, arrival: float, symbol: str | None, venue: str | None
    ) -> list[RawTick | Drop]:
        """The general route, for messages of any form and shape."""
        fields = self._fields
        found: list[RawTick | Drop] = []
        room = self._limits.batch
        for message in decode(data, self._limits):
            if isinstance(message, Drop):
                found.append(message)
                continue
            if self._reads_bare_numbers and _is_number(message):
                if not (symbol or fields.fixed_symbol):
                    return [_NO_SYMBOL]
                message = {"price": message}
            items = self._items(message)
            room -= len(items)
            if room < 0:
                return [too_many(self._limits)]
            if self._ticks:
                pairs = [(message, item) for item in self._match.select(message, items)]
            else:  # Each item is then a message of its own.
                pairs = [(item, item) for item in items if not fields.match or self._match.accepts(item)]
            for whole, item in pairs:
                if self._exclude and self._exclude.finds_any(whole, item):
                    found.append(_EXCLUDED)
                else:
                    raw = self._names.read(item, arrival, symbol, venue)
                    found.append(self._follow_paths(raw, whole, item))
        return found

    def _items(self, message: Any) -> list[Any]:
        """What may be ticks: the items of a list, or the one value that stands in its place."""
        items = []
        for value in self._ticks.find_all(message) if self._ticks else (message,):
            if type(value) is not list or (self._ticks_are_lists and value and type(value[0]) is not list):
                items.append(value)
            else:
                items += value
        return items

    def _follow_paths(self, raw: RawTick, message: Any, tick: Any) -> RawTick:
        for part, path in self._paths.items():
            value = path.find(message, tick)
            # For a symbol or a time that was asked for, the fallback would hide a mistyped path.
            if value is not ABSENT or part in ("symbol", "time"):
                setattr(raw, part, None if value is ABSENT else value)
        if self._fields.fixed_symbol:
            raw.symbol = self._fields.fixed_symbol
        return raw

    def _warn_of_arrival_times(self) -> None:
        self._warned_of_arrival_times = True
        log.warning(
            "%s: ticks have no time, so their arrival stands in, which is wrong for batched or delayed ones. "
            "If the messages do hold a time, give its path as `fields.time`",
            self._name,
        )


def _is_number(message: Any) -> bool:
    return type(message) in (float, int) or (type(message) is str and message[-1:].isdigit())


def _no_price(fields: Fields) -> Drop:
    path = fields.price or fields.bid
    place = f"`{path}`" if path else "`price`, `bid` or `ask`"
    if fields.ticks:
        place += f" under `{fields.ticks}`"
    return Drop(Reason.NOT_A_TICK, f"nothing at {place}: set `fields`, with `match` to skip other messages")
