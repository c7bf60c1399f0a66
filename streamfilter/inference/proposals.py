"""Proposals for the jumps between two ticks, and the Gaussian increment that each implies.

A proposal is the few largest jumps of the subordinator and their ages. The i-th largest has the size
U⁻¹(Γᵢ/T), where Γᵢ are the epochs of a unit Poisson process and T is the time on the subordinator's
clock. The jumps below the last are replaced by their mean. Every proposal costs the same and takes no
branch, so eight are made at once.

`prior` draws everything independently from the prior, as the paper does. `guided` spreads the proposals
on a randomly shifted lattice, and draws log Γ₁ from a mixture of two parts. The broad part is the prior
with a much heavier tail, and ignores the new price. The bump is centred on the size that would explain
the innovation at the proposal's age. Ages crowd at both ends of the interval: the oldest jumps move
the price most, and the youngest hide most velocity.
"""

from typing import NamedTuple

import numpy as np

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import decay, exp, expm1, log
from streamfilter.compiled.vectors import (
    WIDTH,
    Vector,
    counting_from,
    floor,
    fma,
    if_below,
    largest,
    load,
    minimum,
    mixed_bits,
    spread,
    sqrt,
    store,
)
from streamfilter.inference import jump_table
from streamfilter.inference.motion import Motion
from streamfilter.inference.workspace import (
    BLIND_WEIGHT,
    BUMP_CENTRE,
    BUMP_OFFSET,
    BUMP_WIDTH,
    CORRECTION,
    COVARIANCE,
    EPOCH,
    FIRST_EPOCH,
    LOG_EPOCH,
    LOG_PRIOR,
    PRICE_SHIFT,
    PRICE_VAR,
    REACH,
    SHIFTS,
    VELOCITY_SHIFT,
    VELOCITY_VAR,
)
from streamfilter.levy.parameters import Floats

_MOST_JUMPS = 8
_LAST_EPOCH, _LOG_LAST_EPOCH = 14.0, 2.6390573296152584  # the prior puts 1e-6 above it
# Steps of the lattice in each dimension after the first: the golden ratio, then square roots of primes.
_LATTICE = np.sqrt([0, 1.25, 2, 3, 13, 29, 7, 11, 17, 19, 23, 31, 37, 41, 43, 47]) % 1 + np.eye(16)[1] / 2


class Sampler(NamedTuple):
    samples: int
    guided: bool
    key: np.uint64  # the tick's own random stream


class Noise(NamedTuple):
    """The driver over one interval."""

    clock: float  # T
    mu: float  # μ_W
    variance: float  # σ_W²


@inlined
def uniforms(sampler: Sampler, dimension: int, first: int) -> Vector:
    """Independent uniform numbers for the proposals from `first` on."""
    return mixed_bits(sampler.key, (dimension << 32) + first) - 1.0


@inlined
def _draw(work: Floats, sampler: Sampler, dimension: int, first: int) -> Vector:
    if not sampler.guided:
        return uniforms(sampler, dimension, first)
    point = fma(counting_from(first), _LATTICE[dimension], work[SHIFTS, dimension])
    return point - floor(point)


@inlined
def _reach(motion: Motion, age: Vector) -> Vector:
    """f₁: how far a unit kick to the velocity has moved the price, at this share of the interval."""
    return expm1(age * (motion.theta * motion.dt)) * (1 / motion.theta)


@inlined
def blind_count(sampler: Sampler) -> int:
    """How many proposals, from the first, ignore the new price."""
    return (sampler.samples + 1) // 2 if sampler.guided else sampler.samples


@inlined
def _jump_count(samples: int) -> int:
    """More samples earn more jumps, so that truncation error falls with sampling error."""
    return 2 if samples <= 256 else 4 if samples <= 2048 else _MOST_JUMPS


@compiled
def _largest_from_prior(work: Floats, sampler: Sampler, motion: Motion) -> None:
    for i in range(0, sampler.samples, WIDTH):
        epoch = 0.0 - log(uniforms(sampler, 0, i))
        store(work, FIRST_EPOCH, i, epoch)
        store(work, LOG_EPOCH, i, log(epoch))
        store(work, REACH, i, _reach(motion, uniforms(sampler, 1, i)))
        store(work, LOG_PRIOR, i, spread(0.0))
        weight = if_below(counting_from(i), sampler.samples, 1.0, 0.0)
        store(work, CORRECTION, i, weight)
        store(work, BLIND_WEIGHT, i, weight)


