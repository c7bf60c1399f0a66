"""Where a feed's messages keep the parts of a tick."""

import re
from collections.abc import Mapping
from typing import Any

import msgspec

from connectors import SetupError
from connectors.messages.values import ABSENT

_DOT = re.compile(r"(?<!\\)\.")
_INDEX = re.compile(r"-?[0-9]{1,9}")


Wanted = str | int | bool | list[str | int | bool]
TICK_PATHS = ("symbol", "time", "price", "size", "side", "venue", "bid", "ask", "bid_size", "ask_size", "id")
"""The keys of `Fields` that give the path of one part of a tick."""


class Fields(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Paths such as `data.0.price`. One that is not given is the plain tick's field of that name.

    `ticks` starts at the message. The others start at each tick, or at the message after `$.`.
    """

    match: dict[str, Wanted] = {}
    exclude: dict[str, Wanted] = {}
    ticks: str | None = None
    symbol: str | None = None
    fixed_symbol: str | None = None
    time: str | None = None
    price: str | None = None
    size: str | None = None
    side: str | None = None
    venue: str | None = None
    bid: str | None = None
    ask: str | None = None
    bid_size: str | None = None
    ask_size: str | None = None
    id: str | None = None
    consecutive_ids: bool = False

    def __post_init__(self) -> None:
        if self.symbol is not None and self.fixed_symbol is not None:
            raise SetupError("give `symbol` or `fixed_symbol`, not both")
        if (self.bid is None) != (self.ask is None):
            raise SetupError("give `bid` and `ask` together")
        for path in (*self.match, *self.exclude, self.ticks, *(getattr(self, name) for name in TICK_PATHS)):
            if path is not None:
                FieldPath(path)


class FieldPath:
    r"""Steps separated by dots: a key, or a list index, where -1 is the last. `\.` is a dot in a key."""

    def __init__(self, text: str) -> None:
        self._from_message = text.startswith("$.")
        keys = [key.replace("\\.", ".") for key in _DOT.split(text.removeprefix("$."))]
        if "" in keys:
            raise SetupError(f"the field path {text!r} has an empty step: write it like `data.0.price`")
        self._steps = [(key, int(key) if _INDEX.fullmatch(key) else None) for key in keys]

    @property
    def starts_with_index(self) -> bool:
        return self._steps[0][1] is not None

    def find(self, message: Any, tick: Any) -> Any:
        """The value at this path, or ABSENT."""
        value = message if self._from_message else tick
        for key, index in self._steps:
            value = value.get(key, ABSENT) if type(value) is dict else _item(value, index)
        return value

    def find_all(self, message: Any) -> list[Any]:
        """Every value at this path, in which a step `*` stands for each item of a list."""
        values = [message]
        for key, index in self._steps:
            if key == "*":
                values = [item for value in values if type(value) is list for item in value]
            else:
                values = [
                    each.get(key, ABSENT) if type(each) is dict else _item(each, index) for each in values
                ]
        return values


class Match:
    """Picks what has a wanted value at every path, or finds one that has it at any.

    Text that ends in `*` is a prefix, `*` alone is any value, and a list is a choice of values.
    """

    def __init__(self, wanted: Mapping[str, Wanted]) -> None:
        self._wanted = [
            (FieldPath(path), value if isinstance(value, list) else [value]) for path, value in wanted.items()
        ]

    def accepts(self, message: Any) -> bool:
        return all(_is_among(path.find(message, message), choices) for path, choices in self._wanted)

    def select(self, message: Any, ticks: list[Any]) -> list[Any]:
        """The ticks of a message that match. Each path may have its value in the message or in the tick."""
        for path, choices in self._wanted:
            if not _is_among(path.find(message, message), choices):
                ticks = [tick for tick in ticks if _is_among(path.find(message, tick), choices)]
        return ticks

    def finds_any(self, message: Any, tick: Any) -> bool:
        """A value may be in the tick or in its message, alone or in a list such as a trade's conditions."""
        for path, choices in self._wanted:
            if (found := path.find(message, tick)) is ABSENT:
                found = path.find(message, message)
            if any(_is_among(each, choices) for each in (found if type(found) is list else (found,))):
                return True
        return False


def _item(value: Any, index: int | None) -> Any:
    return (
        value[index]
        if type(value) is list and index is not None and -len(value) <= index < len(value)
        else ABSENT
    )


def _is_among(found: Any, choices: list[str | int | bool]) -> bool:
    if found is ABSENT:
        return False
    for wanted in choices:
        if found == wanted or wanted == "*":
            return True
        if (
            type(found) is str
            and type(wanted) is str
            and wanted.endswith("*")
            and found.startswith(wanted[:-1])
        ):
            return True
    return False
