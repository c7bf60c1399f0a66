"""Reads a tick file as chunks of ticks, in constant memory.

Bytes become columns of text cells (formats). A sample of the rows decides which columns to read (columns)
and how (times, cells). Then every batch of rows, oldest first, becomes ticks (ticks), and each of those is
judged against its neighbours (screen).
"""

import datetime
import itertools
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from streamfilter.atomic import STANDARD_STREAM
from streamfilter.errors import FileFormatError
from streamfilter.files.cells.calendar import EPOCH
from streamfilter.files.chunks import UNIX_1973, Chunk
from streamfilter.files.columns.choose import find_layout
from streamfilter.files.columns.layout import Layout
from streamfilter.files.columns.names import KNOWN_NAMES
from streamfilter.files.findings import Findings, counted
from streamfilter.files.formats.arrow import SIGNATURES, read_arrow
from streamfilter.files.formats.delimited import read_delimited
from streamfilter.files.formats.json_text import is_json, read_json
from streamfilter.files.formats.source import InputFile, open_source
from streamfilter.files.formats.text import Text, find_encoding, likely_code_page
from streamfilter.files.options import ReadOptions
from streamfilter.files.order import Reversed, is_newest_first
from streamfilter.files.sample import SAMPLE_ROWS, Batch, Sample, name_key
from streamfilter.files.screen import screen
from streamfilter.files.ticks import TickParser
from streamfilter.inference.ticks import LARGEST_LIKELY_TIME

Notify = Callable[[str], None]


def read_chunks(
    path: Path, options: ReadOptions, notify: Notify, progress: Callable[[float], None] | None = None
) -> Generator[Chunk]:
    """Yield the ticks of `path`, where "-" is standard input. FileFormatError if it is ambiguous or has none.

    A chunk has `time`, and whichever the file has of `symbol`, the other fields of a tick, `true_price` and
    `true_velocity`. In a record, `event` says what happened to a symbol's filter: see `tables.replay`.
    `notify` is told what was chosen, at the start, and what was skipped, at the end. `progress` is told the
    share of the file that has been read, where its size is known.
    """
    label = "standard input" if path == STANDARD_STREAM else str(path)
    try:
        with open_source(path, options.member) as source, ExitStack() as stack:
            yield from _read(source, options, lambda text: notify(f"{label}: {text}"), progress, stack)
    except UnicodeError as error:
        raise FileFormatError(
            f"{label}: it is not in that encoding ({error}): give another --encoding"
        ) from None
    except FileFormatError as error:
        raise FileFormatError(f"{label}: {error}") from None


def _read(
    source: InputFile,
    options: ReadOptions,
    notify: Notify,
    progress: Callable[[float], None] | None,
    stack: ExitStack,
) -> Iterator[Chunk]:
    findings, packing = Findings(), list(source.layers)
    sample = _open(source, options, findings, packing, stack)
    layout = _layout(sample, source, options)
    parser = TickParser(sample, layout, options, findings)
    batches, share_read = sample.batches([column.index for column in layout.columns]), sample.share_read
    head = list(itertools.islice(batches, 1))
    batches = itertools.chain(head, batches)
    # A parser remembers the rows that it has read, so the trial has its own.
    trial = TickParser(sample, layout, options, Findings(findings.unit))
    starts = (Batch(lines[:SAMPLE_ROWS], [each[:SAMPLE_ROWS] for each in cells]) for lines, cells in head)
    if is_reversed := any(is_newest_first(trial.parse(start), sample) for start in starts):
        turned = Reversed(batches)
        batches, share_read = iter(turned), turned.share_read
    vendor = f"in the layout of {layout.vendor.name}" if layout.vendor.name else ""
    order = "newest first, so read from the end" if is_reversed else ""
    notify(", ".join(filter(None, [*packing, sample.description, vendor, order])))
    notify(parser.describe())

    count, first, last = 0, 0.0, 0.0
    try:
        for chunk in screen(map(parser.parse, batches), findings, options.keep_suspect or sample.is_record):
            first, last = first if count else chunk["time"][0], chunk["time"][-1]
            count += len(chunk["time"])
            if progress and (share := share_read()) is not None:
                progress(share)
            yield chunk
    finally:
        for note in findings.notes():
            notify(note)
    if not count:
        raise FileFormatError("no row holds a tick: check --time-column, --time-format and --price-column")
    notify(_summary(count, first, last))


def _open(
    source: InputFile, options: ReadOptions, findings: Findings, packing: list[str], stack: ExitStack
) -> Sample:
    if signature := next(filter(source.head.startswith, SIGNATURES), None):
        findings.unit = "row"
        return read_arrow(source, signature)
    encoding = find_encoding(source.head, options.encoding)
    if encoding != "utf-8":
        packing.append(encoding)
    text = stack.enter_context(closing(Text(source, encoding)))
    if not text.head.strip():
        raise FileFormatError("it is empty")
    if is_json(text.head):
        return read_json(text, findings, source.share_read)
    return read_delimited(text.blocks(findings), findings, source.share_read)


def _layout(sample: Sample, source: InputFile, options: ReadOptions) -> Layout:
    try:
        return find_layout(sample, source.name, options)
    except FileFormatError:
        page = likely_code_page(source.head, lambda name: name_key(name) in KNOWN_NAMES)
        if page and not options.encoding:
            raise FileFormatError(f"its header is in a legacy code page: give --encoding {page}") from None
        raise


def _summary(count: int, first: float, last: float) -> str:
    if count > 1 and first == last:
        return f"{count:,} ticks, which end at the time they start, {_moment(first)}: were the times rounded?"
    return f"{counted(count, 'tick')}, from {_moment(first)} to {_moment(last)}"


def _moment(time: float) -> str:
    if not UNIX_1973 < time < LARGEST_LIKELY_TIME:
        return f"{time:g} s"
    return (EPOCH + datetime.timedelta(seconds=time)).isoformat(" ", "milliseconds") + " UTC"