@inlined
def _bump(table: Floats, noise: Noise, reach: Vector, surprise: float, usual: float) -> tuple[Vector, Vector]:
    """Centre and width in log Γ₁ of the jump that would explain the innovation.

    With χ the squared innovation over σ_W² f₁², a large jump x has a posterior near
    x^(−α−½) exp(−χ/2x − βx) per unit of log x; skew adds to the tempering β. The bump takes its
    mode and curvature.
    """
    law = jump_table.header(table)
    power, tempering = law.power + 0.5, law.tempering + 0.5 * noise.mu**2 / noise.variance
    per_variance = 1.0 / fma(reach * reach, noise.variance, 1e-150 * (surprise + usual))
    # With no surprise, the bump covers jumps that barely show in the price: they set the velocity's variance.
    chi = (surprise + 4 * usual) * per_variance
    root = sqrt(fma(chi, 2 * tempering, power * power))
    log_rate, slope = jump_table.log_rate_at(table, chi / (power + root))
    return minimum(log_rate + log(noise.clock), -1.0), fma(slope, 1.0 / sqrt(root), 0.5)


@compiled
def _aim(
    work: Floats, table: Floats, sampler: Sampler, motion: Motion, noise: Noise, surprise: float, usual: float
) -> None:
    """Draw the largest jump's age, and find the bump for that age."""
    for i in range(0, sampler.samples, WIDTH):
        u = _draw(work, sampler, 1, i)
        store(work, REACH, i, _reach(motion, u * u * fma(u, -2.0, 3.0)))
        store(work, CORRECTION, i, 6.0 * u * (1.0 - u))
    for i in range(0, sampler.samples, WIDTH):
        centre, width = _bump(table, noise, load(work, REACH, i), surprise, usual)
        store(work, BUMP_CENTRE, i, centre)
        store(work, BUMP_WIDTH, i, width)


@compiled
def _largest_guided(work: Floats, sampler: Sampler) -> None:
    """Broad: Γ₁ = 14 u⁴. Bump: log Γ₁ follows Student's t with 2 degrees of freedom. Both stratified."""
    broad, shift = blind_count(sampler), work[SHIFTS, 0]
    aimed = sampler.samples - broad
    for i in range(0, sampler.samples, WIDTH):
        index, centre, width = counting_from(i), load(work, BUMP_CENTRE, i), load(work, BUMP_WIDTH, i)
        u = if_below(
            index, broad, (index + shift) * (1 / broad), (index + (shift - broad)) * (1 / max(aimed, 1))
        )
        u = minimum(u, 1 - 1e-15)
        from_bump = fma(width, fma(u, 2.0, -1.0) / sqrt(2.0 * u * (1.0 - u)), centre)
        log_epoch = if_below(index, broad, fma(log(u), 4.0, _LOG_LAST_EPOCH), minimum(from_bump, 5.0))
        store(work, BUMP_OFFSET, i, (log_epoch - centre) / width)
        store(work, LOG_EPOCH, i, log_epoch)
    for i in range(0, sampler.samples, WIDTH):
        index, log_epoch, offset = counting_from(i), load(work, LOG_EPOCH, i), load(work, BUMP_OFFSET, i)
        u = decay(0.25 * (_LOG_LAST_EPOCH - log_epoch))
        u2 = u * u
        epoch = _LAST_EPOCH * (u2 * u2)
        square = fma(offset, offset, 2.0)
        per_bump = load(work, BUMP_WIDTH, i) * square * sqrt(square)
        age_weight = if_below(index, sampler.samples, load(work, CORRECTION, i), 0.0)
        broad_density = if_below(u, 1.0, (0.25 * broad) * u, 0.0)
        store(work, FIRST_EPOCH, i, epoch)
        store(work, LOG_PRIOR, i, log_epoch - epoch)
        store(work, CORRECTION, i, age_weight * per_bump / fma(broad_density, per_bump, aimed + 1e-9))
        store(work, BLIND_WEIGHT, i, if_below(index, broad, age_weight * u2 * u, 0.0))
    for i in range(0, broad, WIDTH):
        store(work, BLIND_WEIGHT, i, load(work, BLIND_WEIGHT, i) * exp(0.0 - load(work, FIRST_EPOCH, i)))


@inlined
def _add(work: Floats, row: int, first: int, amount: Vector) -> None:
    store(work, row, first, load(work, row, first) + amount)


