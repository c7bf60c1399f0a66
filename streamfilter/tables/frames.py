"""Shows a user's pandas, polars or Arrow table to the reader, and gives estimates in a table of its kind."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from streamfilter.errors import FileFormatError, TickError
from streamfilter.files.cells.arrays import Cells, printed, texts
from streamfilter.files.chunks import UNIX_1973, Chunk, Rows, groups, join, length
from streamfilter.files.columns.layout import Layout
from streamfilter.files.findings import Caution, NoRowsError
from streamfilter.files.options import ReadOptions
from streamfilter.files.reader import Notify, reporting, sample_ticks, tried_layout
from streamfilter.files.sample import SAMPLE_ROWS, Batch, Column, Sample
from streamfilter.inference.estimate import Estimate
from streamfilter.levy.parameters import Floats
from streamfilter.tables.replay import EVENTS
from streamfilter.tables.writer import as_arrow

_BATCH_ROWS = 1 << 20  # Arrow holds at most 2 GB of text in one array
_UNIX_2255 = 9e9  # about the last that datetimes in nanoseconds can hold


class UserTable:
    """A user's table, of any kind that narwhals knows. A pandas index counts as columns, after the others."""

    def __init__(self, table: Any) -> None:
        if isinstance(table, pd.Series):
            table = table.to_frame("price")
        try:
            self._frame = nw.from_native(table, eager_only=True)
        except (TypeError, nw.exceptions.DuplicateError) as error:
            raise TickError(
                f"give a pandas, polars or Arrow table, collected if it is lazy: {error}"
            ) from None
        self._index = table.index if isinstance(table, pd.DataFrame) else None
        self._series = {name: self._frame.get_column(name) for name in self._frame.columns}
        for level in range(0 if self._index is None else self._index.nlevels):
            values = self._index.get_level_values(level)  # type: ignore[union-attr]
            if name := values.name or ("time" if values.dtype.kind in "Mf" else None):
                self._series.setdefault(name, nw.from_native(pd.Series(values), series_only=True))
        self._given: dict[str, Any] = {}  # the column that holds the time, and the symbol, if one alone does

    def ticks(self, options: ReadOptions, label: str, notify: Notify, ignored: Iterable[str] = ()) -> Chunk:
        """The ticks as the reader finds them in a file, with each one's position as its `line`."""
        names = [name for name in self._series if name not in ignored]
        with reporting(label, notify) as (findings, tell):
            findings.unit = "position"
            sample = self._sample(names)
            layout, options = _layout(sample, options, tell)
            ticks = join(sample_ticks(sample, layout, options, findings, tell))
        if len(layout.symbol) == 1 and names[layout.symbol[0].index] not in Estimate.__struct_fields__:
            self._given["symbol"] = name = names[layout.symbol[0].index]
            if self._series[name].dtype != nw.String:  # such symbols keep their own type
                for _, rows in groups(ticks["symbol"]):
                    ticks["symbol"][rows] = self._series[name][ticks["line"][rows[:1]]].to_list()[0]
        if len(layout.time) == 1 and not layout.fraction:
            kind = self._series[name := names[layout.time[0].index]].dtype
            if kind.is_numeric() or kind == nw.Datetime:
                self._given["time"] = name
        return ticks

    def _sample(self, names: list[Any]) -> Sample:
        count = len(self._frame) or len(self._index if self._index is not None else ())
        if not (count and names):
            raise NoRowsError("it has no ticks")
        # pandas numbers the columns of a file that had no header.
        headers = ["" if type(name) is int else str(name) for name in names]
        heads = (_cells(self._series[name][:SAMPLE_ROWS]) for name in names)
        columns = [Column(index, headers[index], list(texts(head))) for index, head in enumerate(heads)]

        def batches(indices: Sequence[int]) -> Iterator[Batch]:
            for start in range(0, count, _BATCH_ROWS):
                rows = slice(start, min(start + _BATCH_ROWS, count))
                cells = [_cells(self._series[names[index]][rows]) for index in indices]
                yield Batch(np.arange(rows.start, rows.stop), cells)

        # `read_ticks` gives this column for a record of the daemon's alone.
        events = texts(printed(_cells(self._series["event"])).unique()) if "event" in names else ["none"]
        is_record = {"time", "symbol"} <= {*names} and all(not e or e.startswith(EVENTS) for e in events)
        lines = range(len(columns[0].cells))
        return Sample("a table", columns, lines, batches, lambda: None, is_record=is_record)

    def columns(self, wanted: Iterable[str]) -> Chunk:
        """Those that it has, as floats with NaN or as objects."""
        found = {name: self._series[name] for name in wanted if name in self._series}
        return {
            name: np.asarray(series.to_pandas().astype(float if series.dtype.is_numeric() else object))
            for name, series in found.items()
        }

    def on_same_rows(self, estimates: Chunk, positions: Rows) -> Any:
        """The symbol and the time stay as they were given: in the index, or as the first columns."""
        own = {name: column for name, column in estimates.items() if name not in self._given}
        is_whole = np.array_equal(positions, np.arange(len(self._frame)))
        # pandas holds floats just as they are, so those need no round trip through Arrow.
        is_direct = is_whole and self._index is not None
        floats = {name: c for name, c in own.items() if is_direct and c.dtype == float and name != "time"}
        table = self._as_arrow({name: column for name, column in own.items() if name not in floats})
        if not is_whole:
            rows = np.full(len(self._frame), -1)
            rows[positions] = np.arange(len(positions))
            table = table.take(pa.array(rows, mask=rows < 0))
        labels = [name for name in self._given.values() if name in self._frame.columns]
        if self._index is None:
            results = nw.from_arrow(table, backend=self._frame.implementation)
            parts = [self._frame.select(labels), results] if labels else [results]
            return nw.concat(parts, how="horizontal").to_native()
        columns = floats | dict(table.to_pandas(use_threads=False).items())
        result = pd.DataFrame({name: columns[name] for name in own if name in columns}, copy=False)
        result.index = self._index
        for place, name in enumerate(labels):
            result.insert(place, name, self._series[name].to_native().array)
        return result

    def on_new_rows(self, estimates: Chunk) -> Any:
        """The symbol and the time have the names that they were given, and go into the index if they were."""
        table = self._as_arrow(estimates)
        table = table.rename_columns([str(self._given.get(name, name)) for name in table.column_names])
        result = nw.from_arrow(table, backend=self._frame.implementation).to_native()
        in_index = [n for n in self._series if n in self._given.values() and n not in self._frame.columns]
        return result.set_index(in_index) if in_index else result

    def _as_arrow(self, estimates: Chunk) -> Any:
        """Times are seconds if they were given as numbers, and otherwise datetimes in their own zone."""
        table = as_arrow({name: column for name, column in estimates.items() if name != "seq"})
        kind = self._series[self._given["time"]].dtype if "time" in self._given else nw.Datetime("us", "UTC")
        if "time" in estimates and isinstance(kind, nw.Datetime) and length(estimates):
            moments = as_datetimes(estimates["time"], is_known="time" in self._given)
            if moments.dtype.kind == "M":
                moments = pa.array(moments, pa.timestamp(np.datetime_data(moments.dtype)[0], kind.time_zone))
                table = table.set_column(table.column_names.index("time"), "time", moments)
        return table


