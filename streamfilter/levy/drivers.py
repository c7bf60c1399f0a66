"""Drivers: the noise W(t) of a model.

Each is a Brownian motion with drift μ_W and scale σ_W, run on a subordinator's clock, so that a jump Z
of the clock moves W by μ_W Z + σ_W √Z N(0, 1). Plain Brownian motion keeps ordinary time.
"""

import math
from dataclasses import dataclass

from streamfilter.errors import ParameterError
from streamfilter.levy.parameters import POSITIVE, SIGNED, Range, check_fields
from streamfilter.levy.subordinators import GIG, Subordinator


@dataclass(frozen=True)
class GH:
    """The generalised hyperbolic process: its clock is GIG(lam, delta, gamma). `mu_w` skews it."""

    lam: float
    delta: float
    gamma: float
    mu_w: float = 0.0
    sigma_w: float = 1.0

    def __post_init__(self) -> None:
        clock = self.subordinator
        for name in ("lam", "delta", "gamma"):
            object.__setattr__(self, name, getattr(clock, name))
        check_fields(self, mu_w=SIGNED, sigma_w=POSITIVE)

    @property
    def subordinator(self) -> GIG:
        return GIG(self.lam, self.delta, self.gamma)

    @classmethod
    def normal_inverse_gaussian(
        cls, delta: float, gamma: float, mu_w: float = 0.0, sigma_w: float = 1.0
    ) -> "GH":
        """λ = −½."""
        return cls(-0.5, delta, gamma, mu_w, sigma_w)

    @classmethod
    def variance_gamma(cls, lam: float, gamma: float, mu_w: float = 0.0, sigma_w: float = 1.0) -> "GH":
        """δ = 0, with λ > 0."""
        return cls(Range(POSITIVE.low, 1000).check("lam", lam), 0.0, gamma, mu_w, sigma_w)

    @classmethod
    def student_t(cls, df: float, mu_w: float = 0.0, sigma_w: float = 1.0) -> "GH":
        """λ = −df/2, δ = √df, γ = 0. Without skew, W(1)/σ_W is Student's t with `df` degrees of freedom."""
        df = Range(0.02, 2000).check("df", df)
        return cls(-df / 2, math.sqrt(df), 0.0, mu_w, sigma_w)

    @classmethod
    def hyperbolic(cls, delta: float, gamma: float, mu_w: float = 0.0, sigma_w: float = 1.0) -> "GH":
        """λ = 1."""
        return cls(1.0, delta, gamma, mu_w, sigma_w)


@dataclass(frozen=True)
class NormalVarianceMean:
    """The normal variance-mean mixture over any subordinator."""

    subordinator: Subordinator
    mu_w: float = 0.0
    sigma_w: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.subordinator, Subordinator):
            raise ParameterError(
                f"subordinator must be a GIG, a Gamma or a TemperedStable, not {self.subordinator!r}"
            )
        check_fields(self, mu_w=SIGNED, sigma_w=POSITIVE)


@dataclass(frozen=True)
class Brownian:
    """Brownian motion with drift `mu_w` and variance `sigma_w`² per unit time: no jumps."""

    mu_w: float = 0.0
    sigma_w: float = 1.0

    def __post_init__(self) -> None:
        check_fields(self, mu_w=SIGNED, sigma_w=POSITIVE)

    @property
    def subordinator(self) -> None:
        return None


Driver = GH | NormalVarianceMean | Brownian


def check_driver(driver: object) -> None:
    if not isinstance(driver, Driver):
        raise ParameterError(f"driver must be a GH, a NormalVarianceMean or a Brownian, not {driver!r}")
