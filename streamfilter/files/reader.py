"""Reads a tick file as chunks of ticks, in constant memory.

Bytes become columns of cells (formats). A sample of the rows decides which columns to read (columns) and how
(times, cells). Then every batch of rows, oldest first, becomes ticks (rows), and each of those is judged
against its neighbours (screen). A user's table joins at the sample, and takes the same steps.
"""

import dataclasses
import datetime
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import msgspec
import numpy as np

from streamfilter.atomic import STANDARD_STREAM
from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import as_cells
from streamfilter.files.cells.calendar import EPOCH
from streamfilter.files.chunks import UNIX_1973, Chunk, by_symbol, length
from streamfilter.files.columns.choose import find_layout
from streamfilter.files.columns.layout import Layout, Unclear
from streamfilter.files.columns.scores import KNOWN_NAMES
from streamfilter.files.findings import Caution, Findings, NoRowsError, counted
from streamfilter.files.formats.arrow import SIGNATURES, read_arrow
from streamfilter.files.formats.delimited import read_delimited
from streamfilter.files.formats.json_text import is_json, read_json
from streamfilter.files.formats.source import InputFile, open_source
from streamfilter.files.formats.text import Text, find_encoding, likely_code_page
from streamfilter.files.options import ReadOptions
from streamfilter.files.rows import TickParser
from streamfilter.files.sample import Batch, Sample
from streamfilter.files.screen import screen_prices, screen_times
from streamfilter.files.spool import Spool
from streamfilter.ticks.names import name_key
from streamfilter.ticks.times import SECONDS_BELOW

Notify = Callable[[str], None]
Progress = Callable[[float], None] | None

_NO_TICKS = "no row holds a tick: check --time-column, --time-format and --price-column"
# A record may open with a few late ticks. One of the first format may also be another program's JSON.
_FALLS_TO_TURN_RECORD = 8


def read_chunks(
    path: Path, options: ReadOptions, notify: Notify, progress: Progress = None
) -> Generator[Chunk]:
    """Yield the ticks of `path`, where "-" is standard input. FileFormatError if it is ambiguous or has none.

    A chunk has `time`, and whichever the file has of `symbol`, the other fields of a tick, `true_price` and
    `true_velocity`. In a record, `event` says what happened to a symbol's filter: see `tables.replay`.
    `notify` is told what was chosen, at the start, and what was skipped, at the end. `progress` is told the
    share of the file that has been read, where its size is known.
    """
    with reporting(label_of(path), notify) as (findings, tell):
        yield from finished(file_ticks(path, options, findings, tell, progress), options, findings, tell)


def label_of(path: Path) -> str:
    return "standard input" if path == STANDARD_STREAM else str(path)


@contextmanager
def reporting(label: str, notify: Notify) -> Iterator[tuple[Findings, Notify]]:
    """Puts `label` before the block's notes and errors, and tells its findings when it ends."""
    findings, prefix = Findings(), f"{label}: " if label else ""

    def tell(note: str) -> None:
        notify(type(note)(prefix + note))

    try:
        yield findings, tell
    except FileFormatError as error:
        raise (NoRowsError if type(error) is NoRowsError else FileFormatError)(f"{prefix}{error}") from None
    finally:
        findings.tell(tell)


def file_ticks(
    path: Path, options: ReadOptions, findings: Findings, notify: Notify, progress: Progress = None
) -> Iterator[Chunk]:
    """The file's ticks as `sample_ticks` gives them."""
    try:
        with open_source(path, options.member) as source, ExitStack() as stack:
            sample = _open(source, options, findings, stack)
            layout = tried_layout(sample, options)
            yield from sample_ticks(sample, layout, options, findings, notify, progress)
    except UnicodeError as error:
        raise FileFormatError(f"it is not in that encoding ({error}): give another --encoding") from None


def _open(source: InputFile, options: ReadOptions, findings: Findings, stack: ExitStack) -> Sample:
    packing = list(source.layers)
    if signature := next(filter(source.head.startswith, SIGNATURES), None):
        findings.unit = "row"
        sample = read_arrow(source, signature)
    else:
        if (encoding := find_encoding(source.head, options.encoding)) != "utf-8":
            packing.append(encoding)
        elif not options.encoding and (page := likely_code_page(source.head, _is_known_name)):
            raise FileFormatError(f"its header is in a legacy code page: give --encoding {page}")
        text = stack.enter_context(closing(Text(source, encoding)))
        if not text.head.strip():
            raise NoRowsError("it is empty")
        if is_json(text.head):
            sample = read_json(text, findings, source.share_read)
        else:
            sample = read_delimited(text.blocks(findings), findings, source.share_read)
    return dataclasses.replace(
        sample, description=", ".join([*packing, sample.description]), name=source.name
    )


