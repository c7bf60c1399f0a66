"""CSV and its relatives: finds the separator, the header and the start of the table."""

import csv
import io
import itertools
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import is_among, trimmed
from streamfilter.files.cells.numbers import any_number
from streamfilter.files.columns.scores import ANY_TIME, KNOWN_NAMES
from streamfilter.files.findings import Findings, NoRowsError, counted
from streamfilter.files.formats.text import MOST_LINES_IN_ROW, Block, Line, as_western
from streamfilter.files.sample import SAMPLE_ROWS, Batch, Kind, Sample, columns_of, kind_of
from streamfilter.ticks.names import name_key

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_LINES_TO_FIND_TABLE = 200
_CELLS_JUDGED = 40  # of a line, when looking for the table

_Record = tuple[int, list[str]]


class _Shape(NamedTuple):
    """A row needs `least` cells, and nothing in those past `most`."""

    least: int
    most: int


def read_delimited(
    blocks: Iterator[Block], findings: Findings, share_read: Callable[[], float | None]
) -> Sample:
    first = next(blocks)
    head = list(itertools.islice((line for line in first.lines() if line[1].strip()), _LINES_TO_FIND_TABLE))
    separator = max(_SEPARATORS, key=lambda each: _fitness(head, each))
    records = (record for record in _records(first.lines(), separator) if _filled_width(record[1]))
    sample = list(itertools.islice(records, SAMPLE_ROWS))
    header, start = _find_header(sample[:_LINES_TO_FIND_TABLE])
    header_cells = [] if header is None else sample[header][1]
    names = [as_western(cell).strip() for cell in header_cells]
    # pandas writes the name of its index on a line of its own, under a header of several lines.
    for index, (_, cells) in enumerate(sample[start : start + 3] if names else (), start):
        if _filled_width(cells) == 1 and name_key(cells[0]) in ANY_TIME:
            names[0], start = cells[0], index + 1
    if start == len(sample):
        raise NoRowsError("it has no rows of ticks")
    first_line, rows = sample[start][0], [cells for _, cells in sample[start:]]
    shape = _find_shape(rows, names[: _filled_width(names)])
    width = Counter(map(len, rows)).most_common(1)[0][0]
    above = sum(map(len, itertools.islice(io.StringIO(first.text, newline=""), first_line - 1)))

    def split_in_python(block: Block, indices: Sequence[int]) -> Iterator[tuple[int, list[str]]]:
        for line, cells in _records(block.lines(), separator):
            if cells == header_cells or not _filled_width(cells):
                continue  # files joined end to end repeat their header
            if _fit(cells, shape):
                yield line, [cells[index] for index in indices]
            else:
                findings.skip("the wrong number of cells", [line], [separator.join(cells)])

    def batches(indices: Sequence[int]) -> Iterator[Batch]:
        no_row = ["", *(cell.strip() for cell in header_cells[indices[0] :][:1])]
        for block in itertools.chain([Block(first_line, first.text[above:])], blocks):
            batch = _split_in_arrow(block, separator, width, shape, indices)
            if batch and not is_among(trimmed(batch.cells[0]), no_row).any():
                yield batch
            elif rows := list(split_in_python(block, indices)):
                yield Batch.of(rows)

    fitting = [(line, cells) for line, cells in sample[start:] if _fit(cells, shape)]
    columns = columns_of((names + [""] * shape.most)[: shape.most], [cells for _, cells in fitting])
    description = f"text separated by {_SEPARATORS[separator]}" + ("" if names else ", with no header")
    if titles := start - bool(names):
        description += f", passing over {counted(titles, 'title line')} above line {first_line}"
    return Sample(description, columns, [line for line, _ in fitting], batches, share_read, separator)


def _split_in_arrow(
    block: Block, separator: str, width: int, shape: _Shape, indices: Sequence[int]
) -> Batch | None:
    """None unless every line is one row of `width` cells, with nothing in those beyond the table."""
    text = block.text
    has_padded_quotes = '"' in text and f'{separator} "' in text
    if separator == " " or width < shape.most or "\ufeff" in text or has_padded_quotes:
        return None
    content, names = text.encode("utf-8", "surrogatepass"), list(map(str, range(width)))
    wanted = [names[index] for index in indices] + names[shape.most :]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(content),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
            ),
        )
    except pa.ArrowInvalid:
        return None
    cells = [column.combine_chunks() for column in table.columns]
    if len(table) != block.line_count() or not all(is_among(c, [""]).all() for c in cells[len(indices) :]):
        return None
    return Batch(block.start + np.arange(len(table)), cells[: len(indices)])


