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
    """`zone` is that of the vendor's times, and `scale` divides its prices."""

    name: str = ""
    zone: str | None = None
    is_metatrader: bool = False
    scale: float = 1.0


@dataclasses.dataclass
class Layout:
    time: Columns = ()  # joined into one cell, as a date and a clock are
    fraction: tuple[Column, int] | None = None  # a count to add to the time, in units of 10**-n seconds
    symbol: Columns = ()  # joined into one name
    contract: Columns = ()  # these must not change within a symbol
    fields: Fields = dataclasses.field(default_factory=dict)
    is_price_restated: bool = False  # then it counts only in rows that have no quote
    row_type: tuple[Column, dict[str, str]] | None = None  # and the field that each type's price belongs in
    vendor: Vendor = dataclasses.field(default_factory=Vendor)

    @property
    def prices(self) -> list[Column]:
        return [self.fields[name] for name in PRICE_FIELDS if name in self.fields]

    @property
    def main_price(self) -> Column:
        return max(self.prices, key=lambda column: len(column.filled))

    @property
    def columns(self) -> list[Column]:
        pairs = [pair[0] for pair in (self.fraction, self.row_type) if pair]
        return list(dict.fromkeys([*self.time, *self.symbol, *self.fields.values(), *self.contract, *pairs]))


def field(name: str, found: Sequence[Column]) -> Fields:
    """The first of the columns as that field, if there is one."""
    return {name: found[0]} if found else {}


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(map(str, columns[:_MOST_LISTED])) + (", ..." if len(columns) > _MOST_LISTED else "")


def numbered(columns: Sequence[Column]) -> str:
    """The columns as an option names them."""
    return ",".join(str(column.index + 1) for column in columns)


def ambiguity(what: str, found: Sequence[Column], likeliest: Sequence[Column]) -> FileFormatError:
    cells = " and ".join(quoted(cell) for column in likeliest for cell in column.filled[:1])
    value = f"the mid of {cells}" if what == "price" and len(likeliest) == 2 else cells
    return FileFormatError(
        f"the {what} could be any of {listed(found)}: give --{what}-column {numbered(likeliest)} "
        f"if the first {what} is {value}, or else name another"
    )


def unit_in_name(column: Column) -> int | None:
    """The digits of a second that a name such as time_ms or UpdateMillisec ends in."""
    last_word = "".join(re.findall(r"[^\W\d_A-Z]+|[A-Z][a-z]+|[A-Z]+", column.name)[-1:]).casefold()
    found = _UNIT_IN_NAME.fullmatch(re.sub("(?<=[io])s(ec(ond)?s?)?$", "", last_word))
    return 3 * found.lastindex if found and found.lastindex else None
