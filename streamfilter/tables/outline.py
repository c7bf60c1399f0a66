"""A run of estimates of any length, reduced to the extremes that a plot can show."""

import numpy as np

from streamfilter.files.chunks import Chunk, Rows, length
from streamfilter.levy.parameters import Floats

_COPIED = ("time", "price", "price_lo", "price_hi", "velocity", "velocity_lo", "velocity_hi")
# Beside those: the ticks, parted into sound ones and strays, the estimates once the filter is warm, and the
# status, as 1 for doubtful and 0 for any other.
FIELDS = (*_COPIED, "ticks", "strays", "warm_price", "warm_velocity", "doubtful")
MOST_BINS = 3000  # about two for each pixel of the plot's width
_LIKELY = 0.5


class Outline:
    """The least and the greatest of each field in each bin of time. Bins double in width to stay few."""

    def __init__(self) -> None:
        self._width = 2.0**-20  # seconds
        self._least = self._greatest = np.empty((0, len(FIELDS)))

    def add(self, estimates: Chunk) -> None:
        observed = estimates.get("observed", np.full(length(estimates), np.nan))
        status = estimates.get("status", np.full(length(estimates), "ok"))
        is_stray, is_warm = estimates.get("stray", 0.0) > _LIKELY, status != "warming"
        values = np.column_stack(
            [
                *(estimates[name] for name in _COPIED),
                np.where(is_stray, np.nan, observed),
                np.where(is_stray, observed, np.nan),
                *(np.where(is_warm, estimates[name], np.nan) for name in ("price", "velocity")),
                status == "doubtful",
            ]
        )
        # A late tick is drawn where the filter took it: at the latest time.
        values[:, 0] = np.maximum.accumulate(values[:, 0]).clip(self.greatest("time").max(initial=-np.inf))
        least, greatest = np.vstack([self._least, values]), np.vstack([self._greatest, values])
        while len(starts := self._bin_starts(least[:, 0])) > MOST_BINS:
            self._width *= 2
        self._least, self._greatest = np.fmin.reduceat(least, starts), np.fmax.reduceat(greatest, starts)

    def _bin_starts(self, times: Floats) -> Rows:
        return np.flatnonzero(np.diff(np.floor(times / self._width), prepend=-np.inf))

    def least(self, name: str) -> Floats:
        return self._least[:, FIELDS.index(name)]

    def greatest(self, name: str) -> Floats:
        return self._greatest[:, FIELDS.index(name)]

    def extremes(self, name: str) -> Floats:
        """Each bin's least and greatest, in turn."""
        return np.column_stack([self.least(name), self.greatest(name)]).ravel()
