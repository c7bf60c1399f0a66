"""Many ticks as the library accepts them, turned into one array with a row for each field of KernelTick."""

import datetime
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from streamfilter.errors import TickError
from streamfilter.inference.ticks import (
    LARGEST_TIME,
    LARGEST_VALUE,
    KernelTick,
    as_side,
    as_venue,
    checked,
    datetimes_as_seconds,
    warn,
    warn_of_unit,
    with_venue,
)
from streamfilter.levy.parameters import Floats

_ROW = {name: row for row, name in enumerate(KernelTick._fields)}
_RANGES = {
    "time": (-LARGEST_TIME, LARGEST_TIME),
    **dict.fromkeys(("price", "bid", "ask"), (-LARGEST_VALUE, LARGEST_VALUE)),
    **dict.fromkeys(("size", "bid_size", "ask_size"), (0.0, LARGEST_VALUE)),
}
_USAGE = (
    "run takes times and prices, one pandas Series of prices indexed by time, "
    "or a pandas DataFrame with a `time` column or a time index"
)
_FEWEST_TO_JUDGE = 10  # fewer ticks may be in any order, or numbered, on purpose
_LARGEST_ROW_NUMBER = 1e8  # as a time, 1973


def as_columns(times: Any, prices: Any) -> tuple[dict[str, Any], Any]:
    """The arguments of `Filter.run` as named columns, and the pandas index that the result keeps, if any."""
    import pandas as pd

    if prices is not None:
        if any(isinstance(given, pd.Series) and not _is_numbered(given) for given in (times, prices)):
            warn("the result will not have your Series' index: to keep it, give run one DataFrame")
        return dict(zip(("time", "price"), as_arrays(times, prices), strict=True)), None
    if not isinstance(times, pd.Series | pd.DataFrame):
        raise TickError(_USAGE)
    table = times.to_frame("price") if isinstance(times, pd.Series) else times
    if "time" not in table and isinstance(table.index, pd.RangeIndex):
        raise TickError(_USAGE)
    for name in _ROW.keys() & table.columns[table.columns.duplicated()]:
        raise TickError(f"the table has two columns named `{name}`")
    columns: dict[str, Any] = {name: table[name] for name in _ROW if name in table}
    return columns | {"time": as_times(columns.get("time", table.index))}, table.index


def _is_numbered(series: Any) -> bool:
    import pandas as pd

    return bool(series.index.equals(pd.RangeIndex(len(series))))


def as_arrays(times: Any, prices: Any) -> tuple[Floats, Floats]:
    seconds, values = as_times(times), _floats("prices", prices)
    if seconds.shape != values.shape:
        raise TickError(
            f"times and prices must be two sequences of one length, not {seconds.shape} and {values.shape}"
        )
    _check("price", values, np.abs(values) <= LARGEST_VALUE, -LARGEST_VALUE, LARGEST_VALUE)
    return seconds, values


def as_times(times: Any) -> Floats:
    """Unix seconds, from numbers or datetimes."""
    import pandas as pd

    array = times if isinstance(times, pd.Series | pd.Index) else np.asarray(times)
    if array.ndim != 1:
        raise TickError(f"times and prices must be two sequences of one length, but times are {array.shape}")
    first = np.asarray(array[:1] if isinstance(array, np.ndarray) else array.array[:1])
    dated = array.dtype.kind == "M" or any(isinstance(time, datetime.datetime) for time in first)
    seconds = datetimes_as_seconds(array) if dated else _floats("times", array)
    _check("time", seconds, np.abs(seconds) <= LARGEST_TIME, -LARGEST_TIME, LARGEST_TIME)
    warn_of_unit(seconds.max(initial=0))
    if len(seconds) >= _FEWEST_TO_JUDGE:
        steps = np.diff(seconds)
        if np.count_nonzero(steps < 0) > 9 * np.count_nonzero(steps > 0):
            warn("the ticks run newest first, so all count as arriving with the first: sort them by time")
        elif array.dtype.kind in "iu" and seconds.max() < _LARGEST_ROW_NUMBER:
            unnamed_index = isinstance(times, pd.Index) and times.name is None
            if unnamed_index or (seconds[0] == 0 and (steps == 1).all()):
                warn("the times look like row numbers: give the ticks' times, or floats if these are seconds")
    return seconds


def as_ticks(columns: Mapping[str, Any], venues: dict[str, float]) -> tuple[Floats, dict[str, float]]:
    """The ticks, and the filter's venues with the new ones added. `time` is in seconds already."""
    ticks = np.full((len(_ROW), len(columns["time"])), np.nan)
    for name, (lowest, highest) in _RANGES.items():
        if name in columns:
            values = ticks[_ROW[name]] = _floats(f"`{name}`", columns[name])
            unusable = (values < lowest) | (values > highest) | (np.isnan(values) & (name == "time"))
            _check(name, values, ~unusable, lowest, highest)
    empty = np.isnan(ticks[_ROW["price"]]) & np.isnan(ticks[_ROW["bid"]]) & np.isnan(ticks[_ROW["ask"]])
    for row in np.flatnonzero(empty)[:1]:
        raise TickError(f"the tick at position {row} has no `price`, `bid` or `ask`")

    def place(venue: object, name: str) -> float:
        nonlocal venues
        venues = with_venue(venues, key := as_venue(venue, name))
        return venues[key]

    for name, code_of in (("side", as_side), ("venue", place)):
        if name in columns:
            ticks[_ROW[name]] = _coded(name, columns[name], code_of)
        elif ticks.size:
            ticks[_ROW[name]] = code_of(None, name)
    return ticks, venues


def _coded(name: str, column: Any, code_of: Callable[[Any, str], float]) -> Floats:
    """A number for each label. Each distinct label is looked at once, in order of first appearance."""
    import pandas as pd

    try:
        codes, labels = pd.factorize(column, use_na_sentinel=False)
    except TypeError as error:
        raise TickError(f"`{name}` must be text: {error}") from error
    firsts = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(labels)))
    numbers = [
        code_of(None if pd.isna(label) or label == "" else label, f"the {name} at position {first}")
        for label, first in zip(labels, firsts, strict=True)
    ]
    return np.asarray(np.take(numbers, codes), dtype=np.float64)


def _floats(name: str, values: Any) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "fiuO":
        raise TickError(f"{name} must be numbers, not {array.dtype}")
    if array.dtype == object:
        import pandas as pd

        array = np.where(pd.isna(array), np.nan, array)
    try:
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise TickError(f"{name} must be numbers: {error}") from error


def _check(name: str, values: Floats, usable: Any, lowest: float, highest: float) -> None:
    for row in np.flatnonzero(~usable)[:1]:
        checked(f"the {name} at position {row}", float(values[row]), lowest, highest)
