"""The coordinates that a fit searches in.

They have no units, so one start and one set of bounds serve any price and time scale, and they are chosen
so that moving one leaves the best values of the others nearly where they were:

    theta       log(|θ| τ), where τ is the usual gap between ticks
    sigma_eps   log(σ_ε / r), where r is how far a tick usually lies from the line through its neighbours
    sigma_w     log(m / r), where m is how far the driver usually moves the price within τ
    lam         asinh λ
    gamma       log(γ τ): below 0 the tails are heavy over one gap, and far above it they are Gaussian
    mu_w        the driver's usual drift within τ, over its usual spread; only in a fit with skew

(δ, γ, μ_W, σ_W) and (cδ, γ/c, μ_W/c², σ_W/c) are the same process, so δ is held at 1.
"""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamfilter.errors import TickError
from streamfilter.levy.drivers import GH
from streamfilter.levy.parameters import Floats
from streamfilter.levy.subordinators import GIG
from streamfilter.levy.tails import tails
from streamfilter.models.langevin import Langevin

NAMES = ("theta", "sigma_eps", "sigma_w", "lam", "gamma", "mu_w")

FEWEST_TICKS, _FEWEST_MOVES = 50, 20
_FLOAT_NOISE = 1e-12  # of the price: a smaller change is an artefact of arithmetic


@dataclass(frozen=True)
class Space:
    gap: float  # τ, in seconds
    roughness: float  # r, in price units
    step: float  # the smallest change of price
    span: float  # seconds from the first tick to the last
    skew: bool

    @classmethod
    def of(cls, times: Floats, prices: Floats, skew: bool) -> Self:
        """Raises TickError if the ticks cannot tell a scale of time and of price."""
        if len(times) < FEWEST_TICKS:
            raise TickError(f"a fit needs at least {FEWEST_TICKS} ticks, and there are {len(times)}")
        gaps = np.diff(np.maximum.accumulate(times))
        moves = _sizes(np.diff(prices), prices)
        for what, count in (("price changes", len(moves)), ("time advances", np.count_nonzero(gaps))):
            if count < _FEWEST_MOVES:
                raise TickError(
                    f"the {what} {count} times in {len(times):,} ticks, and a fit needs {_FEWEST_MOVES}"
                )
        bends = _sizes(_bends(gaps, prices), prices)
        if len(bends) == 0:
            raise TickError("the prices lie on a straight line, so there is no noise to fit")
        positive = gaps[gaps > 0]
        gap = np.minimum(positive, np.quantile(positive, 0.95)).mean()  # a weekend counts as a lull
        # Only a price on a grid ever repeats a change, or fails to change.
        on_grid = len(np.unique(np.round(moves / moves.min(), 3))) < 0.9 * len(gaps)
        return cls(float(gap), float(np.median(bends)), float(moves.min()) * on_grid, float(gaps.sum()), skew)

    @property
    def names(self) -> tuple[str, ...]:
        return NAMES if self.skew else NAMES[:-1]

    @property
    def bounds(self) -> Floats:
        """A row of lower bounds and a row of upper ones."""
        # Where prices repeat, the likelihood grows without limit as σ_ε falls below their rounding error.
        least_noise = max(self.step / math.sqrt(12) / self.roughness, 1e-3)
        ranges = [
            np.log([self.gap / self.span / 10, 1e3]),
            np.log([least_noise, 1e3 * max(least_noise, 1)]),
            np.log([1e-7, 1e4]),
            np.arcsinh([-10, 10]),
            np.log([1e-5, 1e3]),
            (-3, 3),
        ]
        return np.array(ranges[: len(self.names)]).T

    def point(self, decay: float, noise: float, move: float, lam: float, tempering: float) -> Floats:
        """The nearest point in bounds with these values of |θ|τ, σ_ε/r, m/r, λ and γτ, and no skew."""
        point = np.array([*np.log([decay, noise, move]), math.asinh(lam), math.log(tempering), 0.0])
        return np.asarray(np.clip(point[: len(self.names)], *self.bounds))

    def model(self, point: Floats) -> Langevin:
        decay, noise, move = np.exp(point[:3])
        lam, gamma = math.sinh(point[3]), math.exp(point[4]) / self.gap
        clock = _usual_clock(lam, gamma, self.gap)
        reach = self.gap / math.sqrt(3 + decay**2)  # how far a unit kick within τ moves the price, roughly
        spread = move * self.roughness / reach
        drift = point[5] * spread if self.skew else 0.0
        driver = GH(lam, 1.0, gamma, drift / clock, spread / math.sqrt(clock))
        return Langevin(-decay / self.gap, driver, noise * self.roughness)


def parameters(model: Langevin) -> dict[str, float]:
    """A model's values by the names of the coordinates."""
    return {name: getattr(model if name in ("theta", "sigma_eps") else model.driver, name) for name in NAMES}


def _sizes(changes: Floats, prices: Floats) -> Floats:
    sizes = np.abs(changes)
    return np.asarray(sizes[sizes > _FLOAT_NOISE * np.median(np.abs(prices))])


def _bends(gaps: Floats, prices: Floats) -> Floats:
    """Each price less the line through its neighbours, which a steady trend does not affect."""
    prices, gaps = prices[np.r_[True, gaps > 0]], gaps[gaps > 0]  # one tick for each time
    share = gaps[:-1] / (gaps[:-1] + gaps[1:])
    return np.asarray(prices[1:-1] - prices[:-2] - share * (prices[2:] - prices[:-2]))


@functools.lru_cache(maxsize=64)
def _usual_clock(lam: float, gamma: float, gap: float) -> float:
    """The clock's usual advance in a gap: a once-a-gap jump and all smaller ones. The mean may be ∞."""
    table = tails(GIG(lam, 1.0, gamma))
    size = table.size_at(np.array(1 / gap))
    return float(size + gap * table.moments_below(size)[0])
