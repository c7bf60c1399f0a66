"""Times and prices as the library accepts them, turned into float64 or refused."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from streamfilter.errors import TickError
from streamfilter.levy.parameters import Floats

Time: TypeAlias = float | datetime.datetime | np.datetime64

# Within these, squares and cubes stay far inside float64.
_LARGEST_TIME, _LARGEST_PRICE = 1e20, 1e50


def _number(name: str, value: object, largest: float) -> float:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            if abs(number := float(value)) <= largest:
                return number
        except (OverflowError, ValueError):
            pass
    raise TickError(f"{name} must be a finite number from {-largest:g} to {largest:g}, not {value!r}")


def as_seconds(time: Time) -> float:
    """Unix seconds. A datetime with no zone is in UTC."""
    if isinstance(time, float) and -_LARGEST_TIME <= (seconds := float(time)) <= _LARGEST_TIME:
        return seconds
    if isinstance(time, datetime.datetime | np.datetime64):
        return _number("time", float(_times(np.array([time]))[0]), _LARGEST_TIME)
    return _number("time", time, _LARGEST_TIME)


def as_price(price: float) -> float:
    if isinstance(price, float) and -_LARGEST_PRICE <= (number := float(price)) <= _LARGEST_PRICE:
        return number
    return _number("price", price, _LARGEST_PRICE)


def _times(times: Any) -> Floats:
    import pandas as pd

    array = times if hasattr(times, "dtype") else np.asarray(times)
    dated = array.dtype.kind == "O" and any(
        isinstance(time, datetime.datetime) for time in np.ravel(array)[:1]
    )
    if array.dtype.kind != "M" and not dated:
        return _floats("times", array)
    try:
        stamps = pd.DatetimeIndex(pd.to_datetime(array, utc=True)).tz_localize(None).to_numpy()
    except (TypeError, ValueError) as error:
        raise TickError(f"times must be all numbers or all datetimes: {error}") from error
    # Python divides whole numbers with one rounding, so these seconds equal the same time read from text.
    per_second = int(np.timedelta64(1, "s") // np.timedelta64(1, np.datetime_data(stamps.dtype)[0]))  # type: ignore[call-overload]
    seconds = np.array([count / per_second for count in stamps.view(np.int64).tolist()], dtype=np.float64)
    return np.where(np.isnat(stamps), np.nan, seconds)


def _floats(name: str, values: Any) -> Floats:
    if np.asarray(values).dtype.kind not in "fiuO":
        raise TickError(f"{name} must be numbers, not {np.asarray(values).dtype}")
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise TickError(f"{name} must be numbers: {error}") from error


def as_arrays(times: Any, prices: Any) -> tuple[Floats, Floats]:
    seconds, values = _times(times), _floats("prices", prices)
    if seconds.ndim != 1 or seconds.shape != values.shape:
        raise TickError(
            f"times and prices must be two sequences of one length, not {seconds.shape} and {values.shape}"
        )
    for name, column, largest in (("time", seconds, _LARGEST_TIME), ("price", values, _LARGEST_PRICE)):
        for row in np.flatnonzero(~(np.abs(column) <= largest))[:1]:
            _number(f"the {name} at position {row}", float(column[row]), largest)
    return seconds, values
