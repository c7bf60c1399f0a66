"""Append the accepted ticks to a file, from which `streamfilter filter` gives the same estimates."""

import asyncio
import logging
import os
from pathlib import Path

import msgspec

from connectors.tick import Tick
from streamfilter.errors import ConfigError
from streamfilter.monitoring.metrics import Metrics

log = logging.getLogger(__name__)

_FORMAT = 3
# Over a second of ticks at full speed. Only a disk that hangs fills it.
_MOST_WAITING = 500_000


class _Line(msgspec.Struct, gc=False, omit_defaults=True):
    """`record` is the format's version. It is on every line, since the file may be rotated at any line."""

    record: int
    symbol: str
    time: float
    price: float | None = None
    size: float | None = None
    side: str | None = None
    venue: str = ""
    bid: float | None = None
    ask: float | None = None
    bid_size: float | None = None
    ask_size: float | None = None
    event: str | None = None


_encode_lines = msgspec.json.Encoder().encode_lines


class Recorder:
    """Opens the file anew for each write, so it can be rotated by renaming it."""

    def __init__(self, path: Path, metrics: Metrics) -> None:
        self._path = path
        self._metrics = metrics
        self._waiting: list[_Line] = []
        try:
            with path.open("a+b") as file:
                # Close a line that a crash cut short.
                if file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n":
                    file.write(b"\n")
        except OSError as error:
            raise ConfigError(f"cannot record to {path}: {error.strerror}") from None

    def put(self, tick: Tick, time: float, venue: str, event: str | None) -> None:
        """`time` and `venue` are those that the filter was given."""
        if len(self._waiting) >= _MOST_WAITING:
            self._metrics.record_lost += 1
            return
        self._waiting.append(
            _Line(
                _FORMAT,
                tick.symbol,
                time,
                tick.price,
                tick.size,
                tick.side,
                venue,
                tick.bid,
                tick.ask,
                tick.bid_size,
                tick.ask_size,
                event,
            )
        )

    async def flush(self) -> None:
        lines, self._waiting = self._waiting, []
        if not lines:
            return
        try:
            await asyncio.to_thread(self._append, _encode_lines(lines))
        except OSError as error:
            self._metrics.record_lost += len(lines)
            log.error("cannot record to %s: %s. Filtering goes on", self._path, error.strerror)

    def _append(self, data: bytes) -> None:
        with self._path.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                file.truncate(size)
                raise


def check_record(path: Path, state_directory: Path | None) -> None:
    """Refuse a file of another kind, or a folder that is not there and that a start would not make."""
    made = (state_directory, *state_directory.parents) if state_directory else ()
    try:
        with path.open("rb") as file:
            if file.read(1) not in (b"", b"{"):
                raise ConfigError(f"cannot record to {path}, which holds something other than JSON lines")
    except PermissionError:
        pass  # `check` may be run by another user than the daemon's.
    except OSError as error:
        if not (isinstance(error, FileNotFoundError) and (path.parent.is_dir() or path.parent in made)):
            raise ConfigError(f"cannot record to {path}: {error.strerror}") from None
