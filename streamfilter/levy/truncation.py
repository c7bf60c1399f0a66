"""Adaptive truncation of a subordinator's series, and the moments of what it leaves out.

Jumps are drawn from the largest down, in bands that double their expected number. After each band,
the jumps below the cut c have a sum R with mean Δt M₁(c) and variance Δt M₂(c). Drawing stops once
Chebyshev's inequality shows that R exceeds a share τ of the accepted sum with probability at most p.
It stops in any case near 1,024 jumps, which bounds the work: by then R is a sum of so many similar
terms that its Gaussian approximation is good, whatever its share.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamfilter.errors import ParameterError
from streamfilter.levy.parameters import Floats
from streamfilter.levy.shot_noise import Band, InverseTailSeries, Points, ShotNoise, union
from streamfilter.levy.tails import LARGEST_JUMP, Tails

TOLERANCE = 0.01  # τ
RISK = 0.05  # p
LONGEST_INTERVAL = 1e18
BATCH = 512  # intervals to draw at once, which bounds memory

_EXPECTED_JUMPS = (16, 32, 64, 128, 256, 512, 1024)
_CANDIDATES_PER_JUMP = 8
_OVERFLOW_RISK = 1e-3


class Truncated(NamedTuple):
    """The jumps above each interval's cut, and M₁ and M₂ at that cut."""

    jumps: Points
    m1: Floats
    m2: Floats


class TruncatedSeries:
    """A subordinator's jumps over intervals of any length."""

    def __init__(self, table: Tails, parts: list[ShotNoise]) -> None:
        self._table = table
        self._parts = parts

    def draw(self, dt: Floats, rng: Generator) -> Truncated:
        self.tails(float(dt.max(initial=0)))
        cut, total = np.full(len(dt), np.inf), np.zeros(len(dt))
        m1, m2 = np.zeros(len(dt)), np.zeros(len(dt))
        unfinished = np.flatnonzero(dt > 0)
        found: list[Points] = []
        for count in _EXPECTED_JUMPS:
            if not len(unfinished):
                break
            length = dt[unfinished]
            lower = self._table.size_at(count / np.maximum(length, 1e-300))
            found.append(self._draw_band(Band(unfinished, length, cut[unfinished], lower), count, rng))
            total += np.bincount(*found[-1], minlength=len(dt))
            cut[unfinished] = lower
            m1[unfinished], m2[unfinished] = self._table.moments_below(lower)
            unfinished = unfinished[~_is_enough(total, dt * m1, dt * m2)[unfinished]]
        return Truncated(union(found), m1, m2)

    def _draw_band(self, band: Band, count: int, rng: Generator) -> Points:
        """By rejection where that is affordable. Over long intervals it would keep almost nothing."""
        candidates = band.dt * sum(part.candidates(band.lower) for part in self._parts)
        affordable = (candidates <= _CANDIDATES_PER_JUMP * count) & bool(self._parts)
        found = []
        for rows, parts in ((affordable, self._parts), (~affordable, [InverseTailSeries(self._table)])):
            if rows.any():
                some = Band(band.interval[rows], band.dt[rows], band.upper[rows], band.lower[rows])
                found += [part.draw(some, rng) for part in parts]
        return union(found)

    def tails(self, longest: float) -> Tails:
        """The table. Raises ParameterError if it cannot serve an interval so long."""
        if longest > LONGEST_INTERVAL:
            raise ParameterError(f"an interval must be at most {LONGEST_INTERVAL:g}, not {longest:g}")
        if longest * np.exp(self._table.log_rate[-1]) > _OVERFLOW_RISK:
            raise ParameterError(
                f"the driver's tail is so heavy that jumps would exceed {LARGEST_JUMP:g} within an interval "
                f"of {longest:g}: temper it, with gamma or beta above 0"
            )
        return self._table


def _is_enough(total: Floats, mean: Floats, variance: Floats) -> np.typing.NDArray[np.bool_]:
    """P(R > τ total) ≤ variance / (τ total − mean)² ≤ p."""
    return np.asarray(TOLERANCE * total - mean >= np.sqrt(variance / RISK))
