"""The Lévy density of the generalised inverse Gaussian process.

With ν = |λ| and s = x/(2δ²), the paper gives

    x Q(x) = e^(−γ²x/2) (g(s) + max(λ, 0)),    g(s) = ∫ 2 e^(−sz²) / (π² z |H_ν(z)|²) dz.

The phase of the Hankel function H_ν grows at the rate 2/(π z |H_ν(z)|²). Call its growth since
z = 0 πW(z). Integrating by parts,

    g(s) = ∫ W(√(u/s)) u e^(−u) d log u.

This is a convolution in log s, so one pass gives g at every size. Its kernel dies fast on both
sides, even at ν = 0, where the paper's integrand decays only as 1/(z log² z).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import jv, yv

from streamfilter.levy.parameters import Floats

LogDensity = Callable[[Floats], Floats]
"""log x → log(x Q(x)): the log of the rate of jumps per unit time and per unit of log size."""

_STEP = 0.05  # in log s
_NEGLIGIBLE = 1e-200


def _hankel_phase(nu: float, z: Floats) -> Floats:
    """W(z). Debye's approximation counts the whole turns, and far out it is exact to rounding."""
    beyond = np.maximum(z, nu)
    phase = np.sqrt(beyond - nu) * np.sqrt(beyond + nu) - nu * np.arccos(nu / beyond) + np.pi / 4
    near = z < 1e4 + 10 * nu
    angle = np.arctan2(jv(nu, z[near]), -yv(nu, z[near]))
    phase[near] = angle + 2 * np.pi * np.round((phase[near] - angle) / (2 * np.pi))
    return np.asarray(phase / np.pi)


def _log_g(nu: float, log_s: Floats) -> Floats:
    """log g on a grid of spacing _STEP."""
    log_u = np.arange(-18.0, math.log(40 + 3 * min(nu, 200)), _STEP)
    kernel = _STEP * np.exp(log_u - np.exp(log_u))
    log_z2 = log_u[-1] - log_s[0] - _STEP * np.arange(len(log_s) + len(log_u) - 1)
    phase = np.maximum(_hankel_phase(nu, np.exp(log_z2 / 2)), _NEGLIGIBLE)
    return np.asarray(np.log(np.convolve(phase, kernel, mode="valid")))


def _cubic(values: Floats, position: Floats) -> Floats:
    """Lagrange interpolation at fractional indices, continued as a straight line past the last."""
    inside = np.minimum(position, len(values) - 2)
    index = np.clip(inside.astype(np.int64), 1, len(values) - 3)
    t = inside - index
    outer = t * (t - 1) * ((t + 1) * values[index + 2] - (t - 2) * values[index - 1]) / 6
    inner = (t + 1) * (t - 2) * ((t - 1) * values[index] - t * values[index + 1]) / 2
    return np.asarray(outer + inner + (position - inside) * (values[-1] - values[-2]))


def gig_log_density(lam: float, delta: float, gamma: float) -> LogDensity:
    """The density for δ > 0."""
    nu, log_unit = abs(lam), math.log(2 * delta**2)
    # Below the first point g is its limit 1/(2√(πs)); above the last it is a power of s, or tempered away.
    first = -50.0 - 2 * math.log1p(nu)
    last = min(30 / max(nu, 0.03) + 15, 700.0)
    if gamma > 0:
        last = min(last, max(math.log(1000 / (delta * gamma) ** 2), 0.0))
    log_g = _log_g(nu, np.arange(first, last, _STEP))

    def log_density(log_size: Floats) -> Floats:
        above_first = log_size - log_unit - first
        total = _cubic(log_g, np.maximum(above_first, 0) / _STEP) - np.minimum(above_first, 0) / 2
        if lam > 0:
            total = np.logaddexp(total, math.log(lam))
        return total - tempering(gamma**2 / 2, log_size)

    return log_density


def tempering(beta: float, log_size: Floats) -> Floats:
    """βx, held finite where it would overflow."""
    if beta == 0:
        return np.zeros_like(log_size)
    return np.exp(np.minimum(log_size + math.log(beta), 500.0))