def _records(lines: Iterable[Line], separator: str) -> Iterator[_Record]:
    """Split line by line, so that a stray quote spoils its own row and cannot swallow those after it."""
    source, ahead = iter(lines), deque[Line]()
    split_on = None if separator == " " else separator
    while numbered := ahead.popleft() if ahead else next(source, None):
        number, line = numbered
        if '"' not in line:
            yield number, line.rstrip("\r\n").split(split_on)
            continue
        if line.count('"') % 2:
            ahead.extend(itertools.islice(source, MOST_LINES_IN_ROW - len(ahead)))
            for _ in range(_lines_to_close_quote(line, ahead, separator)):
                line += ahead.popleft()[1]
        try:
            yield number, next(csv.reader([line.rstrip("\r\n")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            yield number, [line]


def _lines_to_close_quote(line: str, ahead: Iterable[Line], separator: str) -> int:
    """How many more lines belong to a quoted cell. None do if the closing quote is not at a cell's end."""
    if line[: line.rindex('"')].rstrip()[-1:] not in ("", separator) and '""' not in line:
        return 0
    for count, (_, following) in enumerate(ahead, 1):
        inside, quote, after = following.replace('""', "").partition('"')
        if any(kind_of(cell) in (Kind.UNIX, Kind.STAMP) for cell in inside.split(separator)[:-1]):
            return 0  # a row of its own
        if quote:
            return count if after[:1] in ("", "\r", "\n", separator) else 0
    return 0


def _filled_width(cells: Sequence[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1].strip(" \t\0\x1a\xa0"):
        width -= 1
    return width


def _values(cells: Sequence[str]) -> int:
    return sum(kind_of(cell) not in (Kind.TEXT, Kind.FLAG, Kind.EMPTY) for cell in cells[:_CELLS_JUDGED])


def _is_data(cells: Sequence[str]) -> bool:
    return any(any_number(cell) is not None for cell in cells[:_CELLS_JUDGED]) and _values(cells) >= 2


def _known_names(cells: Sequence[str]) -> int:
    return sum(name_key(as_western(cell)) in KNOWN_NAMES for cell in cells[:_CELLS_JUDGED])


def _fitness(lines: list[Line], separator: str) -> tuple[bool, int, int]:
    """The right separator makes rows of one width that hold numbers, under a header if there is one."""
    if not any(separator in line for _, line in lines):
        return False, 0, 0
    rows = [cells for _, cells in _records(lines, separator) if len(cells) > 1]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    even = [cells for cells in rows if len(cells) == width]
    is_headed = separator != " " and len(even) > 1 and any(_known_names(cells) >= 2 for cells in even[:20])
    return is_headed, sum(map(_is_data, even[-40:])), len(even) * (separator != " ")


def _find_header(sample: list[_Record]) -> tuple[int | None, int]:
    """The index of the header, if there is one, and of the first row under it."""
    rows = [cells for _, cells in sample]
    widths = Counter(_filled_width(cells) for cells in rows if _is_data(cells))
    usual = widths.most_common(1)[0][0] if widths else 0
    start = next(
        (i for i, cells in enumerate(rows) if _is_data(cells) and _filled_width(cells) >= usual), len(rows)
    )
    above = range(start - 1, -1, -1)
    named = max(above, key=lambda i: _known_names(rows[i]), default=None)
    if named is not None and _known_names(rows[named]) >= 2:
        return named, named + 1
    for index in above if widths else range(len(rows)):
        cells = rows[index]
        if not _values(cells) and _filled_width(cells) >= max(usual - 1, 2) and not _is_remark(cells):
            return index, index + 1
    if not widths:
        raise FileFormatError("it is not a table of ticks: no line has both a time and a price")
    # A first row that is merely damaged is a bad row to report, not a title.
    while start and _values(rows[start - 1]) and len(rows[start - 1]) > 1:
        start -= 1
    return None, start


def _is_remark(cells: Sequence[str]) -> bool:
    """Prose that happens to hold the separator, as in "EURUSD ticks, exported by the desk"."""
    return not _known_names(cells) and any(len(re.findall(r"\w+", cell)) > 3 for cell in cells)


def _find_shape(rows: list[list[str]], names: list[str]) -> _Shape:
    """Some writers leave out empty cells at the end. A rare short row was cut off, perhaps in its price."""
    rows = [cells for cells in rows if _values(cells[:3]) or _values(cells)] or rows
    widths = Counter(map(_filled_width, rows))
    usual = widths.most_common(1)[0][0]
    least = min(width for width, count in widths.items() if width == usual or count > 2 + len(rows) / 10)
    if not names:
        return _Shape(least, max(usual, Counter(map(len, rows)).most_common(1)[0][0]))
    # More cells than names means that values have shifted, unless the last name still has its text.
    if usual > len(names):
        last = next(cells for cells in rows if _filled_width(cells) == usual)[len(names) - 1]
        if kind_of(last) not in (Kind.TEXT, Kind.FLAG):
            raise FileFormatError(
                f"its rows have {usual} cells but its header has {len(names)} names: add the missing "
                "names, or if numbers hold the separator, export with semicolons or quotes"
            )
    return _Shape(least, max(usual, len(names)))


def _fit(cells: list[str], shape: _Shape) -> bool:
    """Whether the row has the table's shape. If so, it is padded to full width."""
    if len(cells) < shape.least or _filled_width(cells) > shape.most:
        return False
    cells += [""] * (shape.most - len(cells))
    return True
