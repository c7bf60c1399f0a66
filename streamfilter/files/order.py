"""Notices a file that runs newest first, and turns it round on disk."""

import itertools
import tempfile
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from streamfilter.files.chunks import Chunk, by_symbol
from streamfilter.files.sample import Batch, Sample

# A record may open with a few late ticks. One of the first format may also be another program's JSON.
_FALLS_TO_TURN_RECORD = 8


def is_newest_first(ticks: Chunk, sample: Sample) -> bool:
    """Whether each symbol's times fall far more often than they rise."""
    if sample.is_record and any(column.name == "record" and column.filled for column in sample.columns):
        return False
    steps = np.concatenate([[], *(np.diff(ticks["time"][rows]) for _, rows in by_symbol(ticks))])
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    return bool(falls > 3 * rises and falls >= (_FALLS_TO_TURN_RECORD if sample.is_record else 1))


class Reversed:
    """The rows from last to first, by way of a temporary file, with one batch in memory at a time."""

    def __init__(self, batches: Iterator[Batch]) -> None:
        self._batches = batches
        self._share = 0.0

    def share_read(self) -> float:
        return self._share

    def __iter__(self) -> Iterator[Batch]:
        parts = (pa.record_batch([lines, *cells], [""] * (1 + len(cells))) for lines, cells in self._batches)
        first = next(parts)
        with tempfile.TemporaryFile() as spool:
            with pa.ipc.new_file(spool, first.schema) as writer:
                for part in itertools.chain([first], parts):
                    writer.write_batch(part[::-1])
            file = pa.ipc.open_file(spool)
            for index in reversed(range(file.num_record_batches)):
                self._share = 1 - index / file.num_record_batches
                lines, *cells = file.get_batch(index).columns
                yield Batch(lines.to_numpy(), cells)
