"""The law of a model's step given its driver's jumps: steps 1 and 2 of Algorithm 5.

Given the clock's jumps Zᵢ at ages uᵢ, and with f(u) = e^(Au) L, the step is Gaussian:

    x(t) ~ N(F x(s) + m, S),    m = μ_W Σ f(uᵢ) Zᵢ,    S = σ_W² Σ f(uᵢ) f(uᵢ)ᵀ Zᵢ.

The jumps below the cut act as a Brownian motion with drift μ_W M₁ and variance σ_W² M₁ + μ_W² M₂ per
unit time, which adds to m and S. A Brownian driver is all residual, with M₁ = 1 and M₂ = 0.

After a long gap, a decaying state depends only on the gap's last moments, whose jumps would all be
below a cut set for the whole gap. So a gap is split by age, and each piece gets a cut of its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamfilter.errors import ParameterError
from streamfilter.levy.parameters import Floats, Integers
from streamfilter.levy.shot_noise import Points, union
from streamfilter.levy.tails import Tails
from streamfilter.levy.truncation import BATCH, LONGEST_INTERVAL, Truncated
from streamfilter.models.dynamics import Model
from streamfilter.models.state import matvec

_PIECE_RATIO = 4.0  # of each piece's greatest age to its least; the first spans this many decay times


class Jumps(NamedTuple):
    """The clock's jumps above the cut, in order of time."""

    times: Floats
    sizes: Floats
    columns: Integers  # the column of L that each one drives


class Kicks(NamedTuple):
    """Jumps of the clock, in the order of their intervals."""

    interval: Integers
    column: Integers  # of L
    age: Floats  # at the interval's end
    size: Floats

    def jumps(self, ends: Floats) -> list[Jumps]:
        """The jumps of each interval, given the times at which the intervals end."""
        order = np.lexsort((-self.age, self.interval))
        groups = np.split(order, np.searchsorted(self.interval, np.arange(1, len(ends))))
        return [
            Jumps(end - self.age[rows], self.size[rows], self.column[rows])
            for end, rows in zip(ends, groups, strict=True)
        ]


class Steps(NamedTuple):
    """F, m and S for each of n intervals, and the jumps behind them."""

    transition: Floats  # (n, D, D)
    mean: Floats  # (n, D)
    cov: Floats  # (n, D, D)
    kicks: Kicks


class Pieces(NamedTuple):
    """Ranges of age, one set for each interval and column of L, in the order of their intervals."""

    interval: Integers
    column: Integers
    youngest: Floats
    length: Floats


class StepSampler:
    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            raise ParameterError(f"model must be a Langevin or a LinearSDE, not {model!r}")
        a, loading, _ = model.matrices()
        clock = model.driver.subordinator
        self._model = model
        self._columns = loading.shape[1]
        self._series = None if clock is None else clock.series()
        self._decay = 0.0 if clock is None else float(np.abs(np.linalg.eigvals(a).real).max())

    def tails(self, longest: float) -> Tails | None:
        """The clock's table, if it has jumps. Raises ParameterError if it cannot serve so long a gap."""
        _check_gap(longest)
        return None if self._series is None else self._series.tails(longest)

    def draw(self, dt: Floats, rng: Generator) -> Iterator[Steps]:
        """Independent steps over each of `dt`, in order, in batches of bounded size."""
        _check_gap(float(dt.max(initial=0)))
        first = 0
        while first < len(dt):
            pieces = np.cumsum(self._piece_counts(dt[first : first + BATCH]) * self._columns)
            batch = dt[first : first + max(1, int(np.count_nonzero(pieces <= BATCH)))]
            with np.errstate(over="ignore", invalid="ignore"):
                steps = self._draw_batch(batch, rng)
            yield steps
            first += len(batch)

    def _piece_counts(self, dt: Floats) -> Integers:
        decays = np.maximum(dt * self._decay, 2.0)
        return np.asarray(np.ceil(np.log(decays) / np.log(_PIECE_RATIO)), dtype=np.int64)

    def split(self, dt: Floats) -> Pieces:
        counts = self._piece_counts(dt)
        interval = np.repeat(np.arange(len(dt)), counts)
        older = np.cumsum(counts)[interval] - 1 - np.arange(len(interval))  # pieces older than this one
        oldest = dt[interval] / _PIECE_RATIO**older
        youngest = np.where(older == counts[interval] - 1, 0.0, oldest / _PIECE_RATIO)
        row, column = np.divmod(np.arange(len(interval) * self._columns), self._columns)
        return Pieces(interval[row], column, youngest[row], (oldest - youngest)[row])

    def _draw_batch(self, dt: Floats, rng: Generator) -> Steps:
        pieces = self.split(dt)
        if self._series is None:
            drawn = Truncated(union([]), np.ones_like(pieces.length), np.zeros_like(pieces.length))
        else:
            drawn = self._series.draw(pieces.length, rng)
        order = np.argsort(drawn.jumps.interval, kind="stable")
        jumps = Points(drawn.jumps.interval[order], drawn.jumps.size[order])
        return self.given(dt, pieces, drawn._replace(jumps=jumps), rng.random(len(order)))

    def given(self, dt: Floats, pieces: Pieces, drawn: Truncated, share: Floats) -> Steps:
        """The steps with these jumps, listed interval by interval. Each lies a `share` into its piece."""
        piece, size = drawn.jumps
        age = pieces.youngest[piece] + pieces.length[piece] * share
        kicks = Kicks(pieces.interval[piece], pieces.column[piece], age, size)
        jump_mean, jump_cov = self._jump_moments(kicks, len(dt))
        rest_mean, rest_cov = self._residual_moments(pieces, drawn, len(dt))
        steps = Steps(self._model.flow(dt).transition, jump_mean + rest_mean, jump_cov + rest_cov, kicks)
        check_finite(steps.transition, steps.mean, steps.cov)
        return steps

    def _jump_moments(self, kicks: Kicks, count: int) -> tuple[Floats, Floats]:
        driver = self._model.driver
        f = self._model.response(kicks.age)[np.arange(len(kicks.age)), :, kicks.column]
        moved = f * kicks.size[:, None]
        mean = driver.mu_w * _sum_by(kicks.interval, moved, count)
        return mean, driver.sigma_w**2 * _sum_by(kicks.interval, moved[:, :, None] * f[:, None, :], count)

    def _residual_moments(self, pieces: Pieces, drawn: Truncated, count: int) -> tuple[Floats, Floats]:
        driver = self._model.driver
        own = np.arange(len(pieces.column)), pieces.column
        within, since = self._model.flow(pieces.length), self._model.flow(pieces.youngest).transition
        drift = driver.mu_w * drawn.m1
        variance = driver.sigma_w**2 * drawn.m1 + driver.mu_w**2 * drawn.m2
        mean = drift[:, None] * matvec(since, within.drift[own])
        cov = variance[:, None, None] * (since @ within.diffusion[own] @ since.mT)
        return _sum_by(pieces.interval, mean, count), _sum_by(pieces.interval, cov, count)


def _check_gap(longest: float) -> None:
    if longest > LONGEST_INTERVAL:
        raise ParameterError(f"times must be at most {LONGEST_INTERVAL:g} apart, not {longest:g}")


def _sum_by(interval: Integers, values: Floats, count: int) -> Floats:
    """Sum the rows of each interval. `interval` is sorted."""
    total = np.zeros((count, *values.shape[1:]))
    starts = np.flatnonzero(np.diff(interval, prepend=-1))
    total[interval[starts]] = np.add.reduceat(values, starts)
    return total


def check_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ParameterError(
            "the state overflows float64: shorten the times, or use an A with no growing mode"
        )
