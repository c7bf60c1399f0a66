"""Several files or tables as one run of ticks, in order of time.

Each input keeps its own order within a symbol, so a late tick stays late, as it was on the feed. Of ticks
with one time, those of the earlier input come first.
"""

import errno
import glob
import math
import os
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from streamfilter.atomic import STANDARD_STREAM
from streamfilter.errors import FileFormatError
from streamfilter.files.chunks import Chunk, by_symbol, join, length, take
from streamfilter.files.columns.instruments import Series
from streamfilter.files.findings import Caution, NoRowsError
from streamfilter.files.options import ReadOptions
from streamfilter.files.reader import Notify, Progress, file_ticks, finished, label_of, read_chunks, reporting
from streamfilter.files.sample import SAMPLE_ROWS
from streamfilter.files.screen import CHUNK_TICKS
from streamfilter.files.spool import Spool

Paths = Iterable[str | os.PathLike[str]]

_EXTENSIONS = {".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson", ".parquet", ".feather", ".arrow"}
_EXTENSIONS |= {".gz", ".zip", ".bz2", ".xz", ".zst"}
_PIECE_ROWS = 2048
_MOST_NAMED = 4


def find_files(paths: Paths) -> list[Path]:
    """The files that these names, folders and patterns stand for, each once. Raises FileNotFoundError."""
    found = [file for path in paths for file in _files_of(Path(path).expanduser())]
    return list({os.path.realpath(file): file for file in found}.values())


def _files_of(path: Path) -> list[Path]:
    if path == STANDARD_STREAM or (path.exists() and not path.is_dir()):
        return [path]
    if path.is_dir():
        below = map(Path, glob.glob("**", root_dir=path, recursive=True))  # noqa: PTH207
        found = [path / file for file in below if file.suffix.lower() in _EXTENSIONS]
        problem = "The folder holds no tick files"
    else:
        found = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        problem = os.strerror(errno.ENOENT)
    if not (files := sorted(filter(Path.is_file, found))):
        raise FileNotFoundError(errno.ENOENT, problem, str(path))
    return files


def read_merged(
    paths: Paths, options: ReadOptions, notify: Notify, progress: Progress = None
) -> Generator[Chunk]:
    """As `read_chunks`, for files, folders and patterns. All are read before the first tick comes."""
    files = find_files(paths)
    if len(files) == 1:
        yield from read_chunks(files[0], options, notify, progress)
    else:
        inputs = {label_of(file): _ticks_if_any(file, options, notify) for file in files}
        with reporting("", notify) as (findings, tell):
            yield from finished(one_instrument(merged(inputs, progress), options), options, findings, tell)


def _ticks_if_any(path: Path, options: ReadOptions, notify: Notify) -> Iterator[Chunk]:
    """A day on which the market was shut may have left an empty file."""
    try:
        with reporting(label_of(path), notify) as (findings, tell):
            yield from file_ticks(path, options, findings, tell)
    except NoRowsError as error:
        notify(Caution(error))


def one_instrument(chunks: Iterable[Chunk], options: ReadOptions) -> Iterator[Chunk]:
    """The same merged ticks. If they have no symbols or venues, their inputs must hold one instrument."""
    for chunk in chunks:
        is_judged = options.symbol_column is None and not chunk.keys() & {"symbol", "venue"}
        # A trade is not compared with a quote, which may be wide.
        for name in chunk.keys() & {"price", "bid"} if is_judged else ():
            rows = np.flatnonzero(~np.isnan(chunk[name]))[:SAMPLE_ROWS]
            series, inputs = Series(chunk["time"][rows], chunk[name][rows]), chunk["input"][rows]
            if series.are_apart(series.coded(None), series.coded(inputs)):
                named = " and ".join([*dict.fromkeys(inputs)][:_MOST_NAMED])
                raise FileFormatError(
                    f"{named} have no symbols, and their prices lie apart: "
                    "filter each by itself, or if all is one instrument, give --symbol-column none"
                )
        yield chunk


def merged(inputs: Mapping[str, Iterable[Chunk]], progress: Progress = None) -> Iterator[Chunk]:
    """The ticks of these named inputs, with every column that any of them has, and each one's `input`.

    They are sorted on disk: cut into sorted pieces, which are read back in order of their first tick. Only
    the pieces that overlap in time are in memory together.
    """
    with closing(Spool()) as spool:
        starts: list[tuple[float, int, int]] = []
        blanks: Chunk = {}
        has_symbols: dict[bool, str] = {}
        for piece in _pieces(inputs):
            starts.append((piece["due"][0], piece["turn"][0], spool.put(piece)))
            blanks |= {field: _blank(column) for field, column in piece.items() if field not in blanks}
            has_symbols.setdefault("symbol" in piece, piece["input"][0])
            if len(has_symbols) > 1:
                raise FileFormatError(
                    f"{has_symbols[True]} has symbols and {has_symbols[False]} has none: add them, "
                    "or if all is one instrument, give --symbol-column none"
                )
        starts.sort()
        held: list[Chunk] = []
        loaded = 0
        for index, (_, _, place) in enumerate(starts, 1):
            piece = spool.get(place)
            held.append({field: piece.get(field, blanks[field].repeat(length(piece))) for field in blanks})
            loaded += length(piece)
            if loaded >= CHUNK_TICKS or index == len(starts):
                rows = join(held)
                due, turn, _ = starts[index] if index < len(starts) else (math.inf, 0, 0)
                is_ready = (rows["due"] < due) | ((rows["due"] == due) & (rows["turn"] < turn))
                held, loaded, ready = [take(rows, ~is_ready)], 0, take(rows, is_ready)
                if progress:
                    progress(index / len(starts))
                order = np.lexsort((ready.pop("turn"), ready.pop("due")))
                yield take(ready, order)


def _pieces(inputs: Mapping[str, Iterable[Chunk]]) -> Iterator[Chunk]:
    """Rows sorted by `due`, the latest time so far of their symbol in their input, and then by `turn`."""
    count = 0
    for name, chunks in inputs.items():
        latest = defaultdict[Any, float](lambda: -math.inf)
        for chunk in chunks:
            due = np.empty(length(chunk))
            for symbol, rows in by_symbol(chunk):
                due[rows] = np.maximum.accumulate(chunk["time"][rows]).clip(latest[symbol])
                latest[symbol] = due[rows[-1]]
            keyed = chunk | {
                "due": due,
                "turn": count + np.arange(len(due)),
                "input": np.array([name], object).repeat(len(due)),
            }
            count += len(due)
            order = np.argsort(due, kind="stable")
            for start in range(0, len(order), _PIECE_ROWS):
                yield take(keyed, order[start : start + _PIECE_ROWS])


def _blank(column: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    return np.array([None if column.dtype == object else np.nan])
