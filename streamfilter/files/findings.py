"""Counts the rows that were skipped or doubtful, and remembers where the first few were."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable

import numpy as np

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import Cells, texts
from streamfilter.files.chunks import Mask, Rows

_PLACES_SHOWN, _CELLS_SHOWN = 10, 3
_LONGEST_QUOTE = 40


class NoRowsError(FileFormatError):
    """A file or a table with nothing in it. Among several, it is passed over."""


class Caution(str):
    """A note that the user should not miss. The library gives it as a warning."""


def quoted(cell: str) -> str:
    """A cell for a message: short, and with no character that a terminal would act on."""
    return repr(cell if len(cell) <= _LONGEST_QUOTE else cell[:_LONGEST_QUOTE] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Findings:
    """`unit` is what places are numbered in: lines, rows or records."""

    def __init__(self, unit: str = "line") -> None:
        self.unit = unit
        self._counts = Counter[tuple[str, str]]()
        self._places = defaultdict[tuple[str, str], list[tuple[int, str]]](list)

    def skip(self, reason: str, lines: Collection[int], cells: Iterable[str] = ()) -> None:
        self._add(("skipped", reason), lines, cells)

    def keep(self, reason: str, lines: Collection[int], cells: Iterable[str] = ()) -> None:
        self._add(("kept", reason), lines, cells)

    def _add(self, kind: tuple[str, str], lines: Collection[int], cells: Iterable[str]) -> None:
        if len(lines):
            self._counts[kind] += len(lines)
            places = itertools.islice(itertools.zip_longest(lines, cells), _PLACES_SHOWN)
            self._places[kind] = sorted([*self._places[kind], *places], key=lambda p: p[0])[:_PLACES_SHOWN]

    def tell(self, notify: Callable[[str], None]) -> None:
        """One sentence for each kind, such as "skipped 2 rows with no price: lines 7, 9", told once."""
        for kind, count in self._counts.items():
            notify(Caution(self._note(kind, count)))
        self._counts.clear()

    def _note(self, kind: tuple[str, str], count: int) -> str:
        places = enumerate(self._places[kind])
        shown = [
            f"{line} ({quoted(cell)})" if cell and i < _CELLS_SHOWN else str(line)
            for i, (line, cell) in places
        ]
        more = f" and {count - len(shown):,} more" if count > len(shown) else ""
        verb, reason = kind
        unit = self.unit + ("s" if count > 1 else "")
        return f"{verb} {counted(count, 'row')} with {reason}: {unit} {', '.join(shown)}{more}"


class Sieve:
    """A batch's rows, from which those with no tick are taken out. Each is counted under its first fault."""

    def __init__(self, findings: Findings, lines: Rows) -> None:
        self._findings, self._lines = findings, lines
        self.is_kept = np.ones(len(lines), bool)

    def skip(self, reason: str, rows: Mask, cells: Cells | None = None) -> None:
        if (rows := rows & self.is_kept).any():
            self._findings.skip(reason, self._lines[rows], () if cells is None else texts(cells.filter(rows)))
            self.is_kept &= ~rows

    def note(self, reason: str, rows: Mask, examples: Iterable[str] = ()) -> None:
        self._findings.keep(reason, self._lines[rows & self.is_kept], examples)
