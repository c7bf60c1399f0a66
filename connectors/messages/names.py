"""Find a tick's values in a message by their names, where no field path says where they are."""

from typing import Any, NamedTuple

from connectors.messages.fields import TICK_PATHS, Fields
from connectors.messages.values import ABSENT, RawTick
from streamfilter.ticks.names import RESTATED_PRICE, candidates, find_fields, name_key
from streamfilter.ticks.times import read_time
from streamfilter.ticks.values import is_absent, read_number, read_side

_PLAIN = frozenset(RawTick.__struct_fields__)
# The keys of ticks are cached, so their number and size must be bounded.
_MOST_SHAPES, _MOST_KEY_CHARACTERS = 64, 8192
_YEAR_2000 = 946_684_800.0
_DAY = 86_400.0


class _Shape(NamedTuple):
    """Where ticks with one set of keys hold their values. Each list of keys is best first."""

    plain: list[str]
    others: list[tuple[str, str]]  # a field, and a key that may hold it
    times: list[str]
    sides: list[tuple[str, str]]  # a key, and how `name_key` spells it
    restated: list[str]
    is_plain: bool


class NameReader:
    """`were_plain` tells whether the latest tick had plain names only."""

    def __init__(self, fields: Fields) -> None:
        unasked = {part for part in TICK_PATHS if getattr(fields, part) is None}
        unasked -= {"bid", "ask"} if fields.price else set()
        unasked -= {"price"} if fields.bid else set()
        # In another feed's messages a field called "id" may be anything, such as the instrument's.
        is_plain_feed = fields == Fields(exclude=fields.exclude)
        self._by_own_name = _PLAIN if is_plain_feed else (unasked - {"id"}) | {"seq"}
        # Whoever gives the path of the price has read the messages, and names all else that is wanted.
        self._by_other_names = unasked & {"time"} if fields.price or fields.bid else unasked
        self._shapes: dict[tuple[str, ...], _Shape] = {}
        self.were_plain = True

    def read(self, tick: Any, arrival: float, symbol: str | None, venue: str | None) -> RawTick:
        """The transport's `symbol` and `venue` come after the plain names, but before the others."""
        if type(tick) is not dict:
            return RawTick()
        keys = tuple(tick)
        shape = self._shapes.get(keys) or self._shape_of(keys)
        self.were_plain = shape.is_plain
        raw = RawTick(symbol or ABSENT)
        raw.venue = venue
        for key in shape.plain:
            setattr(raw, key, tick[key])
        for field, key in shape.others:
            if _lacks(getattr(raw, field)):
                setattr(raw, field, tick[key])
        for key, spelling in shape.sides:
            if side := read_side(tick[key], spelling):
                raw.side = side
                break
        for key in shape.restated:
            if _lacks(raw.price) and not any(abs(read_number(side)) > 0 for side in (raw.bid, raw.ask)):
                raw.price = tick[key]
        for key in shape.times:
            # The name is a guess, so the value must be a recent date: `timestamp` may be a device's uptime,
            # and `t` a trade's number.
            seconds = read_time(tick[key])
            if seconds and seconds > _YEAR_2000 and (len(key) > 1 or seconds < arrival + _DAY):
                raw.time = seconds
                break
        return raw

    def _shape_of(self, keys: tuple[str, ...]) -> _Shape:
        plain = [key for key in keys if key in self._by_own_name]
        if len("".join(keys)) > _MOST_KEY_CHARACTERS:
            return _Shape(plain, [], [], [], [], is_plain=False)
        found = {field: names for field, names in find_fields(keys).items() if field in self._by_other_names}
        times, sides = found.pop("time", []), found.pop("side", [])
        if len(self._shapes) == _MOST_SHAPES:
            self._shapes.clear()
        self._shapes[keys] = shape = _Shape(
            plain,
            [(field, key) for field, names in found.items() for key in names if key != field],
            [] if "time" in keys else times,
            [(key, name_key(key)) for key in sides if sides != ["side"]],
            candidates(RESTATED_PRICE, keys) if "price" in self._by_other_names else [],
            _PLAIN.issuperset(keys),
        )
        return shape


def _lacks(value: Any) -> bool:
    return value is ABSENT or is_absent(value)
