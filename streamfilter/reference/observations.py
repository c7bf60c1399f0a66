"""Checks on what a reference filter is given. Each raises TickError."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from streamfilter.errors import ParameterError, TickError
from streamfilter.levy.parameters import SIGNED, Floats


def as_time(time: object) -> float:
    try:
        return SIGNED.check("time", time)
    except ParameterError as error:
        raise TickError(str(error)) from None


def as_observation(y: ArrayLike, count: int) -> Floats:
    observed = np.atleast_1d(_numbers("y", y))
    if observed.shape != (count,):
        raise TickError(
            f"y must have one value for each row of H, so {count}, not the shape {observed.shape}"
        )
    if np.isinf(observed).any():
        raise TickError("y must not be infinite: give NaN for a missing value")
    return observed


def as_series(times: ArrayLike, observations: ArrayLike, count: int) -> Iterator[tuple[float, Floats]]:
    """Each time with its row. With one observed value, the observations may be a vector."""
    at, rows = np.asarray(times, dtype=object), _numbers("observations", observations)
    if at.ndim != 1:
        raise TickError(f"times must be a vector, not an array of shape {at.shape}")
    if (
        isinstance(times, np.ndarray) and times.dtype.kind in "mM"
    ):  # as numbers they would pass for nanoseconds
        raise TickError("times must be numbers in the model's unit of time, not dates or durations")
    if rows.shape != (len(at), count) and not (rows.shape == at.shape and (count == 1 or not len(at))):
        raise TickError(
            f"observations must have a row for each time and a column for each row of H, so the shape "
            f"{(len(at), count)}, not {rows.shape}"
        )
    return zip(at, rows, strict=True)


def _numbers(name: str, values: ArrayLike) -> Floats:
    """None and masked values become NaN."""
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan))
    except (TypeError, ValueError, OverflowError) as error:
        raise TickError(f"{name} must hold numbers, with NaN for a missing one ({error})") from None
