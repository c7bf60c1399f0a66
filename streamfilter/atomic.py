"""Output files that appear whole or not at all, and never in place of an input."""

import os
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from streamfilter.errors import ParameterError

STANDARD_STREAM = Path("-")


@contextmanager
def atomic_output(path: Path | None, inputs: Iterable[Path | None] = ()) -> Iterator[BinaryIO]:
    """A stream whose bytes replace `path` if the block ends well. None or "-" is standard output."""
    path = path or STANDARD_STREAM
    existing = _status(path, descriptor=1)
    _refuse_inputs(path, existing, inputs)
    # /dev/stdout may lead to a file that the shell is appending to.
    if path in (STANDARD_STREAM, Path("/dev/stdout")):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif existing and not stat.S_ISREG(existing.st_mode):
        # A rename would replace the pipe or the device itself.
        with path.open("wb") as stream:
            yield stream
    else:
        with _replacement(path, existing) as stream:
            yield stream


@contextmanager
def _replacement(path: Path, existing: os.stat_result | None) -> Iterator[BinaryIO]:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        stream = draft.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        with stream:
            if existing:
                draft.chmod(stat.S_IMODE(existing.st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _status(path: Path, descriptor: int) -> os.stat_result | None:
    try:
        return os.fstat(descriptor) if path == STANDARD_STREAM else path.stat()
    except OSError:
        return None


def _refuse_inputs(path: Path, existing: os.stat_result | None, inputs: Iterable[Path | None]) -> None:
    if existing is None or not stat.S_ISREG(existing.st_mode):
        return
    for source in filter(None, inputs):
        status = _status(source, descriptor=0)
        if status and os.path.samestat(status, existing):
            name = "standard output" if path == STANDARD_STREAM else path
            raise ParameterError(f"{name} is also an input, and would be overwritten: choose another output")
