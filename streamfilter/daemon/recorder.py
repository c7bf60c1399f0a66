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

# Over a second of ticks at full speed. Only a disk that hangs fills it.
_MOST_WAITING = 500_000


class _Line(msgspec.Struct, gc=False):
    symbol: str
    time: float
    price: float


_encode_lines = msgspec.json.Encoder().encode_lines


class Recorder:
    """Opens the file anew for each write, so it can be rotated by renaming it."""

    def __init__(self, path: Path, metrics: Metrics) -> None:
        self._path = path
        self._metrics = metrics
        self._waiting: list[_Line] = []
        try:
            with path.open("a+b") as file:
                _end_last_line(file.fileno(), path)
        except OSError as error:
            raise ConfigError(f"cannot record to {path}: {error.strerror}") from None

    def put(self, tick: Tick) -> None:
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.append(_Line(tick.symbol, tick.time, tick.price))
        else:
            self._metrics.record_lost += 1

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


def _end_last_line(descriptor: int, path: Path) -> None:
    """Refuse a file of another kind, and close a line that a crash cut short."""
    size = os.fstat(descriptor).st_size
    if size and os.pread(descriptor, 1, 0) != b"{":
        raise ConfigError(f"cannot record to {path}, which holds something other than JSON lines")
    if size and os.pread(descriptor, 1, size - 1) != b"\n":
        os.write(descriptor, b"\n")
