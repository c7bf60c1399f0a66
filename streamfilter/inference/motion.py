"""The Langevin closed forms in compiled code: what an interval does to a belief about price and velocity.

A unit kick to the velocity has, at age u, moved the price by f₁ = (e^(θu) − 1)/θ and left f₂ = e^(θu).
"""

from typing import NamedTuple

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import expm1


class Belief(NamedTuple):
    """One Gaussian over price and velocity."""

    price: float
    velocity: float
    price_var: float
    covariance: float
    velocity_var: float


class Motion(NamedTuple):
    theta: float
    dt: float
    reach: float  # f₁(Δt), which is also ∫f₂
    persistence: float  # f₂(Δt)
    price_drift: float  # ∫f₁
    price_var: float  # ∫f₁²
    covariance: float  # ∫f₁f₂
    velocity_var: float  # ∫f₂²


@compiled
def motion_over(theta: float, dt: float) -> Motion:
    theta = min(theta, -1e-100)  # stands for θ = 0 with no branch
    z = theta * dt
    lost = expm1(z)
    reach = lost / theta
    velocity_var = reach * (1 + lost / 2)
    if z > -0.02:  # the closed forms cancel here
        drift = dt**2 * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z / 5040)))))
        price_var = dt**3 * (1 / 3 + z * (1 / 4 + z * (7 / 60 + z * (1 / 24 + z * (31 / 2520 + z / 320)))))
    else:
        drift = (reach - dt) / theta
        price_var = (velocity_var - 2 * reach + dt) / theta**2
    return Motion(theta, dt, reach, 1 + lost, drift, price_var, reach**2 / 2, velocity_var)


@inlined
def carried(belief: Belief, motion: Motion, drift: float, diffusion: float) -> Belief:
    """The belief after the interval, when only a Brownian motion with this drift and variance kicks it."""
    reach, kept = motion.reach, motion.persistence
    cross = belief.covariance + reach * belief.velocity_var
    return Belief(
        belief.price + (reach * belief.velocity + drift * motion.price_drift),
        kept * belief.velocity + drift * reach,
        max(belief.price_var + reach * (belief.covariance + cross), 0.0) + diffusion * motion.price_var,
        kept * cross + diffusion * motion.covariance,
        kept**2 * belief.velocity_var + diffusion * motion.velocity_var,
    )
