"""Where a feed's messages keep the parts of a tick."""

import re
from collections.abc import Mapping
from typing import Any

import msgspec

from connectors import SetupError
from connectors.messages.values import ABSENT

_DOT = re.compile(r"(?<!\\)\.")
_INDEX = re.compile(r"-?[0-9]{1,9}")


class Fields(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Paths such as `data.0.price`. One that is not given is the plain tick's field of that name.

    `match` and `ticks` start at the message. The others start at each tick, or at the message after `$.`.
    """

    match: dict[str, str | int | bool] = {}
    ticks: str | None = None
    symbol: str | None = None
    fixed_symbol: str | None = None
    time: str | None = None
    price: str | None = None
    bid: str | None = None
    ask: str | None = None
    id: str | None = None
    consecutive_ids: bool = False

    def __post_init__(self) -> None:
        if self.symbol is not None and self.fixed_symbol is not None:
            raise SetupError("give `symbol` or `fixed_symbol`, not both")
        if (self.bid is None) != (self.ask is None):
            raise SetupError("give `bid` and `ask` together")
        if self.price is not None and self.bid is not None:
            raise SetupError("give `price`, or `bid` and `ask`, not all three")
        for path in (
            *self.match,
            self.ticks,
            self.symbol,
            self.time,
            self.price,
            self.bid,
            self.ask,
            self.id,
        ):
            if path is not None:
                FieldPath(path)


class FieldPath:
    r"""Steps parted by dots: a key, or a list index that may count from the end. `\.` is a dot in a key."""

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
            if type(value) is dict:
                value = value.get(key, ABSENT)
            elif type(value) is list and index is not None and -len(value) <= index < len(value):
                value = value[index]
            else:
                return ABSENT
        return value


class Match:
    """Picks the messages that have a wanted value at every path. Text that ends in `*` is a prefix."""

    def __init__(self, wanted: Mapping[str, str | int | bool]) -> None:
        self._wanted = [(FieldPath(path), value) for path, value in wanted.items()]

    def accepts(self, message: Any) -> bool:
        for path, wanted in self._wanted:
            found = path.find(message, message)
            if isinstance(found, str) and isinstance(wanted, str) and wanted.endswith("*"):
                if not found.startswith(wanted[:-1]):
                    return False
            elif found != wanted:
                return False
        return True