def _layout(sample: Sample, options: ReadOptions, notify: Notify) -> tuple[Layout, ReadOptions]:
    """Whoever names a column `price` in a table means it, so a doubt about it is a warning and no refusal."""
    try:
        return tried_layout(sample, options), options
    except FileFormatError as refusal:
        names = {column.name for column in sample.columns}
        if "price" not in names or options.price_column:
            raise
        meant = msgspec.structs.replace(
            options,
            price_column="price,bid,ask" if {"bid", "ask"} <= names else "price",
            price_scale=options.price_scale or 1.0,
        )
        layout = tried_layout(sample, meant)
        notify(Caution(f"`price` is taken as it stands, though {refusal}"))
        return layout, meant


def _cells(series: "nw.Series[Any]") -> Cells:
    try:
        cells = series.to_arrow()
    except (pa.ArrowException, TypeError, ValueError):  # objects of mixed types
        cells = pa.array(
            [None if value is None or value is pd.NA else str(value) for value in series.to_list()]
        )
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    return (
        cells.cast(pa.float64()) if pa.types.is_float32(cells.type) else cells
    )  # as `Filter.run` takes them


def as_datetimes(seconds: Floats, is_known: bool = False) -> NDArray[Any]:
    """In microseconds, unless only nanoseconds give back the same floats.

    Unless they are known to be Unix times, seconds that do not look like such are left as they are.
    """
    if not (is_known or np.all((seconds >= UNIX_1973) & (seconds <= _UNIX_2255))):
        return seconds
    fraction, whole = np.modf(seconds)
    micros = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    if np.array_equal(micros / 1e6, seconds):
        return micros.view("datetime64[us]")
    return (whole.astype(np.int64) * 10**9 + np.round(fraction * 1e9).astype(np.int64)).view("datetime64[ns]")
