"""A column of cells, in an Arrow array. Arrow reads the usual spellings, and Python the rest."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from streamfilter.errors import FileFormatError
from streamfilter.files.chunks import Mask, Rows

Cells: TypeAlias = Any
"""An Arrow array of any type. In text, bytes that did not decode are lone surrogates."""


class CellError(FileFormatError):
    """A cell that makes the whole file ambiguous. `row` is its place in the column."""

    row = 0


def as_cells(texts: Iterable[str]) -> Cells:
    return pa.array([text.encode("utf-8", "surrogatepass") for text in texts], pa.binary()).view(pa.string())


def printed(values: Cells) -> Cells:
    """The cells as text with no nulls, and with all their digits. Lists and raw bytes become blanks."""
    if pa.types.is_duration(values.type):  # a time of day, as pandas and kdb+ hold one
        values = values.view(pa.timestamp(values.type.unit)).cast(pa.string())
        values = pc.replace_substring(values, "1970-01-01 ", "")
    if pa.types.is_timestamp(values.type) and values.type.tz:
        in_utc = values.cast(pa.timestamp(values.type.unit)).cast(pa.string())
        values = pc.binary_join_element_wise(in_utc, "Z", "")
    try:
        return values.cast(pa.string()).fill_null("")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return pa.repeat("", len(values))


def texts(cells: Cells) -> Iterator[str]:
    return (cell.as_py().decode("utf-8", "surrogatepass") for cell in printed(cells).view(pa.binary()))


def trimmed(cells: Cells) -> Cells:
    return pc.ascii_trim_whitespace(printed(cells))


def is_among(cells: Cells, words: Iterable[str]) -> Mask:
    return np.array(pc.is_in(printed(cells), as_cells(words)))


def read_each(cells: Cells, read: Callable[[str], Any], dtype: DTypeLike = object) -> NDArray[Any]:
    """`read` of every cell. It is called once for each distinct cell, in order of first appearance."""
    coded = printed(cells).dictionary_encode()
    codes: Rows = coded.indices.to_numpy()
    values = []
    try:
        for text in texts(coded.dictionary):
            values.append(read(text))
    except CellError as error:
        error.row = int(np.argmax(codes == len(values)))
        raise
    return np.array(values, dtype).take(codes, axis=0)
