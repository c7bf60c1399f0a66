"""Many ticks as the library accepts them, turned into one array with a row for each field of KernelTick."""

import datetime
from collections.abc import Callable
from typing import Any, NamedTuple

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
_PRICES, _SIZES = ("price", "bid", "ask"), ("size", "bid_size", "ask_size")
_USAGE = (
    "run takes times and prices, one pandas Series of prices indexed by time, "
    "or a pandas DataFrame with a `time` column or a time index"
)
_FEWEST_TO_JUDGE = 10  # fewer ticks may be in any order, or numbered, on purpose
_LARGEST_ROW_NUMBER = 1e8  # as a time, 1973


class TickTable(NamedTuple):
    ticks: Floats
    venues: dict[str, int]  # the filter's, and after them those that are new
    labels: Any  # the pandas index for the result, or None


def as_table(times: Any, prices: Any, venues: dict[str, int]) -> TickTable:
    """The arguments of `Filter.run`, checked."""
    import pandas as pd

    if prices is not None:
        for given in (times, prices):
            if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given))):
                warn("the result will not have your Series' index: to keep it, give run one DataFrame")
                break
        return _bare(*as_arrays(times, prices), venues, None)
    if isinstance(times, pd.DataFrame):
        return _whole(times, venues)
    if not isinstance(times, pd.Series) or isinstance(times.index, pd.RangeIndex):
        raise TickError(_USAGE)
    return _bare(*as_arrays(times.index, times), venues, times.index)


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


def _blank(seconds: Floats) -> Floats:
    ticks = np.full((len(_ROW), len(seconds)), np.nan)
    ticks[_ROW["time"]], ticks[_ROW["side"]] = seconds, 0.0
    return ticks


def _bare(seconds: Floats, prices: Floats, venues: dict[str, int], labels: Any) -> TickTable:
    ticks = _blank(seconds)
    ticks[_ROW["price"]] = prices
    return TickTable(ticks, _unnamed_venue(ticks, venues), labels)


def _unnamed_venue(ticks: Floats, venues: dict[str, int]) -> dict[str, int]:
    if ticks.size:
        venues = with_venue(venues, "")
        ticks[_ROW["venue"]] = venues[""]
    return venues


def _whole(table: Any, venues: dict[str, int]) -> TickTable:
    import pandas as pd

    if "time" not in table and isinstance(table.index, pd.RangeIndex):
        raise TickError(_USAGE)
    for name in _ROW.keys() & table.columns[table.columns.duplicated()]:
        raise TickError(f"the table has two columns named `{name}`")
    ticks = _blank(as_times(table.get("time", table.index)))
    for name in (*_PRICES, *_SIZES):
        if name in table:
            values, lowest = _floats(f"`{name}`", table[name]), 0.0 if name in _SIZES else -LARGEST_VALUE
            _check(name, values, ~((values < lowest) | (values > LARGEST_VALUE)), lowest, LARGEST_VALUE)
            ticks[_ROW[name]] = values
    for row in np.flatnonzero(np.isnan(ticks[[_ROW[name] for name in _PRICES]]).all(axis=0))[:1]:
        raise TickError(f"the tick at position {row} has no `price`, `bid` or `ask`")
    if "side" in table:
        ticks[_ROW["side"]] = _coded(table["side"], as_side)
    if "venue" not in table:
        return TickTable(ticks, _unnamed_venue(ticks, venues), table.index)

    def place(venue: object, name: str) -> float:
        nonlocal venues
        venues = with_venue(venues, key := as_venue(venue, name))
        return venues[key]

    ticks[_ROW["venue"]] = _coded(table["venue"], place)
    return TickTable(ticks, venues, table.index)


def _coded(column: Any, code_of: Callable[[Any, str], float]) -> Floats:
    """A number for each label. Each distinct label is looked at once, in order of first appearance."""
    import pandas as pd

    try:
        codes, labels = column.factorize(use_na_sentinel=False)
    except TypeError as error:
        raise TickError(f"`{column.name}` must be text: {error}") from error
    firsts = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(labels)))
    numbers = [
        code_of(None if pd.isna(label) or label == "" else label, f"the {column.name} at position {first}")
        for label, first in zip(labels, firsts, strict=True)
    ]
    return np.array(numbers, dtype=np.float64).take(codes)


def _floats(name: str, values: Any) -> Floats:
    import pandas as pd

    array = np.asarray(values)
    if array.dtype.kind not in "fiuO":
        raise TickError(f"{name} must be numbers, not {array.dtype}")
    try:
        return np.array(
            np.where(pd.isna(array), np.nan, array) if array.dtype == object else array, np.float64
        )
    except (TypeError, ValueError, OverflowError) as error:
        raise TickError(f"{name} must be numbers: {error}") from error


def _check(name: str, values: Floats, usable: Any, lowest: float, highest: float) -> None:
    for row in np.flatnonzero(~usable)[:1]:
        checked(f"the {name} at position {row}", float(values[row]), lowest, highest)
