"""A tick as the library accepts it, turned into the numbers that a kernel takes, or refused."""

import datetime
import sys
import warnings
from decimal import Decimal
from math import nan
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from streamfilter.errors import TickError
from streamfilter.levy.parameters import Floats
from streamfilter.ticks.placeholders import NEVER_PRICES
from streamfilter.ticks.times import LARGEST_TIME, SECONDS_BELOW, UNIT_NAMES, unit_digits
from streamfilter.ticks.values import LARGEST_VALUE, is_absent, read_label, read_side

Time: TypeAlias = float | datetime.datetime | np.datetime64

MOST_VENUES = 16
SIGNS: dict[Any, float] = {"buy": 1.0, "sell": -1.0, None: 0.0}


class KernelTick(NamedTuple):
    """A tick as a kernel takes it. NaN means absent, and a side with no price and a size of 0 is empty."""

    time: float
    price: float
    size: float
    side: float  # 1 for a buy, −1 for a sell, 0 if not known
    bid: float
    ask: float
    bid_size: float
    ask_size: float
    venue: float  # its place among the filter's venues


def warn(message: str) -> None:
    """Warn of a likely mistake, at the line that called the library."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] == "streamfilter":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def warn_of_unit(time: float) -> None:
    if time > 0 and (digits := unit_digits(time)):
        unit = UNIT_NAMES[digits]
        warn(f"times are read as Unix seconds, but these look like {unit}: divide them by 1e{digits}")


def checked(name: str, value: object, largest: float = LARGEST_VALUE) -> float:
    if isinstance(value, float | int | Real | Decimal) and not isinstance(value, bool):
        try:
            if abs(number := float(value)) <= largest:
                return number
        except (OverflowError, ValueError):
            pass
    raise TickError(f"{name} must be a finite number from {-largest:g} to {largest:g}, not {value!r}")


def as_seconds(time: Time) -> float:
    """Unix seconds. A datetime with no zone is in UTC."""
    if isinstance(time, float) and -SECONDS_BELOW < time < SECONDS_BELOW:
        return float(time)
    if isinstance(time, datetime.datetime | np.datetime64):
        time = float(datetimes_as_seconds(np.array([time]))[0])
    seconds = checked("time", time, LARGEST_TIME)
    warn_of_unit(seconds)
    return seconds


def datetimes_as_seconds(times: Any) -> Floats:
    import pandas as pd

    try:
        stamps = pd.DatetimeIndex(pd.to_datetime(times, utc=True)).tz_localize(None).to_numpy()
    except (TypeError, ValueError) as error:
        raise TickError(f"times must be all numbers or all datetimes: {error}") from error
    per_second = int(np.timedelta64(1, "s") // np.timedelta64(1, np.datetime_data(stamps.dtype)[0]))  # type: ignore[call-overload]
    # Counts too large for a float are split first, so that these seconds equal the same time read from text.
    counts = stamps.view(np.int64)
    whole, rest = np.divmod(counts, per_second)
    seconds = np.where(np.abs(counts) < 2**53, counts / per_second, whole + rest / per_second)
    return np.where(np.isnat(stamps), np.nan, seconds)


def as_value(name: str, value: object) -> float:
    """A price or a size, or `math.nan` itself if it is absent."""
    if isinstance(value, float | int) and type(value) is not bool and abs(value) <= LARGEST_VALUE:
        return float(value)
    if isinstance(value, float) and value in NEVER_PRICES and not name.endswith("size"):
        return float(value)  # too large for a price, but a placeholder to be cleared
    return nan if _is_missing(value) else checked(name, value)


def as_side(side: object, name: str = "side", key: str = "side") -> float:
    """Its sign. Under any other name than its own, a column may hold other things too, which are no side."""
    known = read_side(side, key)
    if known is None and key == "side" and not (_is_missing(side) or side == 0):
        raise TickError(f"{name} must be 'buy' or 'sell', 'B' or 'S', or 1 or -1, not {side!r}")
    return SIGNS[known]


def as_venue(venue: object, name: str = "venue") -> str:
    label = read_label(venue)
    if label is None and not _is_missing(venue):
        raise TickError(f"{name} must be text or a whole number, not {venue!r}")
    return label or ""


def _is_missing(value: object) -> bool:
    """NumPy and pandas have their own ways to say so."""
    return (
        is_absent(value) or value is np.ma.masked or value is getattr(sys.modules.get("pandas"), "NA", None)
    )
