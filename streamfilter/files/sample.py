"""What every file format is reduced to: a sample of each column, and then batches of text cells."""

import functools
import re
import unicodedata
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

SAMPLE_ROWS = 1000
NULLS = ("", "-", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "\\n")
"""What programs write for a missing number, in lower case."""

_UNIX_1990, UNIX_2100 = 6.3e8, 4.1e9
_BRACKETS = re.compile(r"(?<=\S)\s*[(\[]([^\d()\[\]][^()\[\]]*)[)\]]\s*$")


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
    is_unix = any(_UNIX_1990 < number / unit < UNIX_2100 for unit in (1, 1e3, 1e6, 1e9))
    return Kind.UNIX if is_unix else Kind.NUMBER


@functools.lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """A name without its spelling: "<BID>", "Bid (USD)" and "data.bid" are all "bid"."""
    bare = re.sub(r"^(?:\w+\.)+(?=[A-Za-z]\w*$)", "", _BRACKETS.sub("", name).strip())
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", bare))).casefold()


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

    @property
    def remark(self) -> str:
        """What the header has in brackets: a unit or a zone."""
        found = _BRACKETS.search(self.name)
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
    batches: Callable[[Sequence[int]], Iterator[Batch]]
    share_read: Callable[[], float | None]
    separator: str | None = None
    is_record: bool = False

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)


def columns_of(names: Sequence[str], sample: Sequence[Sequence[str]]) -> list[Column]:
    return [Column(index, name, [cells[index] for cells in sample]) for index, name in enumerate(names)]
