"""The families of driver that a fit can be held within, and the coordinates of their tails.

With τ the usual gap between ticks, the coordinates are:

    lam     asinh λ; for variance gamma log(λτ), which is about how many jumps matter in a gap
    gamma   log(γτ): below 0 the tails are heavy over one gap, and far above it they are Gaussian

(δ, γ, μ_W, σ_W) and (cδ, γ/c, μ_W/c², σ_W/c) are the same process, so each family fixes that scale.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from streamfilter.errors import ParameterError
from streamfilter.levy.drivers import GH, Brownian
from streamfilter.levy.subordinators import GIG
from streamfilter.levy.tails import tails

FamilyName = Literal["gh", "student_t", "normal_inverse_gaussian", "variance_gamma", "brownian"]

_GAUSSIAN = "the driver is as good as Gaussian"
_MOST_LAM = 900.0  # GIG takes 1,000, and standard errors look a step beyond the bound


class Coordinate(NamedTuple):
    name: str
    bounds: Callable[[float], tuple[float, float]]  # given τ
    at_bounds: tuple[str | None, str | None]  # what it means to end at the lower one, and at the upper


@dataclass(frozen=True)
class Family:
    coordinates: tuple[Coordinate, ...]
    starts: tuple[tuple[float, ...], ...]
    driver: Callable[..., GH | Brownian]  # given τ and the coordinates; it has no skew, and unit scale
    held: str


def _gamma_bounds(gap: float) -> tuple[float, float]:
    most = min(1e3, _MOST_LAM * gap)
    return math.log(min(1e-3, most / 1e3)), math.log(most)


def _variance_gamma(gap: float, log_rate: float) -> GH:
    lam = math.exp(log_rate) / gap
    return GH.variance_gamma(lam, math.sqrt(2 * lam))


_LAM = Coordinate("lam", lambda gap: tuple(np.arcsinh([-10, 10])), (_GAUSSIAN, None))
_GAMMA = Coordinate(
    "gamma",
    lambda gap: tuple(np.log([1e-5, 1e3])),
    ("nothing limits the size of jumps, and any smaller value fits as well", _GAUSSIAN),
)

FAMILIES: dict[FamilyName, Family] = {
    "gh": Family(
        (_LAM, _GAMMA),
        ((math.asinh(-0.5), math.log(0.01)), (math.asinh(-1.5), math.log(0.5))),
        lambda gap, lam, gamma: GH(math.sinh(lam), 1.0, math.exp(gamma) / gap),
        "delta is held at 1",
    ),
    "student_t": Family(
        (Coordinate("lam", lambda gap: (math.asinh(-900), math.asinh(-0.25)), (None, None)),),
        ((math.asinh(-0.8),), (math.asinh(-2.0),)),
        lambda gap, lam: GH.student_t(-2 * math.sinh(lam)),
        "there are -2 lam degrees of freedom",
    ),
    "normal_inverse_gaussian": Family(
        (_GAMMA,),
        ((math.log(0.01),), (math.log(0.5),)),
        lambda gap, gamma: GH.normal_inverse_gaussian(1.0, math.exp(gamma) / gap),
        "lam is held at -0.5, and delta at 1",
    ),
    "variance_gamma": Family(
        (Coordinate("lam", _gamma_bounds, (None, None)),),
        ((math.log(0.1),), (math.log(1.0),)),
        _variance_gamma,
        "gamma is held at sqrt(2 lam), so that the clock keeps time on average",
    ),
    "brownian": Family((), ((),), lambda gap: Brownian(), "there are no jumps"),
}


def family_named(name: object) -> Family:
    for known, family in FAMILIES.items():
        if isinstance(name, str) and name == known:
            return family
    raise ParameterError(f"family must be one of {', '.join(FAMILIES)}, not {name!r}")


@functools.lru_cache(maxsize=64)
def usual_clock(clock: GIG | None, gap: float) -> float:
    """The clock's usual advance in a gap: a once-a-gap jump and all smaller ones, since the mean may be ∞.

    A gamma clock mostly stands all but still, so its mean serves better.
    """
    if clock is None or clock.delta == 0:
        return gap
    table = tails(clock)
    size = table.size_at(np.array(1 / gap))
    return float(size + gap * table.moments_below(size)[0])