def _is_known_name(name: str) -> bool:
    return name_key(name) in KNOWN_NAMES


def tried_layout(sample: Sample, options: ReadOptions) -> Layout:
    """`find_layout`, whose advice is passed on only if the sample then gives ticks, or more advice."""
    try:
        return find_layout(sample, options)
    except Unclear as refusal:
        advised = msgspec.convert(
            msgspec.structs.asdict(options) | refusal.options, ReadOptions, strict=False
        )
        try:
            if advised == options or not length(_first_ticks(sample, tried_layout(sample, advised), advised)):
                raise FileFormatError(_NO_TICKS)
        except Unclear:
            pass
        except FileFormatError as error:
            raise FileFormatError(f"{refusal.cause}, and {error}") from None
        raise


def _first_ticks(sample: Sample, layout: Layout, options: ReadOptions) -> Chunk:
    """A parser remembers the rows that it has read, so a trial has its own."""
    cells = [as_cells(column.cells) for column in layout.columns]
    lines = np.array(sample.lines)
    return TickParser(sample, layout, options, Findings()).parse(Batch(lines, cells))


def sample_ticks(
    sample: Sample,
    layout: Layout,
    options: ReadOptions,
    findings: Findings,
    notify: Notify,
    progress: Progress = None,
) -> Iterator[Chunk]:
    """All the ticks, oldest first, each with its `line`. They still hold their placeholders."""
    parser = TickParser(sample, layout, options, findings)
    is_reversed = _is_newest_first(_first_ticks(sample, layout, options), sample)
    vendor = f"in the layout of {layout.vendor.name}" if layout.vendor.name else ""
    order = "newest first, so read from the end" if is_reversed else ""
    notify(", ".join(filter(None, [sample.description, vendor, order])))
    for note in (parser.describe(), *map(Caution, layout.doubts)):
        notify(note)

    def parsed() -> Iterator[Chunk]:
        batches = sample.batches([column.index for column in layout.columns])
        shares = (sample.share_read() for _ in itertools.count())
        for batch, share in _reversed(batches) if is_reversed else zip(batches, shares, strict=False):
            if progress and share is not None:
                progress(share)
            yield parser.parse(batch)

    chunks = screen_times(parsed(), findings, options.keep_suspect or sample.is_record)
    if not (first := next(chunks, None)):
        raise FileFormatError(_NO_TICKS)
    yield first
    del first
    yield from chunks


def _is_newest_first(ticks: Chunk, sample: Sample) -> bool:
    """Whether each symbol's times fall far more often than they rise."""
    if sample.is_record and any(column.name == "record" and column.filled for column in sample.columns):
        return False
    steps = np.concatenate([[], *(np.diff(ticks["time"][rows]) for _, rows in by_symbol(ticks))])
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    return bool(falls > 3 * rises and falls >= (_FALLS_TO_TURN_RECORD if sample.is_record else 1))


def _reversed(batches: Iterable[Batch]) -> Iterator[tuple[Batch, float]]:
    """The rows from last to first, with the share of them that has been given."""
    with closing(Spool()) as spool:
        places = [spool.put(Batch(lines[::-1], [each[::-1] for each in cells])) for lines, cells in batches]
        for count, place in enumerate(reversed(places), 1):
            yield spool.get(place), count / len(places)


def finished(
    chunks: Iterable[Chunk], options: ReadOptions, findings: Findings, notify: Notify
) -> Iterator[Chunk]:
    """The ticks as a filter takes them, and at the end a summary."""
    count, first, last = 0, 0.0, 0.0
    for chunk in chunks if options.keep_suspect else screen_prices(chunks, findings):
        first, last = first if count else chunk["time"][0], chunk["time"][-1]
        count += length(chunk)
        yield {name: column for name, column in chunk.items() if name not in ("line", "input")}
    findings.tell(notify)
    if not count:
        raise FileFormatError(_NO_TICKS)
    if count > 1 and first == last:
        notify(Caution(f"{count:,} ticks, all at {_moment(first)}: were the times rounded?"))
    else:
        notify(f"{counted(count, 'tick')}, from {_moment(first)} to {_moment(last)}")


def _moment(time: float) -> str:
    if not UNIX_1973 < time < SECONDS_BELOW:
        return f"{time:g} s"
    return (EPOCH + datetime.timedelta(seconds=time)).isoformat(" ", "milliseconds") + " UTC"
