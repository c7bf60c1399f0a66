"""Parquet, Feather and Arrow's stream format, read a batch at a time."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import texts
from streamfilter.files.findings import NoRowsError
from streamfilter.files.formats.source import FEATHER, PARQUET, InputFile
from streamfilter.files.sample import SAMPLE_ROWS, Batch, Column, Sample

SIGNATURES = {PARQUET: "Parquet", FEATHER: "Feather", b"\xff\xff\xff\xff": "Arrow"}
_BATCH_ROWS = 16_384
_BUFFER_BYTES = 1 << 16


def read_arrow(source: InputFile, signature: bytes) -> Sample:
    kind, rows_read = SIGNATURES[signature], 0
    with _damage_reported(kind):
        if signature == PARQUET:
            # Without a buffer size, Arrow reads a column's whole row group at once.
            file = pq.ParquetFile(source.stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            parts = file.iter_batches(SAMPLE_ROWS, use_threads=False)
        elif signature == FEATHER:
            file = pa.ipc.open_file(source.stream)
            parts = map(file.get_batch, range(file.num_record_batches))
        else:
            parts = iter(pa.ipc.open_stream(source.stream))
        first = next(filter(len, parts), None)
        if first is None:
            raise NoRowsError("it has no rows of ticks")
        first.validate(full=True)
        names, head = first.schema.names, first.slice(0, SAMPLE_ROWS)
        columns = [Column(i, name, list(texts(head.column(i)))) for i, name in enumerate(names)]

    def batches(indices: Sequence[int]) -> Iterator[Batch]:
        nonlocal rows_read
        wanted = [names[index] for index in indices]
        if any(names.count(name) > 1 for name in wanted):
            raise FileFormatError("two of its columns share a name: rename one")
        whole: Iterator[Any] = itertools.chain([first], parts)
        with _damage_reported(kind):
            if signature == PARQUET:
                whole = file.iter_batches(_BATCH_ROWS, columns=wanted, use_threads=False)
            cut = (each.slice(at, _BATCH_ROWS) for each in whole for at in range(0, len(each), _BATCH_ROWS))
            for part in cut:
                part.validate(full=True)  # Arrow trusts the offsets in a file, damaged or not
                lines = rows_read + 1 + np.arange(len(part))
                rows_read += len(part)
                yield Batch(lines, [part.column(name) for name in wanted])

    def share_read() -> float | None:
        return rows_read / max(file.metadata.num_rows, 1) if signature == PARQUET else source.share_read()

    return Sample(kind, columns, range(1, len(head) + 1), batches, share_read)


@contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, UnicodeError) as error:
        raise FileFormatError(f"the {kind} file is damaged or cut short ({error}): fetch it again") from None
