"""Opens a file or standard input, and unpacks it. Formats are told by their first bytes, not by name."""

import bz2
import errno
import gzip
import io
import lzma
import os
import re
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import pyarrow as pa

from streamfilter.atomic import STANDARD_STREAM
from streamfilter.errors import FileFormatError

HEAD_BYTES = 4096
_MOST_LAYERS = 3
_TABLE_EXTENSIONS = {".csv", ".tsv", ".jsonl", ".ndjson", ".parquet", ".feather", ".arrow"}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
PARQUET, FEATHER = b"PAR1", b"ARROW1"
_SAVE_AS_CSV = "a spreadsheet: save it as CSV"

_COMPRESSIONS: tuple[tuple[str, bytes, Callable[[IO[bytes]], Any]], ...] = (
    ("gzip", rb"\x1f\x8b", gzip.open),
    ("bzip2", rb"BZh\d1AY", bz2.open),
    ("xz", rb"\xfd7zXZ", lzma.open),
    # Parallel compressors open with a frame that is to be skipped.
    ("zstd", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda raw: pa.CompressedInputStream(raw, "zstd")),
)
_REFUSED = {
    rb"FEA1": "in version 1 of Feather: save it again, as version 2 or as Parquet",
    rb"\x5d\x00\x00": "binary LZMA data, such as Dukascopy's .bi5: export the ticks as CSV",
    rb"\xd0\xcf\x11\xe0": _SAVE_AS_CSV,
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]": "a 7z, rar or tar archive: unpack it first",
}


class InputFile(NamedTuple):
    """Unpacked bytes. `head` is a copy of their start, and `layers` names the packing, outermost first."""

    stream: IO[bytes]
    head: bytes
    name: str
    layers: list[str]
    share_read: Callable[[], float | None]


class _Replayed(io.RawIOBase):
    """A stream with the bytes that were taken to identify it put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        # One read at a time, so that a signal is not left waiting while a pipe fills the buffer.
        data = self._head.read(len(buffer)) or self._rest.read1(len(buffer))
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_source(path: Path, member: str | None) -> Iterator[InputFile]:
    """The file's content. Damage to its packing, met at any time in the block, is a FileFormatError."""
    with ExitStack() as stack:
        try:
            yield _unpack(path, member, stack)
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
            # Decompressors raise OSError with no errno, and a damaged zip index leads to an invalid seek.
            if getattr(error, "errno", None) not in (None, errno.EINVAL):
                raise
            raise FileFormatError(f"the file is damaged or cut short ({error}): fetch it again") from None


def _unpack(path: Path, member: str | None, stack: ExitStack) -> InputFile:
    stream = _standard_input() if path == STANDARD_STREAM else stack.enter_context(path.open("rb"))
    name, share_read = path.name, _share_of(stream)
    layers: list[str] = []
    while len(layers) <= _MOST_LAYERS:
        head = stream.read(HEAD_BYTES)
        _refuse_known_binary(head)
        if not layers and stream.seekable():
            stream.seek(-len(head), os.SEEK_CUR)
        else:
            stream = io.BufferedReader(_Replayed(head, stream))
        if head.startswith((*_ZIP, PARQUET, FEATHER)) and not stream.seekable():
            stream = _copy_to_disk(stream, stack)
        if head.startswith(_ZIP):
            stream, entry = _open_member(stream, member, stack)
            name, share_read = entry.filename, _share_of(stream, entry.file_size)
            layers.append(f"zip member {name!r}")
        elif found := next((each for each in _COMPRESSIONS if re.match(each[1], head)), None):
            layers.append(found[0])
            stream = stack.enter_context(found[2](stream))
        else:
            return InputFile(stream, head, name, layers, share_read)
    raise FileFormatError(f"it is packed more than {_MOST_LAYERS} times over: unpack it first")


def _standard_input() -> IO[bytes]:
    if sys.stdin is None:
        raise FileFormatError("it is closed: pipe the ticks in, or name a file")
    with suppress(io.UnsupportedOperation):
        if stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode):
            return sys.stdin.buffer
    return io.BufferedReader(_Replayed(b"", sys.stdin.buffer))  # on Windows, a pipe claims that it can seek


def _share_of(stream: IO[bytes], size: int | None = None) -> Callable[[], float | None]:
    if size is None and stream.seekable():
        start = stream.tell()
        size = stream.seek(0, os.SEEK_END)
        stream.seek(start)
    return lambda: min(stream.tell() / size, 1.0) if size else None


def _refuse_known_binary(head: bytes) -> None:
    for signature, what in _REFUSED.items():
        if re.match(signature, head, re.DOTALL):
            raise FileFormatError(f"it is {what}")


def _copy_to_disk(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """Zip, Parquet and Feather keep their index at the end, so they need a stream that can seek."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy


def _choose_member(archive: zipfile.ZipFile, member: str | None) -> zipfile.ZipInfo:
    entries = {PurePosixPath(entry.filename): entry for entry in archive.infolist() if not entry.is_dir()}
    if {"xl/workbook.xml", "META-INF/manifest.xml"} & set(archive.namelist()):
        raise FileFormatError(f"it is {_SAVE_AS_CSV}")
    files = [path for path in entries if not path.name.startswith(".")]
    if not files:
        raise FileFormatError("the zip archive is empty")
    if member is not None:
        chosen = [path for path in files if member in (str(path), path.name)]
    else:
        # Vendors add a report or a readme beside the ticks.
        chosen = [path for path in files if _TABLE_EXTENSIONS & {s.lower() for s in path.suffixes}] or files
    if len(chosen) != 1:
        listed = ", ".join(repr(str(path)) for path in files[:10]) + (", ..." if len(files) > 10 else "")
        raise FileFormatError(f"the zip archive holds {listed}: name one with --member")
    return entries[chosen[0]]


def _open_member(
    stream: IO[bytes], member: str | None, stack: ExitStack
) -> tuple[IO[bytes], zipfile.ZipInfo]:
    try:
        archive = stack.enter_context(zipfile.ZipFile(stream))
        entry = _choose_member(archive, member)
        return stack.enter_context(archive.open(entry)), entry
    except RuntimeError:
        raise FileFormatError(
            "the zip archive is encrypted, or packed by a method that Python lacks: unpack it first"
        ) from None
    except UnicodeError as error:
        raise zipfile.BadZipFile(error) from None
