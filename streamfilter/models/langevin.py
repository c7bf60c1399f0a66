"""The paper's Langevin model: a price, and a velocity that the driver kicks and that decays."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from streamfilter.levy.drivers import Driver, check_driver
from streamfilter.levy.parameters import NON_POSITIVE, POSITIVE, Floats, check_fields
from streamfilter.models.dynamics import Flow

# Taylor coefficients in x = θΔt of ∫ f₁ / Δt² and ∫ f₁² / Δt³, whose closed forms cancel for small x.
_SERIES = np.array(
    [(1 / math.factorial(k + 2), (2 ** (k + 2) - 2) / math.factorial(k + 3)) for k in range(18)]
)
_SERIES_BELOW = 0.5


@dataclass(frozen=True)
class Langevin:
    """d price = velocity dt, d velocity = θ velocity dt + dW, and a tick is price + N(0, σ_ε²).

    A unit jump of age u has moved the state by f(u) = ((e^(θu) − 1)/θ, e^(θu)).
    """

    theta: float
    driver: Driver
    sigma_eps: float

    def __post_init__(self) -> None:
        check_fields(self, theta=NON_POSITIVE, sigma_eps=POSITIVE)
        check_driver(self.driver)

    def matrices(self) -> tuple[Floats, Floats, Floats]:
        return np.array([[0.0, 1.0], [0.0, self.theta]]), np.array([[0.0], [1.0]]), np.array([[1.0, 0.0]])

    def noise_sd(self) -> Floats:
        return np.array([self.sigma_eps])

    def response(self, age: Floats) -> Floats:
        x = self.theta * age
        return np.stack([age * exprel(x), np.exp(x)], axis=-1)[:, :, None]

    def flow(self, dt: Floats) -> Flow:
        x = self.theta * dt
        reach, decay = self.response(dt)[:, :, 0].T
        near, far = np.maximum(x, -_SERIES_BELOW), np.minimum(x, -_SERIES_BELOW)
        closed = (exprel(far) - 1) / far, (exprel(2 * far) - 2 * exprel(far) + 1) / far**2
        first, second = np.where(x > -_SERIES_BELOW, np.polynomial.polynomial.polyval(near, _SERIES), closed)
        transition = np.array([[np.ones_like(dt), reach], [np.zeros_like(dt), decay]])
        drift = np.array([[dt**2 * first, reach]])
        diffusion = np.array([[[dt**3 * second, reach**2 / 2], [reach**2 / 2, dt * exprel(2 * x)]]])
        return Flow(*(np.moveaxis(array, -1, 0) for array in (transition, drift, diffusion)))
