"""Writes a table in pieces, as CSV, JSON lines or Parquet. Floats keep every bit."""

import functools
import gzip
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamfilter.atomic import atomic_output
from streamfilter.errors import ParameterError
from streamfilter.files.chunks import Chunk, length, take

Write = Callable[[Chunk], None]

# What a spreadsheet would run as a formula, or read as a number that it spells another way (007, 1E5).
# Text that starts with the guarding apostrophe gets a second one, so no two texts share a spelling.
_NEEDS_GUARD = re.compile(r"[\s=+\-@'＝＋－＠]|(?![1-9]\d{0,14}\Z)[\d.,]+(?:[eE][+-]?\d+)?%?\s*\Z")
_TEXT_ROWS = 4096  # text is made this many rows at a time, since its objects take much memory
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


@contextmanager
def table_writer(path: Path | None, inputs: Iterable[Path | None] = ()) -> Iterator[Write]:
    """A function that appends rows to `path`, in the format of its extension. None is CSV on standard output.

    The file appears when the block ends well, and is refused if it is one of `inputs`.
    """
    name = path.name.lower() if path else ""
    extension = Path(name.removesuffix(".gz")).suffix
    if extension not in _FORMATS:
        raise ParameterError(f"{path}: cannot write {extension} files; use .csv, .jsonl or .parquet")
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(atomic_output(path, inputs))
        if name.endswith(".gz"):
            packed = gzip.GzipFile("", "wb", compresslevel=1, fileobj=stream, mtime=0)
            stream = cast(IO[bytes], stack.enter_context(packed))
        yield stack.enter_context(_FORMATS[extension](stream))


@contextmanager
def _csv(stream: IO[bytes]) -> Iterator[Write]:
    started = False

    def write(columns: Chunk) -> None:
        nonlocal started
        if not started:
            stream.write(b",".join(map(_csv_text, columns)) + b"\n")
            started = True
        for part in _in_parts(columns):
            pieces: list[Iterable[bytes]] = []
            for kind, group in itertools.groupby(part.values(), lambda column: column.dtype):
                alike = list(group)
                pieces += (
                    [map(_csv_text, texts) for texts in alike]
                    if kind == np.object_
                    else [_csv_numbers(alike)]
                )
            stream.write(b"\n".join([*map(b",".join, zip(*pieces, strict=True)), b""]))

    yield write


def _in_parts(columns: Chunk) -> Iterator[Chunk]:
    return (take(columns, slice(at, at + _TEXT_ROWS)) for at in range(0, length(columns), _TEXT_ROWS))


def _csv_numbers(columns: list[NDArray[Any]]) -> list[bytes]:
    """Each row's cells, joined. msgspec prints the shortest exact digits, several times faster than repr."""
    lines = msgspec.json.Encoder().encode_lines(zip(*(column.tolist() for column in columns), strict=True))
    return lines[1:-2].replace(b"null", b"").split(b"]\n[")


@functools.lru_cache(maxsize=4096)
def _csv_text(text: str | None) -> bytes:
    if text is None:
        return b""
    if _NEEDS_GUARD.match(text):
        text = "'" + text
    if _NEEDS_QUOTES.search(text):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()


@contextmanager
def _json_lines(stream: IO[bytes]) -> Iterator[Write]:
    encoder = msgspec.json.Encoder()

    def write(columns: Chunk) -> None:
        for part in _in_parts(columns):
            rows = zip(*(column.tolist() for column in part.values()), strict=True)
            stream.write(encoder.encode_lines(dict(zip(columns, row, strict=True)) for row in rows))

    yield write


def as_arrow(columns: Chunk) -> Any:
    """An Arrow table, with null for what is absent."""
    import pyarrow as pa

    def as_column(column: NDArray[Any]) -> Any:
        array = pa.array(column, from_pandas=True)
        return array.cast(pa.string()) if pa.types.is_null(array.type) else array  # text, all of it absent

    return pa.table({name: as_column(column) for name, column in columns.items()})


@contextmanager
def _parquet(stream: IO[bytes]) -> Iterator[Write]:
    import pyarrow.parquet as pq

    writer = None

    def write(columns: Chunk) -> None:
        nonlocal writer
        table = as_arrow(columns)
        if writer is None:
            texts = [name for name, column in columns.items() if not np.issubdtype(column.dtype, np.number)]
            writer = stack.enter_context(pq.ParquetWriter(stream, table.schema, use_dictionary=texts))
        writer.write_table(table)

    with ExitStack() as stack:
        yield write


_FORMATS = {
    "": _csv,
    ".csv": _csv,
    ".txt": _csv,
    ".jsonl": _json_lines,
    ".ndjson": _json_lines,
    ".parquet": _parquet,
}
