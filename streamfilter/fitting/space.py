"""The coordinates that a fit searches in.

They have no units, so one start and one set of bounds serve any price and time scale, and they are chosen
so that moving one leaves the best values of the others nearly where they were:

    theta       log(|θ| τ), where τ is the usual gap between ticks
    sigma_eps   log(σ_ε / r), where r is how far a tick usually lies from the line through its neighbours
    sigma_w     log(m / r), where m is how far the driver usually moves the price within τ
    lam, gamma  those that the driver's family leaves free
    mu_w        the driver's usual drift within τ, over its usual spread; only in a fit with skew
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamfilter.errors import TickError
from streamfilter.fitting.families import Family, usual_clock
from streamfilter.levy.parameters import Floats
from streamfilter.models.langevin import Langevin

FEWEST_TICKS, _FEWEST_MOVES = 50, 20
_FLOAT_NOISE = 1e-12  # of the price: a smaller change is an artefact of arithmetic


@dataclass(frozen=True)
class Space:
    gap: float  # τ, in seconds
    roughness: float  # r, in price units
    step: float  # the smallest change of price
    span: float  # seconds from the first tick to the last
    family: Family
    skew: bool

    @classmethod
    def of(cls, times: Floats, prices: Floats, family: Family, skew: bool) -> Self:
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
        step = float(moves.min()) * on_grid
        return cls(float(gap), float(np.median(bends)), step, float(gaps.sum()), family, skew)

    @property
    def names(self) -> tuple[str, ...]:
        shape = [coordinate.name for coordinate in self.family.coordinates]
        return ("theta", "sigma_eps", "sigma_w", *shape, *["mu_w"] * self.skew)

    @property
    def bounds(self) -> Floats:
        """A row of lower bounds and a row of upper ones."""
        # Where prices repeat, the likelihood grows without limit as σ_ε falls below their rounding error.
        least_noise = max(self.step / math.sqrt(12) / self.roughness, 1e-3)
        ranges = [
            np.log([self.gap / self.span / 10, 1e3]),
            np.log([least_noise, 1e3 * max(least_noise, 1)]),
            np.log([1e-7, 1e4]),
            *(coordinate.bounds(self.gap) for coordinate in self.family.coordinates),
            (-3, 3),
        ]
        return np.array(ranges[: len(self.names)]).T

    def point(self, decay: float, noise: float, move: float, shape: tuple[float, ...]) -> Floats:
        """The nearest point in bounds with this |θ|τ, σ_ε/r, m/r and family's coordinates, and no skew."""
        point = np.array([*np.log([decay, noise, move]), *shape, 0.0])
        return np.asarray(np.clip(point[: len(self.names)], *self.bounds))

    def model(self, point: Floats) -> Langevin:
        decay, noise, move = np.exp(point[:3])
        unit = self.family.driver(self.gap, *point[3 : 3 + len(self.family.coordinates)])
        clock = usual_clock(unit.subordinator, self.gap)
        reach = self.gap / math.sqrt(3 + decay**2)  # how far a unit kick within τ moves the price, roughly
        spread = move * self.roughness / reach
        drift = point[-1] * spread if self.skew else 0.0
        driver = replace(unit, mu_w=drift / clock, sigma_w=spread / math.sqrt(clock))
        return Langevin(-decay / self.gap, driver, noise * self.roughness)


def parameter(model: Langevin, name: str) -> float:
    """A model's value, by the name of its coordinate."""
    return float(getattr(model if name in ("theta", "sigma_eps") else model.driver, name))


def _sizes(changes: Floats, prices: Floats) -> Floats:
    sizes = np.abs(changes)
    return np.asarray(sizes[sizes > _FLOAT_NOISE * np.median(np.abs(prices))])


def _bends(gaps: Floats, prices: Floats) -> Floats:
    """Each price less the line through its neighbours, which a steady trend does not affect."""
    prices, gaps = prices[np.r_[True, gaps > 0]], gaps[gaps > 0]  # one tick for each time
    share = gaps[:-1] / (gaps[:-1] + gaps[1:])
    return np.asarray(prices[1:-1] - prices[:-2] - share * (prices[2:] - prices[:-2]))
