"""The default model's update, against quadrature and a plain mixture of Kalman steps."""

import numba
import numpy as np
import pytest
from scipy import integrate, stats

from streamfilter.adaptive import jumps, prices, state
from streamfilter.compiled.records import as_records, length
from streamfilter.inference.proposals import Sampler


@numba.njit
def sample(samples, guided, index, innovation, known_var, jump_var):
    return jumps.sample(Sampler(samples, guided, np.uint64(7)), index, innovation, known_var, jump_var)


@numba.njit
def condition(numbers, place, surprise, mix):
    prices.condition(state.state_of(numbers), place, surprise, mix)


def posterior_mean(of, index, innovation, known_var, jump_var):
    prior = stats.invgamma(index / 2, scale=index / 2)
    z = np.exp(np.linspace(-8, 45, 20_001))
    density = z * prior.pdf(z) * stats.norm.pdf(innovation, scale=np.sqrt(known_var + jump_var * z))
    values = np.moveaxis(np.array([of(each) for each in z]), 0, -1)
    return integrate.trapezoid(values * density) / integrate.trapezoid(density)


@pytest.mark.parametrize(("samples", "guided", "tolerance"), [(100, True, 0.01), (400_000, False, 0.1)])
@pytest.mark.parametrize("case", [(3.0, 0.5, 1.0, 1.0), (1.3, 8.0, 2.0, 0.1), (6.0, 300.0, 0.1, 1.0)])
def test_the_samplers_moments_are_the_exact_posteriors(samples, guided, tolerance, case):
    index, _, known_var, jump_var = case
    large = stats.invgamma(index / 2, scale=index / 2).isf(0.01)
    first, second, jump = posterior_mean(
        lambda z: [1 / (known_var + jump_var * z), 1 / (known_var + jump_var * z) ** 2, z > large], *case
    )
    mix = sample(samples, guided, *case)
    assert (mix.precision, mix.precision_var) == pytest.approx((first, second - first**2), rel=tolerance)
    assert mix.jump == pytest.approx(jump, abs=0.05)


def test_the_joint_update_is_the_collapsed_mixture_of_kalman_steps():
    root = np.random.default_rng(0).normal(size=(3, 3))
    mean, cov, noise_var, jump_var, innovation = np.array([1.0, 2.0, 4.0]), root @ root.T, 0.3, 0.2, 6.0
    case = 3.0, innovation, cov[1, 1] + noise_var, jump_var

    def kalman(z):
        prior = cov + jump_var * z
        gain = prior[1] / (prior[1, 1] + noise_var)
        after = mean + gain * innovation
        rest = np.eye(3) - np.outer(gain, [0, 1, 0])
        second = rest @ prior @ rest.T + noise_var * np.outer(gain, gain) + np.outer(after, after)
        return np.vstack([after, second])

    exact = posterior_mean(kalman, *case)
    numbers = np.concatenate([np.zeros(length(state.STATE)), *[state.NEW_VENUE] * 3])
    feed = as_records(numbers[: length(state.STATE)], state.STATE)[0].feed
    venues = numbers[length(state.STATE) :].view(state.VENUE)
    feed.venues, feed.minute, venues["clean"], venues["covariance"][:, 0, :3] = 3, 1e9, mean, cov
    condition(numbers, 1, prices.Surprise(0.0, innovation, noise_var, jump_var), sample(2000, True, *case))
    np.testing.assert_allclose(venues["clean"], exact[0], rtol=1e-4)
    np.testing.assert_allclose(
        venues["covariance"][:, 0, :3], exact[1:] - np.outer(exact[0], exact[0]), atol=2e-3
    )
