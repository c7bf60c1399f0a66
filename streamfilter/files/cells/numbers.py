"""Numbers as people and spreadsheets write them: either decimal mark, thousands apart, a currency sign."""

import contextlib
import functools
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import Cells, printed, read_each
from streamfilter.files.findings import quoted
from streamfilter.levy.parameters import Floats

# 0xDCA0 is the no-break space of Windows-1252, left undecoded. 0x2212 is the minus sign.
# The full-width signs, marks and digits of East Asian keyboards lie 0xFEE0 above their ASCII forms.
_TIDY = str.maketrans(
    {"\u2212": "-"}
    | {chr(ord(plain) + 0xFEE0): plain for plain in "+,-.0123456789"}
    | dict.fromkeys("\xa0\u202f\u2009\udca0'’", " ")
    | dict.fromkeys("$€£¥\udc80\udca3\0", None)
)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other} ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def is_exact_number(cells: Cells) -> bool:
    """A float32 is not: its 100.1 is meant as the decimal, which only its text shows."""
    return bool(pa.types.is_integer(cells.type) or pa.types.is_float64(cells.type))


class Notation(NamedTuple):
    """`grouped` says that the file sets thousands apart, so 1,234 among decimal points is a whole number."""

    mark: str = "."
    grouped: bool = False

    def read(self, cell: str) -> float:
        """The nearest float to the cell's digits. NaN if it is no number, or has the other decimal mark."""
        cell = cell.translate(_TIDY).strip()
        other = "," if self.mark == "." else "."
        if other in cell or " " in cell:
            is_clear = self.grouped or self.mark in cell or cell.count(other) != 1
            if not (is_clear and _GROUPED[self.mark].fullmatch(cell)):
                return math.nan
            cell = cell.replace(other, "").replace(" ", "")
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return math.nan

    def read_all(self, cells: Cells) -> Floats:
        if is_exact_number(cells):
            return np.array(cells.cast(pa.float64(), safe=False))
        cells = printed(cells)
        if self.mark == ".":
            with contextlib.suppress(pa.ArrowInvalid):
                return np.array(pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()))
        return read_each(cells, self.read, float)


@functools.lru_cache(maxsize=4096)
def any_number(cell: str) -> float | None:
    """The cell's value under either decimal mark: good for telling columns apart, not for ticks."""
    return next(filter(math.isfinite, (Notation(mark).read(cell) for mark in ".,")), None)


@functools.lru_cache(maxsize=4096)
def _marks_shown(cell: str) -> str:
    """The decimal marks under which the cell is a number, if it has a point or a comma at all."""
    if "." not in cell and "," not in cell:
        return ""
    return "".join(mark for mark in ".," if math.isfinite(Notation(mark, grouped=True).read(cell)))


def _proven_mark(cells: Iterable[str]) -> str | None:
    votes = Counter(map(_marks_shown, cells))
    return max(".,", key=votes.__getitem__) if votes["."] or votes[","] else None


def find_notation(
    cells: Sequence[str], others: Iterable[str], separator: str | None, given: str | None
) -> Notation:
    """The notation of `cells`. Where they all look like 1,234 or 1.234, the file's `others` may tell."""
    if given:
        return Notation("." if given == "point" else ",", grouped=True)
    doubtful = [cell for cell in cells if _marks_shown(cell) == ".,"]
    proven = _proven_mark(cells)
    if doubtful and not (proven and _is_consistent(cells, doubtful, proven)):
        proven = _settle(doubtful, others, separator)
    mark = proven or "."
    other = "," if mark == "." else "."
    return Notation(mark, grouped=any(other in cell and _marks_shown(cell) == mark for cell in cells))


def _is_consistent(cells: Sequence[str], doubtful: Sequence[str], mark: str) -> bool:
    """One bad cell, 86,65, must not turn a thousand like 86.655 into whole numbers."""
    contrary = sum(mark not in cell for cell in doubtful)
    return contrary <= 10 * sum(_marks_shown(cell) == mark for cell in cells)


def _settle(doubtful: Sequence[str], others: Iterable[str], separator: str | None) -> str:
    seen = "," if 2 * sum("," in cell for cell in doubtful) > len(doubtful) else "."
    # A point is the decimal mark of most files, and a comma of those that semicolons separate.
    usual = "," if seen == "," and separator == ";" else "."
    if seen == (_proven_mark(others) or usual):
        return seen
    raise FileFormatError(
        f"{quoted(doubtful[0])} could have a decimal mark or a thousands mark: "
        "give --decimal point or --decimal comma"
    )
