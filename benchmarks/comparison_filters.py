"""The two rivals in comparison.py: a Gaussian Kalman filter, and a Rao-Blackwellised particle filter.

Neither shares code with the product's kernel. A belief is five numbers: the means of price and velocity,
and their covariance's entries (price, cross, velocity).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.optimize import minimize
from scipy.special import ndtr

from streamfilter import Brownian, Langevin
from streamfilter.levy.tails import tails

JUMPS = 8  # drawn for each particle and tick; the smaller ones are the Gaussian residual
RAREST = 1e-9  # the least prior probability of a proposed jump
GRID = 8192


class SymbolState(NamedTuple):
    """For each tick, and for price and velocity."""

    mean: np.ndarray
    sd: np.ndarray
    covered: np.ndarray  # whether the 95% band holds the true state


def _dynamics(model, times):
    """For each tick: Δt, the second column of e^(AΔt), and the covariance of unit Brownian noise."""
    dt = np.diff(times, prepend=0.0)
    flow = model.flow(dt)
    return np.column_stack([dt, flow.transition[:, :, 1], flow.diffusion[:, 0, [0, 0, 1], [0, 1, 1]]])


@njit
def _kalman_step(belief, reach, decay, added, noise, y):
    price, velocity, pp, pv, vv = belief
    price, velocity = price + reach * velocity, decay * velocity
    pp = pp + 2 * reach * pv + reach**2 * vv + added[0]
    pv = decay * (pv + reach * vv) + added[1]
    vv = decay**2 * vv + added[2]
    variance, innovation = pp + noise, y - price
    posterior = (
        price + pp / variance * innovation,
        velocity + pv / variance * innovation,
        pp * noise / variance,
        pv * noise / variance,
        vv - pv**2 / variance,
    )
    return posterior, innovation**2 / variance, variance


@njit
def _kalman_pass(dynamics, intensity, noise, ticks):
    rows = np.empty((len(ticks), 5))
    belief = (0.0, 0.0, 0.0, 0.0, 0.0)
    for t, (_, reach, decay, pp, pv, vv) in enumerate(dynamics):
        added = (intensity * pp, intensity * pv, intensity * vv)
        belief, surprise, _ = _kalman_step(belief, reach, decay, added, noise, ticks[t])
        rows[t] = belief[0], belief[1], belief[2], belief[4], surprise
    return rows


def _kalman_rows(model, path):
    dynamics = _dynamics(model, path.times)
    return _kalman_pass(dynamics, model.driver.sigma_w**2, model.sigma_eps**2, path.observations[:, 0])


def kalman_filter(model, path):
    rows = _kalman_rows(model, path)
    mean, sd = rows[:, :2], np.sqrt(rows[:, 2:4])
    return SymbolState(mean, sd, np.abs(path.states - mean) <= 1.96 * sd)


def tune_kalman(paths):
    """The Brownian Langevin model that does best on these very paths, knowing their true states.

    θ and the ratio of the two noises minimise the product of the two RMSEs. Their common scale moves
    only the bands, and is set by maximum likelihood.
    """
    truth = np.concatenate([path.states for path in paths])

    def model(logs, scale=1.0):
        return Langevin(-math.exp(logs[0]), Brownian(sigma_w=scale * math.exp(logs[1])), scale)

    def rows(logs):
        return np.concatenate([_kalman_rows(model(logs), path) for path in paths])

    def loss(logs):
        return np.log(np.mean((rows(logs)[:, :2] - truth) ** 2, axis=0)).sum()

    best = minimize(loss, [-0.7, 2.0], method="Nelder-Mead", options={"xatol": 0.02, "fatol": 1e-4}).x
    return model(best, scale=math.sqrt(rows(best)[:, 4].mean()))


@njit
def _first_epoch(u):
    """Γ₁, and its prior-to-proposal ratio. Half the draws are log-uniform, so rare jumps get tried."""
    share = 2 * u if u < 0.5 else RAREST ** (2 * u - 1)  # uniform under the prior
    proposal = 0.5 + (0.5 / (share * -math.log(RAREST)) if share >= RAREST else 0.0)
    return -math.log1p(-share), 1 / proposal


@njit
def _look_up(table, column, log_rate):
    position = (log_rate - table[0, 0]) / (table[1, 0] - table[0, 0])
    position = min(max(position, 0.0), GRID - 1.001)
    row = int(position)
    return table[row, column] + (position - row) * (table[row + 1, column] - table[row, column])


@njit
def _clock_covariance(table, theta, step, epoch, rng):
    """S/σ_W², from the largest jumps and the residual below them."""
    dt = step[0]
    pp = pv = vv = log_rate = 0.0
    for _ in range(JUMPS):
        log_rate = math.log(epoch / dt)
        size, decay = _look_up(table, 1, log_rate), math.exp(theta * dt * rng.random())
        reach = (decay - 1) / theta
        pp, pv, vv = pp + size * reach**2, pv + size * reach * decay, vv + size * decay**2
        epoch += rng.standard_exponential()
    rest = _look_up(table, 2, log_rate)
    return pp + rest * step[3], pv + rest * step[4], vv + rest * step[5]


@njit
def _move_particles(particles, table, theta, intensity, noise, step, y, rng):
    count = len(particles)
    moved, log_weights = np.empty_like(particles), np.empty(count)
    for i, stratum in enumerate(rng.permutation(count)):
        epoch, ratio = _first_epoch((stratum + rng.random()) / count)
        pp, pv, vv = _clock_covariance(table, theta, step, epoch, rng)
        added = (intensity * pp, intensity * pv, intensity * vv)
        moved[i], surprise, variance = _kalman_step(particles[i], step[1], step[2], added, noise, y)
        log_weights[i] = math.log(ratio / math.sqrt(variance)) - surprise / 2
    weights = np.exp(log_weights - log_weights.max())
    return moved, weights / weights.sum()


def _even_table(subordinator):
    """Columns: log rate, evenly spaced; the jump size with that rate above it; M₁ at that size."""
    table = tails(subordinator)
    log_rate = np.linspace(math.log(1e-12), math.log(1e9), GRID)
    size = table.size_at(np.exp(log_rate))
    return np.column_stack([log_rate, size, table.moments_below(size)[0]])


def particle_filter(model, path, count, seed):
    """Each particle keeps its own Kalman filter, so nothing is collapsed. For θ < 0 and no skew."""
    rng, table = np.random.default_rng(seed), _even_table(model.driver.subordinator)
    constants = table, model.theta, model.driver.sigma_w**2, model.sigma_eps**2
    particles, rows = np.zeros((count, 5)), []
    for step, y, truth in zip(
        _dynamics(model, path.times), path.observations[:, 0], path.states, strict=True
    ):
        particles, weights = _move_particles(particles, *constants, step, y, rng)
        means, variances = particles[:, :2], particles[:, [2, 4]]
        mean = weights @ means
        below_truth = weights @ ndtr((truth - means) / np.sqrt(variances))
        rows.append(
            (mean, np.sqrt(weights @ (variances + (means - mean) ** 2)), abs(below_truth - 0.5) <= 0.475)
        )
        marks = (np.arange(count) + rng.random()) / count
        particles = particles[np.searchsorted(np.cumsum(weights)[:-1], marks)]
    return SymbolState(*map(np.array, zip(*rows, strict=True)))
