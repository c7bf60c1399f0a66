"""What simulation and filtering need to know of a linear model dx = A x dt + L dW, y = H x + ε.

Shapes: n intervals or jumps, D states, K independent copies of the driver (the columns of L), and
M observed values.
"""

from typing import NamedTuple, Protocol, runtime_checkable

from streamfilter.levy.drivers import Driver
from streamfilter.levy.parameters import Floats


class Flow(NamedTuple):
    """Over each of n intervals Δt, with f(u) = e^(Au) L for one column of L:"""

    transition: Floats  # e^(AΔt), (n, D, D)
    drift: Floats  # ∫ f(u) du, (n, K, D)
    diffusion: Floats  # ∫ f(u) f(u)ᵀ du, (n, K, D, D)


@runtime_checkable
class Model(Protocol):
    @property
    def driver(self) -> Driver: ...

    def matrices(self) -> tuple[Floats, Floats, Floats]:
        """A (D, D), L (D, K) and H (M, D)."""

    def noise_sd(self) -> Floats:
        """The deviation of each observed value's noise, (M,)."""

    def response(self, age: Floats) -> Floats:
        """e^(A age) L, (n, D, K): what a unit jump of that age has done to the state."""

    def flow(self, dt: Floats) -> Flow: ...
