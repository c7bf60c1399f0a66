"""Notices a file that runs newest first, and turns it round on disk."""

import itertools
import marshal
import tempfile
from collections.abc import Iterable, Iterator

from streamfilter.files.table import Row
from streamfilter.files.ticks import Tick

_BLOCK_ROWS = 8192
# A recording may open with a few late ticks, and must then still be read as it was written.
_FALLS_TO_TURN_RECORDING = 8


def is_newest_first(sample: Iterable[Tick], is_recording: bool) -> bool:
    """Whether each symbol's times fall far more often than they rise."""
    latest: dict[str, float] = {}
    rises = falls = 0
    for _, time, _, symbol in sample:
        before = latest.get(symbol, time)
        rises, falls = rises + (time > before), falls + (time < before)
        latest[symbol] = time
    return falls > 3 * rises and falls >= (_FALLS_TO_TURN_RECORDING if is_recording else 1)


class Reversed:
    """The rows from last to first, by way of a temporary file, with one block in memory at a time."""

    def __init__(self, rows: Iterator[Row]) -> None:
        self._rows = rows
        self._share = 0.0

    def share_read(self) -> float:
        return self._share

    def __iter__(self) -> Iterator[Row]:
        with tempfile.TemporaryFile() as spool:
            sizes = []
            while block := list(itertools.islice(self._rows, _BLOCK_ROWS)):
                sizes.append(spool.write(marshal.dumps(block)))
            start = total = spool.tell()
            for size in reversed(sizes):
                start = spool.seek(start - size)
                self._share = 1 - start / total
                yield from reversed(marshal.loads(spool.read(size)))
