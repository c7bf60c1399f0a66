"""Subordinators: increasing pure-jump Lévy processes, which serve a driver as its random clock."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from streamfilter.errors import ParameterError
from streamfilter.levy.gig_density import LogDensity, gig_log_density, tempering
from streamfilter.levy.gig_series import gig_series
from streamfilter.levy.parameters import NON_NEGATIVE, POSITIVE, Floats, Range, check_count, check_fields
from streamfilter.levy.shot_noise import GammaSeries, ShotNoise, TemperedStableSeries
from streamfilter.levy.tails import tails
from streamfilter.levy.truncation import BATCH, LONGEST_INTERVAL, TruncatedSeries


class Subordinator(ABC):
    @abstractmethod
    def log_density(self) -> LogDensity:
        """The Lévy density Q, as the function log x → log(x Q(x))."""

    @abstractmethod
    def _parts(self) -> list[ShotNoise]:
        """Independent rejection series whose union has the density Q, or none if there are none."""

    def series(self) -> TruncatedSeries:
        return TruncatedSeries(tails(self), self._parts())

    def sample(self, dt: float, size: int = 1, seed: int = 0) -> Floats:
        """Independent increments over `dt`: the truncated series plus its Gaussian residual."""
        lengths = np.full(check_count("size", size, 0), Range(0, LONGEST_INTERVAL).check("dt", dt))
        rng = np.random.default_rng(check_count("seed", seed, 0))
        series, increments = self.series(), np.empty(size)
        for first in range(0, size, BATCH):
            jumps, m1, m2 = series.draw(lengths[first : first + BATCH], rng)
            residual = np.maximum(rng.normal(dt * m1, np.sqrt(dt * m2)), 0)
            increments[first : first + BATCH] = residual + np.bincount(*jumps, minlength=len(residual))
        return increments


@dataclass(frozen=True)
class Gamma(Subordinator):
    """Q(x) = c e^(−βx) / x. The increment over Δt has the gamma law with shape cΔt and rate β."""

    c: float
    beta: float

    def __post_init__(self) -> None:
        check_fields(self, c=POSITIVE, beta=POSITIVE)

    def log_density(self) -> LogDensity:
        return lambda log_size: math.log(self.c) - tempering(self.beta, log_size)

    def _parts(self) -> list[ShotNoise]:
        return [GammaSeries(self.c, self.beta)]


@dataclass(frozen=True)
class TemperedStable(Subordinator):
    """Q(x) = c x^(−1−α) e^(−βx). With β = 0 it is the stable subordinator."""

    alpha: float
    c: float
    beta: float

    def __post_init__(self) -> None:
        check_fields(self, alpha=Range(0.001, 0.999), c=POSITIVE, beta=NON_NEGATIVE)

    def log_density(self) -> LogDensity:
        return lambda log_size: math.log(self.c) - self.alpha * log_size - tempering(self.beta, log_size)

    def _parts(self) -> list[ShotNoise]:
        return [TemperedStableSeries(self.alpha, self.c, self.beta)]


@dataclass(frozen=True)
class GIG(Subordinator):
    """The generalised inverse Gaussian process.

    Its increment over unit time has a density proportional to x^(λ−1) exp(−(δ²/x + γ²x)/2).
    δ may be zero if λ > 0 (the gamma law), and γ may be zero if λ < 0 (the inverse gamma law).
    """

    lam: float
    delta: float
    gamma: float

    def __post_init__(self) -> None:
        check_fields(self, lam=Range(-1000, 1000), delta=NON_NEGATIVE, gamma=NON_NEGATIVE)
        if self.delta == 0 and self.lam < POSITIVE.low:
            raise ParameterError(f"delta must be above 0 unless lam > 0, and lam is {self.lam:g}")
        if self.gamma == 0 and self.lam > -0.01:
            raise ParameterError(f"gamma must be above 0 unless lam <= -0.01, and lam is {self.lam:g}")

    def log_density(self) -> LogDensity:
        if self.delta == 0:
            return lambda log_size: math.log(self.lam) - tempering(self.gamma**2 / 2, log_size)
        return gig_log_density(self.lam, self.delta, self.gamma)

    def _parts(self) -> list[ShotNoise]:
        return gig_series(self.lam, self.delta, self.gamma)
