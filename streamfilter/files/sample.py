"""What every file format is reduced to: a sample of each column, and then batches of cells."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from streamfilter.files.cells.arrays import Cells, as_cells
from streamfilter.files.cells.calendar import calendar_parts, is_packed_date
from streamfilter.files.cells.numbers import any_number
from streamfilter.files.chunks import Rows
from streamfilter.files.findings import quoted
from streamfilter.ticks.names import REMARK, name_key
from streamfilter.ticks.values import NULLS

SAMPLE_ROWS = 1000
_UNIX_1990, _UNIX_2100 = 6.3e8, 4.1e9


class Kind(Enum):
    """What a cell looks like. The letters spell a file's shape, and earlier ones win a tie."""

    STAMP = "T"
    DATE = "D"
    CLOCK = "C"
    UNIX = "U"
    NUMBER = "N"
    FLAG = "F"
    TEXT = "S"
    EMPTY = "_"


def kind_of(cell: str) -> Kind:
    cell = cell.strip()
    if not cell:
        return Kind.EMPTY
    number = any_number(cell)
    if number is None or is_packed_date(cell):
        match calendar_parts(cell):
            case True, True:
                return Kind.STAMP
            case True, False:
                return Kind.DATE
            case False, True:
                return Kind.CLOCK
    if number is None:
        return Kind.FLAG if cell.lower() in ("true", "false") else Kind.TEXT
    is_unix = any(_UNIX_1990 < number / unit < _UNIX_2100 for unit in (1, 1e3, 1e6, 1e9))
    return Kind.UNIX if is_unix else Kind.NUMBER


@dataclass(frozen=True, eq=False)
class Column:
    """A column's header, if the file has one, and its cells in the sampled rows."""

    index: int
    name: str
    cells: list[str]

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.index + 1}"

    @functools.cached_property
    def key(self) -> str:
        return name_key(self.name)

    @functools.cached_property
    def phrase(self) -> str:
        """The words of the name, in lower case: "yes_bid_size" and "YesBidSize" are "yes bid size"."""
        own = re.sub(r"^(\w+\.)+(?=[A-Za-z])", "", self.name)  # without the keys that JSON nests it in
        return " ".join(re.findall(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])|\d+", own)).casefold()

    @property
    def remark(self) -> str:
        """What the header has in brackets: a unit or a zone."""
        found = REMARK.search(self.name)
        return found[1].strip() if found else ""

    @functools.cached_property
    def filled(self) -> list[str]:
        return [cell for cell in map(str.strip, self.cells) if cell]

    @functools.cached_property
    def numbers(self) -> list[float | None]:
        return [any_number(cell) for cell in self.cells]

    @functools.cached_property
    def kind(self) -> Kind:
        cells = [cell for cell in self.filled if cell.lower() not in NULLS]
        if not (cells or self.name):  # with no header, a column of "NA" may be a symbol's
            cells = self.filled
        counts = Counter(map(kind_of, cells[:: 1 + len(cells) // 50]))
        return max(Kind, key=counts.__getitem__) if counts else Kind.EMPTY

    @functools.cached_property
    def words(self) -> set[str]:
        """The distinct cells, spelt as `name_key` spells names."""
        return {name_key(cell) for cell in set(self.filled)}

    @property
    def is_numeric(self) -> bool:
        return self.kind in (Kind.NUMBER, Kind.UNIX)


class Batch(NamedTuple):
    """Consecutive rows: their line numbers, and the cells of the columns that were asked for."""

    lines: Rows
    cells: list[Cells]

    @classmethod
    def of(cls, rows: Sequence[tuple[int, Sequence[str]]]) -> "Batch":
        lines, cells = zip(*rows, strict=True)
        return cls(np.array(lines), [as_cells(column) for column in zip(*cells, strict=True)])


@dataclass(frozen=True)
class Sample:
    """`batches(indices)` yields those columns of every row, the sampled ones included. Call it once."""

    description: str
    columns: list[Column]
    lines: Sequence[int]  # of the sampled rows
    batches: Callable[[Sequence[int]], Iterator[Batch]]
    share_read: Callable[[], float | None]
    separator: str | None = None
    is_record: bool = False
    name: str = ""  # the file's, which may show its vendor or its day

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)


def columns_of(names: Sequence[str], sample: Sequence[Sequence[str]]) -> list[Column]:
    return [Column(index, name, [cells[index] for cells in sample]) for index, name in enumerate(names)]
