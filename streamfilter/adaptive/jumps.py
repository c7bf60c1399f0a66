"""The sampler for the default model, whose jumps strike the price.

They are a Student's t process, the GH process with λ = −ν/2 and γ = 0, whose clock advances by one at each
tick. Given its subordinator's increment Z the step is Gaussian, and over one unit of the clock Z follows the
inverse gamma law. So a proposal is one draw of Z, and no series of jumps is needed.

Proposals are even in log Z, from well below the usual size to well above one that would explain the tick.
`guided` stratifies them, and weighs each by the time that a converged chain would spend on it. `prior` draws
them independently, and runs the Metropolis–Hastings chain.
"""

from typing import NamedTuple

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import LOG_2PI, decay, exp, log
from streamfilter.compiled.vectors import (
    WIDTH,
    Vector,
    counting_from,
    fma,
    if_below,
    largest,
    minimum,
    spread,
    sqrt,
    total,
)
from streamfilter.inference.collapse import LARGE_JUMP_EPOCH
from streamfilter.inference.proposals import Sampler, uniforms

LARGEST = 1e60  # keeps the products of variances within float64
BELOW, ABOVE = 3.0, 8.0  # in the log: the prior and the posterior have almost no mass farther out


class Posterior(NamedTuple):
    """All that the collapse needs of the mixture. S is the innovation's variance given Z."""

    precision: float  # E[1/S]
    precision_var: float  # Var[1/S]
    jump: float  # the probability of a large one
    efficiency: float


class _Target(NamedTuple):
    """The posterior of Z. Variances are in units of the jump's."""

    shape: float  # ν/2
    known: float
    square: float  # of the innovation
    top: float  # about the log of the largest weight, which is taken out of each
    span: float  # of log Z
    log_large: float  # the size that is expected once in a hundred ticks


class _Sums(NamedTuple):
    first: float  # the mean precision, and its mean square
    second: float
    large: float
    efficiency: float


@inlined
def _log_gamma(x: float) -> float:
    """Stirling's series, two steps up. It is within 1e-5 for x ≥ ½."""
    y = x + 2
    return float((y - 0.5) * log(y) - y + LOG_2PI / 2 + (1 - 1 / (30 * y * y)) / (12 * y) - log(x * (x + 1)))


@inlined
def gaussian(variance: float) -> Posterior:
    """A plain Kalman step."""
    return Posterior(1 / variance, 0.0, 0.0, 1.0)


@inlined
def _weigh(target: _Target, log_z: Vector, z: Vector) -> tuple[Vector, Vector]:
    """The prior times the likelihood, per unit of log Z, and the precision of the innovation."""
    per_both = 1.0 / (z * (z + target.known))
    precision, prior_cost = z * per_both, target.shape * fma(z + target.known, per_both, log_z)
    return fma(
        sqrt(precision), decay(fma(0.5 * target.square, precision, prior_cost + target.top)), 1e-150
    ), precision


@inlined
def _uniform(sampler: Sampler, index: int) -> float:
    return float(largest(if_below(counting_from(0), 1.0, uniforms(sampler, 0, index), 0.0)))


@inlined
def _stratified(sampler: Sampler, target: _Target) -> _Sums:
    step = target.span / sampler.samples
    log_z = fma(counting_from(0) + _uniform(sampler, 0), step, -BELOW)
    z, growth = exp(log_z), exp(WIDTH * step)
    mass = squares = large = first = second = spread(0.0)
    for i in range(0, sampler.samples, WIDTH):
        weight, precision = _weigh(target, log_z, minimum(z, LARGEST))
        weight = if_below(counting_from(i), sampler.samples, weight, 0.0)
        mass, squares = mass + weight, fma(weight, weight, squares)
        large += if_below(target.log_large, log_z, weight, 0.0)
        first, second = fma(weight, precision, first), fma(weight * precision, precision, second)
        log_z, z = log_z + WIDTH * step, z * growth
    share = 1 / total(mass)
    efficiency = 1 / (total(squares) * share**2 * sampler.samples)
    return _Sums(total(first) * share, total(second) * share, total(large) * share, efficiency)


@compiled
def _chain(sampler: Sampler, target: _Target) -> _Sums:
    first = second = large = accepted = held_weight = held_precision = held_log_z = 0.0
    for i in range(sampler.samples):
        log_z = _uniform(sampler, 2 * i) * target.span - BELOW
        weight, precision = _weigh(target, log_z, min(exp(log_z), LARGEST))
        if _uniform(sampler, 2 * i + 1) * held_weight < weight:
            held_weight, held_precision, held_log_z, accepted = weight, precision, log_z, accepted + 1
        large += held_log_z > target.log_large
        first, second = first + held_precision, second + held_precision**2
    share = 1 / sampler.samples
    return _Sums(first * share, second * share, large * share, accepted * share)


@compiled
def sample(sampler: Sampler, index: float, innovation: float, known_var: float, jump_var: float) -> Posterior:
    """The innovation is normal with variance `known_var` + `jump_var` Z, and Z has this tail `index`."""
    shape, known, square = index / 2, known_var / jump_var, min(innovation**2 / jump_var, LARGEST)
    log_peak, log_gamma = log(1 + square), _log_gamma(index / 2)
    log_large = log(shape) - (log_gamma + log(shape * LARGE_JUMP_EPOCH)) / shape
    # The largest weight is near that of the usual Z, or of the one that explains the tick.
    top = max(-square / (2 * (known + 1)), -(shape + 0.5) * log_peak)
    target = _Target(shape, known, square, top, BELOW + log_peak + ABOVE, log_large)
    sums = _stratified(sampler, target) if sampler.guided else _chain(sampler, target)
    variance = max(sums.second - sums.first**2, 0.0) / jump_var**2
    return Posterior(sums.first / jump_var, variance, min(sums.large, 1.0), min(sums.efficiency, 1.0))
