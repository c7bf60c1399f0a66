"""Any linear stochastic differential equation with a Lévy driver, and the usual ones ready-made."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamfilter.errors import ParameterError
from streamfilter.levy.drivers import Driver, check_driver
from streamfilter.levy.parameters import NON_POSITIVE, POSITIVE, SIGNED, Floats, finite_array
from streamfilter.models.dynamics import Flow
from streamfilter.models.exponential import exponential, linear_flow
from streamfilter.models.state import Matrix, Vector, as_matrix


@dataclass(frozen=True, init=False)
class LinearSDE:
    """dx = A x dt + L dW, observed as y = H x + ε.

    Each column of L has its own independent copy of the driver; a vector is one column. Each row of H
    is one observed value; a vector is one row. `sigma_eps` is the deviation of ε: one for all rows,
    or one for each.
    """

    A: Matrix
    L: Matrix
    H: Matrix
    driver: Driver
    sigma_eps: Vector

    def __init__(
        self, A: ArrayLike, L: ArrayLike, H: ArrayLike, driver: Driver, sigma_eps: ArrayLike
    ) -> None:
        a, loading, h = finite_array("A", A), finite_array("L", L), finite_array("H", H)
        loading, h = loading[:, None] if loading.ndim == 1 else loading, h[None] if h.ndim == 1 else h
        _check_shapes(a, loading, h)
        noise = finite_array("sigma_eps", sigma_eps)
        if noise.shape not in ((), (len(h),)):
            raise ParameterError(f"sigma_eps must be one number, or one for each of the {len(h)} rows of H")
        check_driver(driver)
        for name, array in (("A", a), ("L", loading), ("H", h)):
            SIGNED.check(f"the largest entry of {name}", float(np.abs(array).max()))
            object.__setattr__(self, name, as_matrix(array))
        deviations = np.broadcast_to(noise, len(h)).tolist()
        object.__setattr__(self, "driver", driver)
        object.__setattr__(self, "sigma_eps", tuple(POSITIVE.check("sigma_eps", sd) for sd in deviations))

    @classmethod
    def random_walk(cls, driver: Driver, sigma_eps: float) -> "LinearSDE":
        """The state is W itself."""
        return cls.carma([0.0], driver, sigma_eps)

    @classmethod
    def constant_velocity(cls, driver: Driver, sigma_eps: float) -> "LinearSDE":
        """Position and velocity, with W as the velocity: the Langevin model at θ = 0."""
        return cls.carma([0.0, 0.0], driver, sigma_eps)

    @classmethod
    def constant_acceleration(cls, driver: Driver, sigma_eps: float) -> "LinearSDE":
        """Position, velocity and acceleration, with W as the acceleration."""
        return cls.carma([0.0, 0.0, 0.0], driver, sigma_eps)

    @classmethod
    def ornstein_uhlenbeck(cls, theta: float, driver: Driver, sigma_eps: float) -> "LinearSDE":
        """dx = θ x dt + dW, with θ ≤ 0."""
        return cls.carma([-NON_POSITIVE.check("theta", theta)], driver, sigma_eps)

    @classmethod
    def carma(cls, ar: ArrayLike, driver: Driver, sigma_eps: float, ma: ArrayLike = (1.0,)) -> "LinearSDE":
        """CARMA(p, q), or CAR(p) without `ma`. The state is x and its first p − 1 derivatives.

        With ar = (a₁, …, a_p) and ma = (b₀, …, b_q), q < p:

            x⁽ᵖ⁾ + a₁ x⁽ᵖ⁻¹⁾ + … + a_p x = dW/dt,    y = b₀ x + b₁ x′ + … + b_q x⁽ᵠ⁾ + ε.
        """
        check_driver(driver)  # first, in case `ma` was given in its place
        a, b = finite_array("ar", ar), finite_array("ma", ma)
        if a.ndim != 1 or b.ndim != 1 or not 1 <= len(b) <= len(a):
            raise ParameterError(
                "ar and ma must be lists of numbers, with ma not empty and no longer than ar"
            )
        companion = np.eye(len(a), k=1)
        companion[-1] -= a[::-1]
        return cls(companion, np.eye(len(a))[-1], np.pad(b, (0, len(a) - len(b))), driver, sigma_eps)

    def matrices(self) -> tuple[Floats, Floats, Floats]:
        return np.array(self.A), np.array(self.L), np.array(self.H)

    def noise_sd(self) -> Floats:
        return np.array(self.sigma_eps)

    def response(self, age: Floats) -> Floats:
        return np.asarray(exponential(np.array(self.A), age) @ np.array(self.L))

    def flow(self, dt: Floats) -> Flow:
        return linear_flow(np.array(self.A), np.array(self.L), dt)


def _check_shapes(a: Floats, loading: Floats, h: Floats) -> None:
    if a.ndim != 2 or a.shape[0] != a.shape[1] or a.size == 0:
        raise ParameterError(f"A must be a square matrix, not an array of shape {a.shape}")
    if loading.ndim != 2 or loading.shape[0] != len(a) or loading.size == 0:
        raise ParameterError(f"L must have {len(a)} rows like A, but its shape is {loading.shape}")
    if h.ndim != 2 or h.shape[1] != len(a) or h.size == 0:
        raise ParameterError(f"H must have {len(a)} columns like A, but its shape is {h.shape}")
