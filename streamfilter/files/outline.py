"""A run of estimates of any length, reduced to the extremes that a plot can show."""

import numpy as np
from numpy.typing import NDArray

from streamfilter.files.writer import Columns

FIELDS = ("time", "observed", "price", "price_lo", "price_hi", "velocity", "velocity_lo", "velocity_hi")
MOST_BINS = 3000  # about two for each pixel of the plot's width


class Outline:
    """The least and the greatest of each field in each bin of time. Bins double in width to stay few."""

    def __init__(self) -> None:
        self._width = 2.0**-20  # seconds
        self._least = self._greatest = np.empty((0, len(FIELDS)))

    def add(self, estimates: Columns, rows: NDArray[np.bool_] | slice) -> None:
        values = np.column_stack([estimates[name][rows] for name in FIELDS])
        # A late tick is drawn where the filter took it: at the latest time.
        values[:, 0] = np.maximum.accumulate(values[:, 0]).clip(self.greatest("time").max(initial=-np.inf))
        least, greatest = np.vstack([self._least, values]), np.vstack([self._greatest, values])
        while len(starts := self._bin_starts(least[:, 0])) > MOST_BINS:
            self._width *= 2
        self._least, self._greatest = np.fmin.reduceat(least, starts), np.fmax.reduceat(greatest, starts)

    def _bin_starts(self, times: NDArray[np.float64]) -> NDArray[np.intp]:
        return np.flatnonzero(np.diff(np.floor(times / self._width), prepend=-np.inf))

    def least(self, name: str) -> NDArray[np.float64]:
        return self._least[:, FIELDS.index(name)]

    def greatest(self, name: str) -> NDArray[np.float64]:
        return self._greatest[:, FIELDS.index(name)]
