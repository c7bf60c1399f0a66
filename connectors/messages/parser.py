"""Turn a message into ticks: plain ones, or any other shape through field paths."""

import logging
from typing import Any

import msgspec

from connectors.drops import Drop, Reason
from connectors.messages.decoding import decode
from connectors.messages.fields import TICK_PATHS, FieldPath, Fields, Match
from connectors.messages.limits import MessageLimits, over_limit, too_many
from connectors.messages.own_output import is_estimate
from connectors.messages.timestamps import find_time
from connectors.messages.values import ABSENT, Parsed, RawTick, gather, make_tick, one
from connectors.tick import Tick

log = logging.getLogger(__name__)

_decode_plain = msgspec.json.Decoder(RawTick | list[RawTick]).decode
_PLAIN_NAMES = frozenset(RawTick.__struct_fields__)
_OWN_OUTPUT = Drop(
    Reason.OWN_OUTPUT, "an estimate came back as input: narrow this source's topic, or move the sink's"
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
        self._ticks = FieldPath(fields.ticks) if fields.ticks else None
        self._paths = {part: FieldPath(path) for part in TICK_PATHS if (path := getattr(fields, part))}
        self._ticks_are_lists = any(
            self._paths[part].starts_with_index for part in ("price", "bid") if part in self._paths
        )
        self._plain_names = _PLAIN_NAMES if self._plain else _names_read_unasked(fields)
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
        # The fast route, for sound plain ticks that have a time and cannot be estimates.
        if self._plain and (len(data) <= self._surely_within or not over_limit(data, self._limits)):
            try:
                raw = _decode_plain(data)
            except (ValueError, RecursionError):
                pass
            else:
                if isinstance(raw, list):
                    if len(raw) <= self._limits.batch and all(
                        each.time is not ABSENT and each.seq is ABSENT for each in raw
                    ):
                        return gather([self._tick(each, arrival, symbol, venue) for each in raw])
                elif raw.time is not ABSENT and raw.seq is ABSENT:
                    return one(self._tick(raw, arrival, symbol, venue))
        return self._parse_any(data, arrival, symbol, venue, retained)

    def _parse_any(
        self, data: bytes, arrival: float, symbol: str | None, venue: str | None, retained: bool
    ) -> Parsed:
        results: list[Tick | Drop] = []
        room = self._limits.batch
        for message in decode(data, self._limits):
            if isinstance(message, Drop):
                results.append(message)
                continue
            items = self._items(message)
            room -= len(items)
            if room < 0:
                return one(too_many(self._limits))
            for envelope, item in self._matching(message, items):
                raw = self._find_values(envelope, item, arrival)
                if item is message and self._is_bare_number(message, symbol):
                    raw = RawTick(self._fields.fixed_symbol or symbol, price=message)
                result = raw if isinstance(raw, Drop) else self._tick(raw, arrival, symbol, venue)
                if isinstance(result, Tick) and result.undated:
                    if retained:
                        result = _RETAINED
                    elif not self._warned_of_arrival_times:
                        self._warn_of_arrival_times()
                results.append(result)
        return gather(results)

    def _tick(self, raw: RawTick, arrival: float, symbol: str | None, venue: str | None) -> Tick | Drop:
        if raw.price is ABSENT and raw.bid is ABSENT and raw.ask is ABSENT:
            return self._no_price
        if raw.symbol is ABSENT and symbol is not None:
            raw.symbol = symbol
        if raw.venue is None:
            raw.venue = venue
        return make_tick(raw, self._limits, arrival, self._span)

    def _items(self, message: Any) -> list[Any]:
        """What may be ticks: the items of a list, or the one value that stands in its place."""
        items = []
        for value in self._ticks.find_all(message) if self._ticks else (message,):
            if type(value) is not list or (self._ticks_are_lists and value and type(value[0]) is not list):
                items.append(value)
            else:
                items += value
        return items

    def _matching(self, message: Any, items: list[Any]) -> list[tuple[Any, Any]]:
        """Each item that `match` accepts, after the message at which its `$.` paths start."""
        if self._ticks:
            return [(message, item) for item in self._match.select(message, items)]
        # With no path to the ticks, each item is a message of its own.
        return [(item, item) for item in items if not self._fields.match or self._match.accepts(item)]

    def _find_values(self, message: Any, tick: Any, arrival: float) -> RawTick | Drop:
        raw = RawTick()
        if type(tick) is dict:
            if is_estimate(tick):
                return _OWN_OUTPUT
            for name in self._plain_names.intersection(tick):
                setattr(raw, name, tick[name])
            if raw.time is ABSENT and self._fields.time is None:
                raw.time = find_time(tick, arrival) or ABSENT
        for part, path in self._paths.items():
            value = path.find(message, tick)
            # For a symbol or a time that was asked for, the fallback would hide a mistyped path.
            if value is not ABSENT or part in ("symbol", "time"):
                setattr(raw, part, None if value is ABSENT else value)
        if self._fields.fixed_symbol:
            raw.symbol = self._fields.fixed_symbol
        return raw

    def _is_bare_number(self, message: Any, symbol: str | None) -> bool:
        if self._ticks or self._paths or not (symbol or self._fields.fixed_symbol):
            return False
        return type(message) in (float, int) or (type(message) is str and message[-1:].isdigit())

    def _warn_of_arrival_times(self) -> None:
        self._warned_of_arrival_times = True
        log.warning(
            "%s: ticks have no time, so their arrival stands in, which is wrong for batched or delayed ones. "
            "If the messages do hold a time, give its path as `fields.time`",
            self._name,
        )


def _names_read_unasked(fields: Fields) -> frozenset[str]:
    """The parts of a tick that keep their plain names in a feed that has field paths."""
    # In another feed's messages a field called "id" may be anything, such as the instrument's.
    names = {part for part in TICK_PATHS if getattr(fields, part) is None} - {"id"}
    if fields.price:
        names -= {"bid", "ask"}
    if fields.bid:
        names -= {"price"}
    return frozenset(names)


def _no_price(fields: Fields) -> Drop:
    path = fields.price or fields.bid
    place = f"`{path}`" if path else "`price`, `bid` or `ask`"
    if fields.ticks:
        place += f" under `{fields.ticks}`"
    return Drop(Reason.NOT_A_TICK, f"nothing at {place}: set `fields`, with `match` to skip other messages")
