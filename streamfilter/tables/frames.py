"""Turns a user's pandas, polars or Arrow table into ticks, and estimates back into a table of that kind."""

from collections.abc import Iterable
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from streamfilter.errors import TickError
from streamfilter.files.chunks import TICK_FIELDS, Chunk, Mask, length, take
from streamfilter.files.columns import names
from streamfilter.files.findings import Findings, Sieve
from streamfilter.files.sample import name_key
from streamfilter.inference.tick_table import as_times
from streamfilter.inference.ticks import warn
from streamfilter.levy.parameters import Floats
from streamfilter.tables.writer import as_arrow

_TEXT_FIELDS = ("symbol", "side", "venue", "event", "status")


class UserTable:
    """A user's table, of any kind that narwhals knows. It also makes results of that kind."""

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
        self.names = list(self._series)
        for level in range(0 if self._index is None else self._index.nlevels):
            values = self._index.get_level_values(level)  # type: ignore[union-attr]
            name = values.name or ("time" if values.dtype.kind in "Mf" else None)
            self._series.setdefault(name, nw.from_native(pd.Series(values), series_only=True))
        found = {
            "symbol": self._find("symbol", names.SYMBOL[:3]),
            "time": self._find("time", names.TIME + names.DATE),
        }
        self._keys = {role: name for role, name in found.items() if name is not None}
        if "time" not in self._keys:
            raise TickError(
                f"the table has no time index, and no `time` among {self.names}: rename its columns"
            )

    def _find(self, wanted: str, others: Iterable[frozenset[str]] = ()) -> str | None:
        """The column of that name however it is spelt, or else one with another usual name."""
        ranks = [{name_key(wanted)}, *others]
        return next((name for rank in ranks for name in self._series if name_key(str(name)) in rank), None)

    def columns(self, wanted: Iterable[str]) -> Chunk:
        found = {name: self._keys.get(name) or self._find(name) for name in wanted}
        return {name: _as_array(name, self._series[own]) for name, own in found.items() if own}

    def on_same_rows(self, estimates: Chunk, is_tick: Mask) -> Any:
        """The symbol and the time stay as they were given: in the index, or as the first columns."""
        table = as_arrow(
            {name: column for name, column in estimates.items() if name not in ("seq", *self._keys)}
        )
        if not is_tick.all():
            table = table.take(pa.array(np.cumsum(is_tick) - 1, mask=~is_tick))
        labels = [name for name in self._keys.values() if name in self.names]
        if self._index is None:
            parts = [self._frame.select(labels), nw.from_arrow(table, backend=self._frame.implementation)]
            return nw.concat(parts, how="horizontal").to_native()
        result = table.to_pandas(use_threads=False).set_axis(self._index)
        for place, name in enumerate(labels):
            result.insert(place, name, self._series[name].to_native().array)
        return result

    def on_new_rows(self, predictions: Chunk) -> Any:
        predictions = take(predictions, np.argsort(predictions["time"], kind="stable"))
        table, kind = as_arrow(predictions), self._series[self._keys["time"]].dtype
        if isinstance(kind, nw.Datetime):
            moments = pa.array(as_datetimes(predictions["time"]))
            moments = moments.cast(pa.timestamp(moments.type.unit, kind.time_zone))
            table = table.set_column(table.column_names.index("time"), "time", moments)
        table = table.rename_columns([self._keys.get(name, name) for name in table.column_names])
        result = nw.from_arrow(table, backend=self._frame.implementation).to_native()
        in_index = [name for name in self._series if name in self._keys.values() and name not in self.names]
        return result.set_index(in_index) if in_index else result


def _as_array(name: str, series: "nw.Series[Any]") -> NDArray[Any]:
    """Text as objects with None, and numbers as floats with NaN."""
    if name in _TEXT_FIELDS:
        codes, labels = pd.factorize(series.to_pandas())
        return np.array([*(None if label == "" else label for label in labels), None], object)[codes]
    if name == "time":
        times, is_known = np.full(len(series), np.nan), ~pd.isna(given := series.to_numpy())
        times[is_known] = as_times(given[is_known])
        return times
    try:
        return np.asarray(series.to_pandas().astype(float))
    except (TypeError, ValueError) as error:
        raise TickError(f"`{name}` must be numbers: {error}") from None


def usable_ticks(table: UserTable) -> tuple[Chunk, Mask]:
    ticks = table.columns(["symbol", *TICK_FIELDS, "event"])
    prices = [ticks[name] for name in ("price", "bid", "ask") if name in ticks]
    if not prices:
        raise TickError(f"the table has no `price`, `bid` or `ask` among {table.names}: rename its columns")
    findings = Findings("position")
    sieve = Sieve(findings, np.arange(length(ticks)))
    sieve.skip("no time", np.isnan(ticks["time"]))
    if "symbol" in ticks:
        sieve.skip("no symbol", pd.isna(ticks["symbol"]))
    sieve.skip("no price", np.logical_and.reduce(np.isnan(prices)))
    is_tick = sieve.is_kept
    if not is_tick.any():
        raise TickError("; ".join(["the table has no ticks", *findings.notes()]))
    for note in findings.notes():
        warn(note)
    return ticks if is_tick.all() else take(ticks, is_tick), is_tick


def as_datetimes(seconds: Floats) -> NDArray[np.datetime64]:
    """In microseconds, unless only nanoseconds give back the same floats."""
    fraction, whole = np.modf(seconds)
    micros = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    if np.array_equal(micros / 1e6, seconds):
        return micros.view("datetime64[us]")
    return (whole.astype(np.int64) * 10**9 + np.round(fraction * 1e9).astype(np.int64)).view("datetime64[ns]")
