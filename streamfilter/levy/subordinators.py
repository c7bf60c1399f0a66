"""Subordinators: increasing pure-jump Lévy processes, which serve a driver as its random clock."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from streamfilter.errors import ParameterError
from streamfilter.levy.gig_density import LogDensity, gig_log_density, tempering
from streamfilter.levy.parameters import NON_NEGATIVE, POSITIVE, Range, check_fields


class Subordinator(ABC):
    @abstractmethod
    def log_density(self) -> LogDensity:
        """The Lévy density Q, as the function log x → log(x Q(x))."""


@dataclass(frozen=True)
class Gamma(Subordinator):
    """Q(x) = c e^(−βx) / x. The increment over Δt has the gamma law with shape cΔt and rate β."""

    c: float
    beta: float

    def __post_init__(self) -> None:
        check_fields(self, c=POSITIVE, beta=POSITIVE)

    def log_density(self) -> LogDensity:
        return lambda log_size: math.log(self.c) - tempering(self.beta, log_size)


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
