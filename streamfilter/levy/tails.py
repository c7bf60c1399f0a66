"""Tables of a subordinator's Lévy density Q and of three integrals of it, all per unit time.

    U(x) = ∫ₓ^∞ Q          the rate of jumps larger than x
    Mₖ(x) = ∫₀ˣ yᵏ Q(dy)   the mean (k = 1) and the variance (k = 2) of the sum of the smaller ones

The i-th largest jump in a time Δt is U⁻¹(Γᵢ/Δt), where Γᵢ are the epochs of a unit Poisson process.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from streamfilter.levy.gig_density import LogDensity
from streamfilter.levy.parameters import Floats

LARGEST_JUMP = 1e100
_LOG_RATES = math.log(1e-30), math.log(1e12)
_LOG_NEGLIGIBLE = _LOG_RATES[0] - 25
_INTERPOLATION_ERROR = 3e-5


class HasDensity(Protocol):
    def log_density(self) -> LogDensity: ...


class Tails(NamedTuple):
    """Logs of x, x Q(x), U(x), M₁(x) and M₂(x). Linear interpolation is good to 1e-4.

    The grid is increasing and uneven. It spans rates from 1e12 down to 1e-30, as far as sizes stay
    between 1e-100 and 1e100.
    """

    log_size: Floats
    log_density: Floats
    log_rate: Floats
    log_m1: Floats
    log_m2: Floats

    def size_at(self, rate: Floats) -> Floats:
        """U⁻¹(rate), held at the ends of the table."""
        return np.asarray(np.exp(np.interp(-np.log(rate), -self.log_rate, self.log_size)))

    def rate_above(self, size: Floats) -> Floats:
        return self._look_up(self.log_rate, size)

    def moments_below(self, size: Floats) -> tuple[Floats, Floats]:
        return self._look_up(self.log_m1, size), self._look_up(self.log_m2, size)

    def _look_up(self, column: Floats, size: Floats) -> Floats:
        return np.asarray(np.exp(np.interp(np.log(size), self.log_size, column)))


def tails(subordinator: HasDensity) -> Tails:
    log_density = subordinator.log_density()
    rough = _integrate(log_density, _rough_grid(log_density))
    table = _integrate(log_density, _refine(rough))
    wanted = _span(table)
    return Tails(*(column[wanted] for column in table))


def _rough_grid(log_density: LogDensity) -> Floats:
    """Sizes from well below the table to where jumps cease, so that the integrals' ends do not matter."""
    grid = np.arange(-250.0, 700.0, 0.25)
    return grid[: np.count_nonzero(log_density(grid) > _LOG_NEGLIGIBLE) + 1]


def _refine(rough: Tails) -> Floats:
    """Split each panel until all columns are nearly straight on it, and the density nearly level."""
    bend = np.abs(np.diff(rough[1:], n=2)).max(axis=0)
    bend = np.maximum(np.r_[bend[0], bend], np.r_[bend, 2 * bend[-1]])
    # A chord misses a curve by an eighth of its second difference.
    pieces = np.maximum(np.sqrt(bend / (8 * _INTERPOLATION_ERROR)), 2 * np.abs(np.diff(rough.log_density)))
    count = np.r_[0, np.cumsum(np.ceil(np.clip(pieces, 1, 1000)))]
    return np.asarray(np.interp(np.arange(count[-1] + 1), count, rough.log_size))


def _integrate(log_density: LogDensity, grid: Floats) -> Tails:
    """Gauss-Legendre on each panel, and a power law beyond each end."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    half = np.diff(grid) / 2
    inside = grid[:-1] + half * (nodes[:, None] + 1)
    at_edges, at_nodes = log_density(grid), log_density(inside)
    slope = np.diff(at_edges) / (2 * half)

    def panels(power: int) -> Floats:
        values = at_nodes + power * inside
        return np.asarray(values[1] + np.log(half * (weights @ np.exp(values - values[1]))))

    def moment(power: int) -> Floats:
        below = at_edges[0] + power * grid[0] - math.log(power + slope[0])
        return np.logaddexp.accumulate(np.r_[below, panels(power)])

    above = at_edges[-1] - math.log(-slope[-1])
    log_rate = np.logaddexp.accumulate(np.r_[above, panels(0)[::-1]])[::-1]
    return Tails(grid, at_edges, log_rate, moment(1), moment(2))


def _span(table: Tails) -> slice:
    """The rows that cover the promised rates, inside the promised sizes."""
    lowest, highest = _LOG_RATES
    sizes = np.searchsorted(table.log_size, [-math.log(LARGEST_JUMP), math.log(LARGEST_JUMP)])
    rates = np.searchsorted(-table.log_rate, [-highest, -lowest])
    stop = min(sizes[1], rates[1] + 1)
    return slice(min(max(sizes[0], rates[0] - 1), stop - 2), stop)
