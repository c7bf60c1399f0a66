"""e^(AΔt) and its integrals, for many intervals at once.

A Taylor series covers a short step h = Δt/2ˢ, which is then doubled s times:

    F(2h) = F F,    drift(2h) = drift + F drift,    diffusion(2h) = diffusion + F diffusion Fᵀ.

The usual block-matrix method (Van Loan's) holds e^(−AΔt), which overflows on a long gap. Doubling does
not, and it only ever adds covariances.
"""

from collections.abc import Callable

import numpy as np

from streamfilter.levy.parameters import Floats, Integers
from streamfilter.models.dynamics import Flow

_STEP = 0.25  # the largest ‖A‖h
_TERMS = 14


class _Steps:
    """Each interval's short step, and how often to double it."""

    def __init__(self, a: Floats, dt: Floats) -> None:
        norm = float(np.abs(a).sum(axis=1).max()) or 1.0
        self.unit_a: Floats = a / norm
        self.doublings: Integers = np.maximum(np.frexp(dt * norm / _STEP)[1], 0).astype(np.int64)
        self.h: Floats = np.ldexp(dt, -self.doublings)
        # In a chain of D integrators, the diffusion's first term is of order 2D − 2.
        self._powers = np.vander(self.h * norm, _TERMS + 2 * len(a), increasing=True)

    def taylor(self, start: Floats, operator: Callable[[Floats], Floats], shift: int) -> Floats:
        """Σₖ (‖A‖h)ᵏ operatorᵏ(start) / (k + shift)!"""
        terms = [start]
        for k in range(1, self._powers.shape[1]):
            terms.append(operator(terms[-1]) / (k + shift))
        return np.tensordot(self._powers, terms, axes=1)

    def rounds(self) -> list[Integers]:
        return [np.flatnonzero(self.doublings > done) for done in range(self.doublings.max(initial=0))]

    def transition(self) -> Floats:
        return self.taylor(np.eye(len(self.unit_a)), lambda term: self.unit_a @ term, shift=0)


def exponential(a: Floats, dt: Floats) -> Floats:
    steps = _Steps(a, dt)
    result = steps.transition()
    for rows in steps.rounds():
        half = result[rows]
        result[rows] = half @ half
    return result


def linear_flow(a: Floats, loading: Floats, dt: Floats) -> Flow:
    steps = _Steps(a, dt)
    unit, columns = steps.unit_a, loading.T
    transition = steps.transition()
    drift = steps.h[:, None, None] * steps.taylor(columns, lambda term: term @ unit.T, shift=1)
    diffusion = steps.h[:, None, None, None] * steps.taylor(
        columns[:, :, None] * columns[:, None, :], lambda term: unit @ term + term @ unit.T, shift=1
    )
    for rows in steps.rounds():
        half = transition[rows]
        drift[rows] += drift[rows] @ half.mT
        diffusion[rows] += half[:, None] @ diffusion[rows] @ half[:, None].mT
        transition[rows] = half @ half
    return Flow(transition, drift, diffusion)