@compiled
def _add_jump(work: Floats, table: Floats, samples: int, motion: Motion, noise: Noise) -> None:
    """m += μ_W Z f and S += σ_W² Z f fᵀ, for the jump in LOG_EPOCH and REACH."""
    log_clock = log(noise.clock)
    for i in range(0, samples, WIDTH):
        size = jump_table.size_at(table, load(work, LOG_EPOCH, i) - log_clock)
        variance = noise.variance * size
        f1 = load(work, REACH, i)
        f2 = fma(f1, motion.theta, 1.0)
        _add(work, PRICE_SHIFT, i, noise.mu * size * f1)
        _add(work, VELOCITY_SHIFT, i, noise.mu * size * f2)
        _add(work, PRICE_VAR, i, variance * f1 * f1)
        _add(work, COVARIANCE, i, variance * f1 * f2)
        _add(work, VELOCITY_VAR, i, variance * f2 * f2)


@compiled
def _next_jump(work: Floats, sampler: Sampler, motion: Motion, rank: int) -> None:
    for i in range(0, sampler.samples, WIDTH):
        epoch = load(work, FIRST_EPOCH if rank == 1 else EPOCH, i) - log(_draw(work, sampler, 2 * rank, i))
        store(work, EPOCH, i, epoch)
    for i in range(0, sampler.samples, WIDTH):
        store(work, LOG_EPOCH, i, log(load(work, EPOCH, i)))
    for i in range(0, sampler.samples, WIDTH):
        store(work, REACH, i, _reach(motion, _draw(work, sampler, 2 * rank + 1, i)))


@compiled
def _add_residual(work: Floats, table: Floats, samples: int, motion: Motion, noise: Noise) -> None:
    """The smaller jumps act as a Brownian motion with drift μ_W M₁ and variance σ_W² M₁ + μ_W² M₂."""
    log_clock = log(noise.clock)
    for i in range(0, samples, WIDTH):
        log_rate = load(work, LOG_EPOCH, i) - log_clock
        mean = jump_table.mean_below(table, log_rate)
        variance = noise.variance * mean
        if noise.mu != 0:
            variance += noise.mu**2 * jump_table.variance_below(table, log_rate)
            _add(work, PRICE_SHIFT, i, mean * (noise.mu * motion.price_drift))
            _add(work, VELOCITY_SHIFT, i, mean * (noise.mu * motion.reach))
        _add(work, PRICE_VAR, i, variance * motion.price_var)
        _add(work, COVARIANCE, i, variance * motion.covariance)
        _add(work, VELOCITY_VAR, i, variance * motion.velocity_var)


@inlined
def typical_rate(table: Floats, clock: float) -> float:
    """The subordinator's growth per unit of its clock, from all but jumps rarer than one an interval."""
    return float(largest(jump_table.mean_below(table, spread(-log(clock)))))


@compiled
def _clear(work: Floats, samples: int) -> None:
    for row in range(PRICE_SHIFT, VELOCITY_VAR + 1):
        for i in range(0, samples, WIDTH):
            store(work, row, i, spread(0.0))


@compiled
def _propose_no_jumps(work: Floats, samples: int) -> None:
    """Equal proposals that add nothing: the update is a plain Kalman step."""
    _clear(work, samples)
    for i in range(0, samples, WIDTH):
        weight = if_below(counting_from(i), samples, 1.0, 0.0)
        store(work, FIRST_EPOCH, i, spread(1.0))
        store(work, LOG_PRIOR, i, spread(0.0))
        store(work, CORRECTION, i, weight)
        store(work, BLIND_WEIGHT, i, weight)


@compiled
def propose(
    work: Floats,
    table: Floats,
    sampler: Sampler,
    motion: Motion,
    noise: Noise,
    innovation: float,
    known_var: float,
) -> None:
    """Fill the workspace. `innovation` and `known_var` are the tick's miss and variance with no jumps."""
    if noise.clock == 0:
        _propose_no_jumps(work, sampler.samples)
        return
    _clear(work, sampler.samples)
    if sampler.guided:
        for i in range(0, 2 * _MOST_JUMPS, WIDTH):
            store(work, SHIFTS, i, uniforms(sampler, 0, i))
        rate = typical_rate(table, noise.clock)
        usual = known_var + noise.variance * rate * motion.price_var
        surprise = (innovation - noise.mu * rate * motion.price_drift) ** 2
        _aim(work, table, sampler, motion, noise, surprise, usual)
        _largest_guided(work, sampler)
    else:
        _largest_from_prior(work, sampler, motion)
    _add_jump(work, table, sampler.samples, motion, noise)
    for rank in range(1, _jump_count(sampler.samples)):
        _next_jump(work, sampler, motion, rank)
        _add_jump(work, table, sampler.samples, motion, noise)
    _add_residual(work, table, sampler.samples, motion, noise)
