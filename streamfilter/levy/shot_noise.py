"""Shot-noise series: Algorithms 1 and 2 of the paper, and the inverse of a tabulated tail.

A series maps the epochs Γᵢ of a unit Poisson process to candidate jumps of decreasing size, and keeps
some of them. Here it serves many intervals at once, and one band of sizes at a time. Bands are
independent, so the caller can go on to smaller jumps until it has enough. The paper writes for unit
time: over Δt, its Γᵢ becomes Γᵢ/Δt.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from streamfilter.levy.parameters import Floats, Integers
from streamfilter.levy.tails import LARGEST_JUMP, Tails


class Points(NamedTuple):
    """Jump sizes, each with the index of the interval in which it fell."""

    interval: Integers
    size: Floats

    def thin(self, probability: Floats, rng: Generator) -> "Points":
        kept = rng.random(len(self.size)) < probability
        return Points(self.interval[kept], self.size[kept])


def union(parts: list[Points]) -> Points:
    interval = np.concatenate([np.empty(0, np.int64), *(part.interval for part in parts)])
    return Points(interval, np.concatenate([np.empty(0), *(part.size for part in parts)]))


class Band(NamedTuple):
    """For each of some intervals, its index and length, and the range of jump sizes to draw."""

    interval: Integers
    dt: Floats
    upper: Floats
    lower: Floats

    def epochs(self, series: "ShotNoise", rng: Generator) -> tuple[Integers, Floats]:
        """The Γᵢ/Δt that `series` maps into the band: a Poisson number of them, spread uniformly."""
        first, last = series.candidates(self.upper), series.candidates(self.lower)
        width = np.maximum(last - first, 0)
        row = np.repeat(np.arange(len(self.dt)), rng.poisson(width * self.dt))
        return self.interval[row], last[row] - width[row] * rng.random(len(row))


class ShotNoise(Protocol):
    def candidates(self, size: Floats) -> Floats:
        """The rate of candidates larger than `size`, before any is rejected."""

    def draw(self, band: Band, rng: Generator) -> Points: ...


@dataclass(frozen=True)
class TemperedStableSeries:
    """Algorithm 1: the jumps of Q(x) = c x^(−1−α) e^(−βx)."""

    alpha: float
    c: float
    beta: float

    def candidates(self, size: Floats) -> Floats:
        return self.c / self.alpha * size**-self.alpha

    def draw(self, band: Band, rng: Generator) -> Points:
        interval, epoch = band.epochs(self, rng)
        with np.errstate(over="ignore"):
            x = np.minimum((self.alpha * epoch / self.c) ** (-1 / self.alpha), LARGEST_JUMP)
        return Points(interval, x).thin(np.exp(-self.beta * x), rng)


@dataclass(frozen=True)
class GammaSeries:
    """Algorithm 2: the jumps of Q(x) = c e^(−βx) / x."""

    c: float
    beta: float

    def candidates(self, size: Floats) -> Floats:
        return self.c * np.log1p(1 / (self.beta * size))

    def draw(self, band: Band, rng: Generator) -> Points:
        interval, epoch = band.epochs(self, rng)
        x = 1 / (self.beta * np.expm1(epoch / self.c))
        return Points(interval, x).thin((1 + self.beta * x) * np.exp(-self.beta * x), rng)


@dataclass(frozen=True)
class InverseTailSeries:
    """xᵢ = U⁻¹(Γᵢ/Δt), for any subordinator. It rejects nothing."""

    table: Tails

    def candidates(self, size: Floats) -> Floats:
        return np.where(np.isinf(size), 0.0, self.table.rate_above(size))

    def draw(self, band: Band, rng: Generator) -> Points:
        interval, epoch = band.epochs(self, rng)
        return Points(interval, self.table.size_at(epoch))
