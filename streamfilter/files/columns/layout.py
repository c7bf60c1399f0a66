"""What each column of a file holds, and whose conventions the file follows."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

from streamfilter.errors import FileFormatError
from streamfilter.files.findings import quoted
from streamfilter.files.sample import Column

Columns = tuple[Column, ...]
Fields = dict[str, Column]
"""Columns by the name of the tick's field that each holds."""

PRICE_FIELDS = ("price", "bid", "ask")
_MOST_LISTED = 12
_UNIT_IN_NAME = re.compile(r"(ms|msc|msec|milli)|(us|μs|usec|micro)|(ns|nsec|nano)")


class Vendor(NamedTuple):
    """`zone` is that of its times, `scale` divides its prices, and `side_key` names a side with no header."""

    name: str = ""
    zone: str | None = None
    is_metatrader: bool = False
    scale: float = 1.0
    side_key: str = ""


@dataclasses.dataclass
class Layout:
    time: Columns = ()  # joined into one cell, as a date and a clock are
    fraction: tuple[Column, int] | None = None  # a count to add to the time, in units of 10**-n seconds
    symbol: Columns = ()  # joined into one name
    contract: Columns = ()  # these must not change within a symbol
    watched: Columns = ()  # these are constant in the sample, but may yet turn out to name instruments
    fields: Fields = dataclasses.field(default_factory=dict)
    is_price_restated: bool = False  # then it counts only in rows that have no quote
    row_type: tuple[Column, dict[str, str]] | None = None  # and the field that each type's price belongs in
    vendor: Vendor = dataclasses.field(default_factory=Vendor)
    doubts: list[str] = dataclasses.field(default_factory=list)  # choices that the user should check

    @property
    def prices(self) -> list[Column]:
        return [self.fields[name] for name in PRICE_FIELDS if name in self.fields]

    @property
    def main_price(self) -> Column:
        return max(self.prices, key=lambda column: sum(map(bool, column.numbers)))

    @property
    def columns(self) -> list[Column]:
        pairs = [pair[0] for pair in (self.fraction, self.row_type) if pair]
        labels = *self.symbol, *self.contract, *self.watched
        return list(dict.fromkeys([*self.time, *labels, *self.fields.values(), *pairs]))


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(map(str, columns[:_MOST_LISTED])) + (", ..." if len(columns) > _MOST_LISTED else "")


def numbered(columns: Sequence[Column]) -> str:
    """The columns as an option names them."""
    return ",".join(str(column.index + 1) for column in columns)


class Unclear(FileFormatError):
    """A refusal with the options that might settle it. The reader tries them before it passes them on."""

    def __init__(self, cause: str, options: dict[str, str], condition: str = "") -> None:
        flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
        super().__init__(f"{cause}: give {flags}{condition}")
        self.cause, self.options = cause, options


def ambiguity(what: str, found: Sequence[Column], likeliest: Sequence[Column]) -> FileFormatError:
    cause = f"the {what} could be any of {listed(found)}"
    if not likeliest:
        return FileFormatError(f"{cause}, and none moves like one: if one is, name it with --{what}-column")
    cells = " and ".join(quoted(cell) for column in likeliest for cell in column.filled[:1])
    value = f"the mid of {cells}" if what == "price" and len(likeliest) == 2 else cells
    condition = f" if the first {what} is {value}, or else name another"
    return Unclear(cause, {f"{what}_column": numbered(likeliest)}, condition)


def unit_in_name(column: Column) -> int | None:
    """The digits of a second that a name such as time_ms or UpdateMillisec ends in."""
    last_word = re.sub(r".* (?=\D)| \d+$", "", column.phrase)
    found = _UNIT_IN_NAME.fullmatch(re.sub("(?<=[io])s(ec(ond)?s?)?$", "", last_word))
    return 3 * found.lastindex if found and found.lastindex else None
