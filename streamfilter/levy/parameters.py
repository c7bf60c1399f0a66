"""Range checks for the parameters of drivers and models."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from streamfilter.errors import ParameterError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`, ends included, and zero too if `or_zero`."""

    low: float
    high: float
    or_zero: bool = False

    def check(self, name: str, value: object) -> float:
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        if self.low <= number <= self.high or (self.or_zero and number == 0):
            return number
        zero = "0 or " if self.or_zero else ""
        raise ParameterError(
            f"{name} must be {zero}a number from {self.low:g} to {self.high:g}, not {value!r}"
        )


# Within these limits, squares and products of parameters stay far inside float64.
POSITIVE = Range(1e-30, 1e30)
NON_NEGATIVE = Range(1e-30, 1e30, or_zero=True)
NON_POSITIVE = Range(-1e30, 0.0)
SIGNED = Range(-1e30, 1e30)


def check_fields(record: object, **ranges: Range) -> None:
    """Check fields of a frozen dataclass and store them as floats, so that equal records print alike."""
    for name, allowed in ranges.items():
        object.__setattr__(record, name, allowed.check(name, getattr(record, name)))


def check_count(name: str, value: object, least: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise ParameterError(f"{name} must be a whole number, {least} or more, not {value!r}")


def finite_array(name: str, value: object) -> Floats:
    try:
        if np.iscomplexobj(np.asarray(value)):  # NumPy would drop the imaginary parts
            raise TypeError
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ParameterError(f"{name} must be an array of real numbers, in rows of equal length") from error
    if not np.isfinite(array).all():
        raise ParameterError(f"{name} must hold only finite numbers")
    return array
