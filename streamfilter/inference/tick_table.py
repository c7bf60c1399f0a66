"""Many ticks as the library accepts them, turned into one array with a row for each field of KernelTick."""

import datetime
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from streamfilter.errors import TickError
from streamfilter.inference.ticks import (
    MOST_VENUES,
    KernelTick,
    as_side,
    as_venue,
    checked,
    datetimes_as_seconds,
    warn,
    warn_of_unit,
)
from streamfilter.levy.parameters import Floats
from streamfilter.placeholders import leading_prices
from streamfilter.ticks.names import RESTATED_PRICE, candidates, find_fields, name_key
from streamfilter.ticks.placeholders import NEVER_PRICES, Prices
from streamfilter.ticks.times import LARGEST_TIME
from streamfilter.ticks.values import LARGEST_VALUE

_ROW = {name: row for row, name in enumerate(KernelTick._fields)}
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
    names = find_fields(name for name in table.columns if isinstance(name, str))
    if not names.keys() & {"price", "bid", "ask"}:
        names["price"] = candidates(RESTATED_PRICE, map(str, table.columns))
    if "time" not in table and table.index.dtype.kind in "Mf":
        names.pop("time", None)
    if "time" not in names and isinstance(table.index, pd.RangeIndex):
        raise TickError(_USAGE)
    columns: dict[str, Any] = {}
    for field in _ROW:
        for name in names.get(field, [])[:1]:
            if (column := table[name]).ndim > 1:
                raise TickError(f"the table has two columns named `{name}`")
            if field == "side":
                columns[field] = _signs(column, name_key(name))
            elif name == field or _may_be(field, column):
                columns[field] = column
    return columns | {"time": as_times(columns.get("time", table.index))}, table.index


def _may_be(field: str, column: Any) -> bool:
    """Whether a column that has one of a field's other names can be that field."""
    if field == "venue":
        return bool(column.nunique(dropna=False) <= MOST_VENUES)
    return not field.endswith("size") or column.dtype.kind in "fiu"


def _is_numbered(series: Any) -> bool:
    import pandas as pd

    return bool(series.index.equals(pd.RangeIndex(len(series))))


def as_arrays(times: Any, prices: Any) -> tuple[Floats, Floats]:
    seconds, values = as_times(times), _floats("prices", prices)
    if seconds.shape != values.shape:
        raise TickError(
            f"times and prices must be two sequences of one length, not {seconds.shape} and {values.shape}"
        )
    _check("price", values, np.abs(values) <= LARGEST_VALUE)
    return seconds, values


def as_times(times: Any) -> Floats:
    """Unix seconds, from numbers or datetimes."""
    import pandas as pd

    array = times if isinstance(times, pd.Series | pd.Index) else np.asanyarray(times)
    if array.ndim != 1:
        raise TickError(f"times and prices must be two sequences of one length, but times are {array.shape}")
    first = np.asarray(array[:1] if isinstance(array, np.ndarray) else array.array[:1])
    if isinstance(array, np.ma.MaskedArray) and array.mask.any():
        raise TickError(f"the time at position {array.mask.argmax()} is masked")
    dated = array.dtype.kind == "M" or any(isinstance(time, datetime.datetime) for time in first)
    seconds = datetimes_as_seconds(array) if dated else _floats("times", array)
    _check("time", seconds, np.abs(seconds) <= LARGEST_TIME, LARGEST_TIME)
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


def as_prices(columns: Mapping[str, Any]) -> dict[str, Floats]:
    """Those of the columns that hold prices and sizes, as floats."""
    found = {name: _floats(f"`{name}`", columns[name]) for name in Prices._fields if name in columns}
    found.setdefault("price", np.full(len(columns["time"]), np.nan))
    for name, values in found.items():
        for row in np.flatnonzero(np.abs(values) > LARGEST_VALUE):
            if name.endswith("size") or values[row] not in NEVER_PRICES:
                checked(f"the {name} at position {row}", float(values[row]))
    for row in np.flatnonzero(np.isnan(leading_prices(found)))[:1]:
        raise TickError(f"the tick at position {row} has no `price`, `bid` or `ask`")
    return {name: np.abs(values) if name.endswith("size") else values for name, values in found.items()}


def as_ticks(columns: Mapping[str, Any]) -> tuple[Floats, list[str]]:
    """The ticks, and the names that their `venue` row stands for. `time` is in seconds already."""
    ticks = np.full((len(_ROW), len(columns["time"])), np.nan)
    for name, values in (as_prices(columns) | {"time": columns["time"]}).items():
        ticks[_ROW[name]] = values
    _check("time", ticks[0], np.abs(ticks[0]) <= LARGEST_TIME, LARGEST_TIME)
    ticks[_ROW["side"]] = np.where(np.isnan(ticks[_ROW["price"]]), 0.0, _signs(columns.get("side"), "side"))

    venues: dict[str, float] = {}

    def place(venue: object, name: str) -> float:
        return venues.setdefault(as_venue(venue, name), float(len(venues)))

    if ticks.size:
        ticks[_ROW["venue"]] = _coded("venue", columns.get("venue"), place)
    return ticks, list(venues)


def _signs(column: Any, key: str) -> Floats:
    return _coded("side", column, lambda side, name: as_side(side, name, key))


def _coded(name: str, column: Any, code_of: Callable[[Any, str], float]) -> Floats:
    """A number for each label. Each distinct label is looked at once, in order of first appearance."""
    if column is None:
        return np.array(code_of(None, name))
    import pandas as pd

    try:
        codes, labels = pd.factorize(column, use_na_sentinel=False)
    except TypeError as error:
        raise TickError(f"`{name}` must be text: {error}") from error
    firsts = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(labels)))
    numbers = [
        code_of(label, f"the {name} at position {first}") for label, first in zip(labels, firsts, strict=True)
    ]
    return np.asarray(np.take(numbers, codes), dtype=np.float64)


def _floats(name: str, values: Any) -> Floats:
    """NaN for what is absent or masked."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiuO":
        raise TickError(f"{name} must be numbers, not {array.dtype}")
    if np.ma.is_masked(values):
        array = np.where(values.mask, np.nan, array)
    if array.dtype == object:
        import pandas as pd

        array = np.where(pd.isna(array), np.nan, array)
    try:
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise TickError(f"{name} must be numbers: {error}") from error


def _check(name: str, values: Floats, usable: Any, largest: float = LARGEST_VALUE) -> None:
    for row in np.flatnonzero(~usable)[:1]:
        checked(f"the {name} at position {row}", float(values[row]), largest)
