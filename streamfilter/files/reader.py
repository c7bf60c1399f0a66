"""Reads a tick file as chunks of times, prices and symbols, in constant memory.

Bytes become rows of text cells (formats). A sample of the rows decides which columns to read (columns) and
how (times, cells). Then every row, oldest first (order), becomes a tick (ticks) and is judged against its
neighbours (screen).
"""

import datetime
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfilter.errors import FileFormatError
from streamfilter.files.atomic import STANDARD_STREAM
from streamfilter.files.cells.calendar import EPOCH
from streamfilter.files.columns.choose import find_layout
from streamfilter.files.findings import Findings, counted
from streamfilter.files.formats.delimited import read_delimited
from streamfilter.files.formats.json_lines import is_json, read_json_lines
from streamfilter.files.formats.source import InputFile, open_source
from streamfilter.files.formats.text import Line, find_encoding, read_lines
from streamfilter.files.options import ReadOptions
from streamfilter.files.order import Reversed, is_newest_first
from streamfilter.files.screen import screen
from streamfilter.files.table import SAMPLE_ROWS, Row, Table
from streamfilter.files.ticks import Tick, TickParser

CHUNK_TICKS = 16_384
_SAMPLE_CHARACTERS = 1 << 21


class Chunk(NamedTuple):
    """Consecutive ticks: Unix seconds, prices, and symbols if the file has them. Never empty."""

    times: NDArray[np.float64]
    prices: NDArray[np.float64]
    symbols: list[str] | None


def read_ticks(
    path: Path,
    options: ReadOptions,
    notify: Callable[[str], None],
    progress: Callable[[float], None] | None = None,
) -> Generator[Chunk]:
    """Yield the ticks of `path`, where "-" is standard input. FileFormatError if it is ambiguous or has none.

    `notify` is told what was chosen, at the start, and what was skipped, at the end. `progress` is told the
    share of the file that has been read, where its size is known.
    """
    label = "standard input" if path == STANDARD_STREAM else str(path)
    try:
        with open_source(path, options.member) as source:
            yield from _read(source, options, lambda text: notify(f"{label}: {text}"), progress)
    except FileFormatError as error:
        raise FileFormatError(f"{label}: {error}") from None


def _read(
    source: InputFile,
    options: ReadOptions,
    notify: Callable[[str], None],
    progress: Callable[[float], None] | None,
) -> Iterator[Chunk]:
    table, findings, packing = _open_table(source, options)
    layout = find_layout(table, source.name, options)
    rows = table.rows(layout.indices)
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    # A parser remembers the rows that it has read, so the trial has its own.
    trial = TickParser(table, layout, options, Findings(findings.unit)).parse(sample)
    is_reversed = is_newest_first(trial, table.is_recording)
    parser = TickParser(table, layout, options, findings)

    ordered: Iterable[Row] = itertools.chain(sample, rows)
    share_read = table.share_read
    if is_reversed:
        ordered = Reversed(iter(ordered))
        share_read = ordered.share_read
    vendor = f"in the layout of {layout.vendor.name}" if layout.vendor.name else ""
    order = "newest first, so read from the end" if is_reversed else ""
    notify(", ".join(filter(None, [*packing, table.description, vendor, order])))
    notify(parser.describe())

    ticks = screen(parser.parse(ordered), findings, options.keep_suspect or table.is_recording)
    count, first, last = 0, 0.0, 0.0
    try:
        for chunk in _chunks(ticks):
            first, last = first if count else chunk.times[0], chunk.times[-1]
            count += len(chunk.times)
            if progress and (share := share_read()) is not None:
                progress(share)
            yield chunk
    finally:
        for note in findings.notes():
            notify(note)
    if not count:
        raise FileFormatError("no row holds a tick: check --time-column, --time-format and --price-column")
    notify(_summary(count, first, last))


def _open_table(source: InputFile, options: ReadOptions) -> tuple[Table, Findings, list[str]]:
    if source.head.startswith(b"PAR1"):
        from streamfilter.files.formats.parquet import read_parquet

        return read_parquet(source.stream), Findings("row"), source.layers
    findings = Findings("line")
    encoding = find_encoding(source.head, options.encoding)
    lines = read_lines(source, encoding, findings)
    head = _first_lines(lines)
    if not head:
        problem = (
            "its lines are too long for a table or for JSON lines" if findings.notes() else "it is empty"
        )
        raise FileFormatError(problem)
    read = read_json_lines if is_json(head) else read_delimited
    packing = source.layers + ([] if encoding == "utf-8" else [encoding])
    return read(head, lines, findings, source.share_read), findings, packing


def _first_lines(lines: Iterator[Line]) -> list[Line]:
    head, characters = [], 0
    for line in itertools.dropwhile(lambda line: not line[1].strip(), lines):
        head.append(line)
        characters += len(line[1])
        if len(head) == SAMPLE_ROWS or characters > _SAMPLE_CHARACTERS:
            break
    return head


def _chunks(ticks: Iterator[Tick]) -> Iterator[Chunk]:
    while True:
        times, prices, symbols = [], [], []
        for _, time, price, symbol in itertools.islice(ticks, CHUNK_TICKS):
            times.append(time)
            prices.append(price)
            symbols.append(symbol)
        if not times:
            return
        yield Chunk(np.array(times), np.array(prices), symbols if symbols[0] else None)


def _summary(count: int, first: float, last: float) -> str:
    if count > 1 and first == last:
        return f"{count:,} ticks, which end at the time they start, {_moment(first)}: were the times rounded?"
    return f"{counted(count, 'tick')}, from {_moment(first)} to {_moment(last)}"


def _moment(time: float) -> str:
    if not 1e8 < time < 1e11:
        return f"{time:g} s"
    return (EPOCH + datetime.timedelta(seconds=time)).isoformat(" ", "milliseconds") + " UTC"
