"""Parquet, read a batch at a time. Arrow prints each value as text with all its digits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from streamfilter.errors import FileFormatError
from streamfilter.files.table import SAMPLE_ROWS, Column, Row, Table

_BATCH_ROWS = 8192
_BUFFER_BYTES = 1 << 16


def read_parquet(stream: IO[bytes]) -> Table:
    with _arrow_errors():
        # Without a buffer size, Arrow reads a column's whole row group at once.
        file = pq.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        sample = next(file.iter_batches(SAMPLE_ROWS, use_threads=False), None)
        if sample is None:
            raise FileFormatError("it has no rows of ticks")
        names = sample.schema.names
        columns = [Column(index, name, _cells(sample.column(index))) for index, name in enumerate(names)]
    rows_read = 0

    def rows(indices: Sequence[int]) -> Iterator[Row]:
        nonlocal rows_read
        wanted = [names[index] for index in indices]
        if any(names.count(name) > 1 for name in wanted):
            raise FileFormatError("two of its columns share a name: rename one")
        with _arrow_errors():
            for batch in file.iter_batches(_BATCH_ROWS, columns=sorted(set(wanted)), use_threads=False):
                cells = [_cells(batch.column(name)) for name in wanted]
                yield from enumerate(zip(*cells, strict=True), rows_read + 1)
                rows_read += batch.num_rows

    return Table("Parquet", columns, rows, lambda: rows_read / max(file.metadata.num_rows, 1))


@contextmanager
def _arrow_errors() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, UnicodeError) as error:
        raise FileFormatError(f"the Parquet file is damaged or cut short ({error}): fetch it again") from None


def _cells(values: Any) -> list[str]:
    if pa.types.is_timestamp(values.type) and values.type.tz:
        values = values.cast(pa.timestamp(values.type.unit, "UTC"))
    try:
        cells: list[str] = values.cast(pa.string()).fill_null("").to_pylist()
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return [""] * len(values)  # lists, structs and raw bytes hold no tick
    return cells
