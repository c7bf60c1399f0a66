"""A tick as the library accepts it, turned into the numbers that a kernel takes, or refused."""

import datetime
import sys
import warnings
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from streamfilter.errors import TickError, TooManyVenuesError
from streamfilter.levy.parameters import Floats

Time: TypeAlias = float | datetime.datetime | np.datetime64
Side: TypeAlias = Literal["buy", "sell"]

MOST_VENUES = 16
SIDES = {"buy": 1.0, "sell": -1.0, None: 0.0}
# Within these, squares and cubes stay far inside float64.
LARGEST_TIME, LARGEST_VALUE = 1e20, 1e50
# In seconds this is the year 5138. In milliseconds it is 1973.
LARGEST_LIKELY_TIME = 1e11


class KernelTick(NamedTuple):
    """A tick as a kernel takes it. NaN means absent."""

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
    while frame.f_back and frame.f_globals.get("__package__", "").partition(".")[0] == "streamfilter":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def warn_of_unit(time: float) -> None:
    if time > LARGEST_LIKELY_TIME:
        power = 3 if time < 1e14 else 6 if time < 1e17 else 9
        unit = {3: "milliseconds", 6: "microseconds", 9: "nanoseconds"}[power]
        warn(f"times are read as Unix seconds, but these look like {unit}: divide them by 1e{power}")


def checked(
    name: str, value: object, lowest: float = -LARGEST_VALUE, highest: float = LARGEST_VALUE
) -> float:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            if lowest <= (number := float(value)) <= highest:
                return number
        except (OverflowError, ValueError):
            pass
    raise TickError(f"{name} must be a finite number from {lowest:g} to {highest:g}, not {value!r}")


def as_seconds(time: Time) -> float:
    """Unix seconds. A datetime with no zone is in UTC."""
    if isinstance(time, float) and -LARGEST_LIKELY_TIME < time < LARGEST_LIKELY_TIME:
        return float(time)
    if isinstance(time, datetime.datetime | np.datetime64):
        time = float(datetimes_as_seconds(np.array([time]))[0])
    seconds = checked("time", time, -LARGEST_TIME, LARGEST_TIME)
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


def as_value(name: str, value: float | None, lowest: float = -LARGEST_VALUE) -> float:
    """A price or a size. The usual case is spared the slow check for any kind of number."""
    if isinstance(value, float) and lowest <= value <= LARGEST_VALUE:
        return value
    return checked(name, value, lowest)


def as_side(side: Any, name: str = "side") -> float:
    try:
        return SIDES[side]
    except (KeyError, TypeError):
        raise TickError(f"{name} must be 'buy' or 'sell', not {side!r}") from None


def as_venue(venue: object, name: str = "venue") -> str:
    """A venue's name. Some vendors number their venues, and a column with gaps holds those as floats."""
    if venue is None or isinstance(venue, str):
        return str(venue or "")
    if isinstance(venue, Real) and not isinstance(venue, bool) and float(venue).is_integer():
        return str(int(float(venue)))
    raise TickError(f"{name} must be text or a whole number, not {venue!r}")


def with_venue(venues: dict[str, float], name: str) -> dict[str, float]:
    """The venues' places, with this one added if it is new. The argument is left as it was."""
    if name in venues:
        return venues
    if len(venues) == MOST_VENUES:
        raise TooManyVenuesError(f"venue {name!r} is one too many: a filter takes {MOST_VENUES} venues")
    return venues | {name: float(len(venues))}
