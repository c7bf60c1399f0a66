"""The jumps of a GIG process by rejection: Algorithms 3 and 4 of the paper.

With ν = |λ|, the Lévy density is the marginal in x of

    Q(x, z) = 2 e^(−xγ²/2) e^(−z²x/(2δ²)) / (π² x z |H_ν(z)|²),

and z|H_ν(z)|² is at least h (z/z₁)^(1−2ν) below a corner z₁, and at least h above it. Each bound gives
a process that can be drawn and then thinned: N₁ for z < z₁, and N₂ for the rest.

The paper prints the case ν > ½, where h = 2/π. The same steps hold for ν < ½ with h = z₁|H_ν(z₁)|².
It writes for unit time and λ < 0. Over Δt every rate is multiplied by Δt, and λ > 0 adds a gamma process.
Where there is no envelope, or thinning would keep too little, the caller inverts the tabulated tail instead.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import erfc, erfcinv, erfcx, gammainc, gammaincinv, hankel1

from streamfilter.levy.parameters import Floats
from streamfilter.levy.shot_noise import Band, GammaSeries, Points, ShotNoise, TemperedStableSeries, union

_ORDERS = 0.01, 30.0  # outside these ν, the powers z^(2ν) and their inverses leave float64


def _log_modulus(nu: float, z: Floats) -> Floats:
    """log(z |H_ν(z)|²). Most z are large, where three terms of the expansion in 1/z² are exact to 1e-9."""
    mu, far = 4 * nu**2, 30 * (1 + nu)
    step = 1 / (8 * np.maximum(z, far) ** 2)
    result = np.log(2 / np.pi * (1 + (mu - 1) * step * (1 + 1.5 * (mu - 9) * step)))
    near = np.maximum(z[z < far], 1e-300)
    exact = np.log(np.abs(hankel1(nu, near)))
    at_zero = math.lgamma(nu) - math.log(np.pi) + nu * np.log(2 / near)
    result[z < far] = np.log(near) + 2 * np.where(np.isfinite(exact), exact, at_zero)
    return np.asarray(result)


@dataclass(frozen=True)
class _Bound:
    nu: float
    delta: float
    gamma: float
    z1: float
    h: float

    @property
    def k(self) -> float:
        return self.z1**2 / (2 * self.delta**2)


class N1(_Bound):
    """Algorithm 3: the jumps whose mark z is below z₁."""

    def _envelopes(self) -> tuple[GammaSeries, GammaSeries]:
        a1 = self.z1 / (np.pi**2 * self.h * self.nu * (1 + self.nu))
        return GammaSeries(a1, self.gamma**2 / 2), GammaSeries(self.nu * a1, self.gamma**2 / 2 + self.k)

    def candidates(self, size: Floats) -> Floats:
        first, second = self._envelopes()
        return first.candidates(size) + second.candidates(size)

    def draw(self, band: Band, rng: Generator) -> Points:
        nu = self.nu
        points = union([envelope.draw(band, rng) for envelope in self._envelopes()])
        y = self._scaled(points.size)
        lower_gamma = math.gamma(nu) * gammainc(nu, y)
        points = points.thin(nu * (1 + nu) * lower_gamma * y**-nu / (1 + nu * np.exp(-y)), rng)
        z = self._marks(points.size, rng)
        log_bound = math.log(self.h) + (1 - 2 * nu) * np.log(z / self.z1)
        return points.thin(np.exp(log_bound - _log_modulus(nu, z)), rng)

    def _scaled(self, x: Floats) -> Floats:
        """y = z₁²x/(2δ²). Both its uses have reached their limits at the floor, where y^ν still fits."""
        return np.maximum(self.k * x, 1e-7)

    def _marks(self, x: Floats, rng: Generator) -> Floats:
        """z² ~ Gamma(ν, rate x/(2δ²)) below z₁²."""
        y, u = self._scaled(x), 1 - rng.random(len(x))
        share = gammaincinv(self.nu, u * gammainc(self.nu, y)) / y
        return np.asarray(self.z1 * np.sqrt(np.clip(share, 1e-300, 1)))


class N2(_Bound):
    """Algorithm 4: the jumps whose mark z is above z₁."""

    def _envelope(self) -> TemperedStableSeries:
        c = self.delta * math.sqrt(2 * np.pi) / (np.pi**2 * self.h)
        return TemperedStableSeries(0.5, c, self.k + self.gamma**2 / 2)

    def candidates(self, size: Floats) -> Floats:
        return self._envelope().candidates(size)

    def draw(self, band: Band, rng: Generator) -> Points:
        points = self._envelope().draw(band, rng)
        # Γ(½, y) / (√π e^(−y)) is erfcx(√y).
        points = points.thin(erfcx(np.sqrt(self.k * points.size)), rng)
        z = self._marks(points.size, rng)
        return points.thin(self.h * np.exp(-_log_modulus(self.nu, z)), rng)

    def _marks(self, x: Floats, rng: Generator) -> Floats:
        """z² ~ Gamma(½, rate x/(2δ²)) above z₁²."""
        tail = (1 - rng.random(len(x))) * erfc(np.sqrt(self.k * x))
        return np.asarray(self.delta * np.sqrt(2 / x) * erfcinv(tail))


def gig_series(lam: float, delta: float, gamma: float) -> list[ShotNoise]:
    """Independent series whose union is the GIG process. Empty where no envelope is known to work."""
    nu = abs(lam)
    extra: list[ShotNoise] = [GammaSeries(lam, gamma**2 / 2)] if lam > 0 else []
    if delta == 0:
        return extra
    if not _ORDERS[0] <= nu <= _ORDERS[1]:
        return []
    # The paper's z₁ is singular at ν = ½, and N₁ needs γ > 0. With z₁ = 0, N₂ alone covers every z.
    if abs(nu - 0.5) < 1e-9 or (gamma == 0 and nu > 0.5):
        return [N2(nu, delta, gamma, z1=0.0, h=2 / np.pi), *extra]
    if gamma == 0:
        return []
    z1 = 2 * math.exp((math.log(np.pi) - 2 * math.lgamma(nu)) / (1 - 2 * nu))
    h = 2 / np.pi if nu > 0.5 else z1 * abs(hankel1(nu, z1)) ** 2
    return [N1(nu, delta, gamma, z1, h), N2(nu, delta, gamma, z1, h), *extra]
