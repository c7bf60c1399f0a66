"""The paper's Langevin model: a price, and a velocity that the driver kicks and that decays."""

from dataclasses import dataclass

from streamfilter.levy.drivers import Driver, check_driver
from streamfilter.levy.parameters import NON_POSITIVE, POSITIVE, check_fields


@dataclass(frozen=True)
class Langevin:
    """d price = velocity dt, d velocity = θ velocity dt + dW, and a tick is price + N(0, σ_ε²)."""

    theta: float
    driver: Driver
    sigma_eps: float

    def __post_init__(self) -> None:
        check_fields(self, theta=NON_POSITIVE, sigma_eps=POSITIVE)
        check_driver(self.driver)
