"""From proposals to one Gaussian: a Kalman step for each, a weight for each, and moment matching.

`prior` runs the paper's Metropolis–Hastings chain over the proposals, and weighs each by the steps that
the chain spent on it. `guided` weighs each by the share of time that a converged chain over these
proposals would spend on it: its likelihood times its prior over its proposal density.
"""

from typing import NamedTuple

from streamfilter.compiled.compiler import compiled
from streamfilter.compiled.elementary import LOG_2PI, decay, log
from streamfilter.compiled.vectors import (
    WIDTH,
    fma,
    if_below,
    largest,
    load,
    maximum,
    spread,
    sqrt,
    store,
    total,
)
from streamfilter.inference.motion import Belief
from streamfilter.inference.proposals import Sampler, uniforms
from streamfilter.inference.workspace import (
    CORRECTION,
    COVARIANCE,
    FIRST_EPOCH,
    LOG_PRIOR,
    LOG_UNIFORM,
    LOG_WEIGHT,
    PRECISION,
    PRICE_SHIFT,
    PRICE_VAR,
    VELOCITY_SHIFT,
    VELOCITY_VAR,
    WEIGHT,
)
from streamfilter.levy.parameters import Floats

LARGE_JUMP_EPOCH = 0.01  # a large jump is one of a size expected once in a hundred such intervals
_ACCEPTANCE_DIMENSION = 31


class Collapsed(NamedTuple):
    belief: Belief
    log_likelihood: float
    jump: float
    efficiency: float


@compiled
def _weigh(work: Floats, samples: int, innovation: float, known_var: float) -> tuple[float, float]:
    """Set each proposal's weight, and return the log evidence and the effective sample share."""
    top = spread(-1e300)
    for i in range(0, samples, WIDTH):
        precision = 1.0 / (known_var + load(work, PRICE_VAR, i))
        miss = innovation - load(work, PRICE_SHIFT, i)
        exponent = fma(-0.5 * miss, miss * precision, load(work, LOG_PRIOR, i))
        exponent = if_below(0.0, load(work, CORRECTION, i), maximum(exponent, -1e300), -1e300)
        store(work, PRECISION, i, precision)
        store(work, LOG_WEIGHT, i, exponent)
        top = maximum(top, exponent)
    peak = largest(top)
    mass = squares = prior_mass = spread(0.0)
    for i in range(0, samples, WIDTH):
        correction = load(work, CORRECTION, i)
        weight = (
            correction * sqrt(known_var * load(work, PRECISION, i)) * decay(peak - load(work, LOG_WEIGHT, i))
        )
        store(work, WEIGHT, i, weight)
        mass += weight
        squares = fma(weight, weight, squares)
        prior_mass = fma(correction, decay(0.0 - load(work, LOG_PRIOR, i)), prior_mass)
    evidence = peak + log(total(mass) / (total(prior_mass) * sqrt(known_var))) - LOG_2PI / 2
    return evidence, total(mass) ** 2 / (total(squares) * samples)


@compiled
def _run_chain(work: Floats, sampler: Sampler) -> float:
    """Replace the weights with the chain's visits, and return its acceptance rate."""
    for i in range(0, sampler.samples, WIDTH):
        store(work, LOG_WEIGHT, i, fma(log(load(work, PRECISION, i)), 0.5, load(work, LOG_WEIGHT, i)))
        store(work, LOG_UNIFORM, i, log(uniforms(sampler, _ACCEPTANCE_DIMENSION, i)))
        store(work, WEIGHT, i, spread(0.0))
    current = accepted = 0
    for i in range(sampler.samples):
        if work[LOG_UNIFORM, i] < work[LOG_WEIGHT, i] - work[LOG_WEIGHT, current]:
            current = i
            accepted += 1
        work[WEIGHT, current] += 1
    return accepted / sampler.samples


@compiled
def _match_moments(
    work: Floats, samples: int, ahead: Belief, noise_var: float, price: float
) -> tuple[Belief, float]:
    """The mixture's mean and covariance, and its share of large jumps.

    The price is found as the tick less its noise, which stays exact however far the tick has moved.
    """
    innovation = price - ahead.price
    mass = large = error = change = error_var = cross = change_var = spread(0.0)
    for i in range(0, samples, WIDTH):
        weight, precision = load(work, WEIGHT, i), load(work, PRECISION, i)
        covariance = ahead.covariance + load(work, COVARIANCE, i)
        miss, gain, noise_share = (
            innovation - load(work, PRICE_SHIFT, i),
            covariance * precision,
            noise_var * precision,
        )
        own_error = noise_share * miss
        own_change = fma(gain, miss, load(work, VELOCITY_SHIFT, i))
        velocity_var = maximum(ahead.velocity_var + load(work, VELOCITY_VAR, i) - gain * covariance, 0.0)
        mass += weight
        large += if_below(load(work, FIRST_EPOCH, i), LARGE_JUMP_EPOCH, weight, 0.0)
        error = fma(weight, own_error, error)
        change = fma(weight, own_change, change)
        price_var = noise_share * (ahead.price_var + load(work, PRICE_VAR, i))
        error_var = fma(weight, fma(own_error, own_error, price_var), error_var)
        cross = fma(weight, noise_var * gain - own_error * own_change, cross)
        change_var = fma(weight, fma(own_change, own_change, velocity_var), change_var)
    share = 1 / total(mass)
    mean_error, mean_change = total(error) * share, total(change) * share
    var_p = _variance(total(error_var) * share, mean_error)
    var_v = _variance(total(change_var) * share, mean_change)
    bound = sqrt(var_p) * sqrt(var_v)
    cov = min(max(total(cross) * share + mean_error * mean_change, -bound), bound)
    belief = Belief(price - mean_error, ahead.velocity + mean_change, var_p, cov, var_v)
    return belief, min(total(large) * share, 1.0)


@compiled
def _variance(mean_square: float, mean: float) -> float:
    """Never less than what rounding leaves unknown."""
    return max(mean_square - mean**2, 1e-15 * mean_square)


@compiled
def collapse(work: Floats, sampler: Sampler, ahead: Belief, noise_var: float, price: float) -> Collapsed:
    """Condition on the tick. `ahead` is the belief carried to its time without the proposals' jumps."""
    evidence, efficiency = _weigh(work, sampler.samples, price - ahead.price, ahead.price_var + noise_var)
    if not sampler.guided:
        efficiency = _run_chain(work, sampler)
    belief, jump = _match_moments(work, sampler.samples, ahead, noise_var, price)
    return Collapsed(belief, evidence, jump, min(efficiency, 1.0))
