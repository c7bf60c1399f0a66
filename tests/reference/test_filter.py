from dataclasses import asdict

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfilter.errors import ParameterError, TickError
from streamfilter.levy.drivers import GH, Brownian
from streamfilter.models.langevin import Langevin
from streamfilter.models.linear import LinearSDE
from streamfilter.models.simulation import simulate
from streamfilter.models.state import State
from streamfilter.reference.filter import ReferenceFilter, metropolis_hastings
from tests.exact_update import exact_update
from tests.levy.regimes import REGIMES, YEAR

START = State(0.0, (0.0, 0.0), ((0.05, 0.05), (0.05, 0.5)))
MODEL = Langevin(-0.5, GH(-0.8, 1.0, 0.01), 0.1**0.5)


@pytest.mark.parametrize(
    ("driver", "dt", "y"),
    [
        (GH(-0.8, 1.0, 0.5), 0.5, 1.2),
        (GH(-0.5, 1.0, 1.0, mu_w=0.8), 2.0, -1.0),
        (GH(-2.5, 2.0, 0.0), 1.0, 2.0),
        (GH(0.0, 1.0, 1.0, sigma_w=2.0), 20.0, 25.0),
        (GH(0.8, 0.5, 0.7, mu_w=-0.3), 1.0, 1.5),
    ],
)
def test_many_samples_converge_on_the_exact_posterior(driver, dt, y):
    mean, cov, evidence = exact_update(
        theta=-0.5, sigma_eps=0.3, mean=START.mean, cov=START.cov, dt=dt, y=y, **asdict(driver)
    )
    posterior = ReferenceFilter(Langevin(-0.5, driver, 0.3), START, samples=4000).update(dt, y)
    sd = np.sqrt(np.diag(cov))
    assert np.abs((posterior.state.mean - mean) / sd).max() < 0.05
    np.testing.assert_allclose(np.sqrt(np.diag(posterior.state.cov)), sd, rtol=0.08)
    assert posterior.log_likelihood == pytest.approx(evidence, abs=0.05)


def test_a_brownian_driver_gives_filterpys_kalman_filter():
    a = np.array([[0, 1, 0], [-1, -0.4, 1], [0, 0, -2.0]])
    loading, h = np.array([[0, 0.1], [1, 0], [0.5, 2]]), np.array([[1, 0, 0], [0.5, 0, 1.0]])
    model = LinearSDE(a, loading, h, Brownian(sigma_w=1.5), sigma_eps=[0.3, 0.1])
    gaps = np.random.default_rng(0).exponential(0.5, 40) * (np.arange(40) % 7 != 3)
    path = simulate(model, np.cumsum(gaps))
    ours = ReferenceFilter(model, State(0.0, np.zeros(3), np.eye(3)), samples=3)
    theirs = KalmanFilter(dim_x=3, dim_z=2)
    theirs.H, theirs.R = h, np.diag([0.09, 0.01])
    for dt, time, y in zip(gaps, path.times, path.observations, strict=True):
        theirs.F, theirs.Q = van_loan_discretization(a, 1.5 * loading, dt)
        theirs.predict()
        theirs.update(y)
        posterior = ours.update(time, y)
        np.testing.assert_allclose(posterior.state.mean, theirs.x.ravel(), atol=1e-9)
        np.testing.assert_allclose(posterior.state.cov, theirs.P, atol=1e-9)
        assert posterior.log_likelihood == pytest.approx(theirs.log_likelihood)


def test_the_general_path_gives_the_langevin_posterior():
    general = ReferenceFilter(LinearSDE(*MODEL.matrices(), MODEL.driver, MODEL.sigma_eps), START)
    closed = ReferenceFilter(MODEL, START)
    for time, y in [(0.5, 0.2), (0.5, 0.4), (0.501, 0.3), (40.0, 9.0)]:
        one, other = general.update(time, y).state, closed.update(time, y).state
        np.testing.assert_allclose([one.mean, *one.cov], [other.mean, *other.cov], rtol=1e-7)


def test_the_chain_visits_proposals_in_proportion_to_their_likelihood():
    rng = np.random.default_rng(0)
    likelihoods = rng.choice([1.0, 3.0], size=20000)
    assert (likelihoods[metropolis_hastings(np.log(likelihoods), rng)] == 3).mean() == pytest.approx(
        0.75, abs=0.02
    )


def test_the_mixture_has_the_moments_of_the_collapsed_state():
    posterior = ReferenceFilter(MODEL, START).update(1.0, 3.0)
    weights, means, covs, jumps = posterior.mixture
    assert jumps is None and 1 < len(weights) == round(100 * posterior.acceptance) < 100
    np.testing.assert_allclose(np.average(means, axis=0, weights=weights), posterior.state.mean)
    between = np.cov(means.T, aweights=weights, bias=True)
    np.testing.assert_allclose(np.average(covs, axis=0, weights=weights) + between, posterior.state.cov)


def test_each_component_is_the_kalman_step_of_its_jumps():
    start = State(100.0, (0.0, 0.0), np.zeros((2, 2)))
    model = Langevin(-0.5, GH.variance_gamma(2.0, 1.0), 0.3)  # its residual is negligible
    mixture = ReferenceFilter(model, start, samples=600).update(101.0, 2.0, keep_jumps=True).mixture
    for mean, jumps in zip(mixture.means, mixture.jumps, strict=True):
        assert (np.diff(np.r_[100, jumps.times, 101]) >= 0).all()
        decay = np.exp(-0.5 * (101 - jumps.times))
        cross = np.array([2 * (1 - decay), decay]) @ (2 * (1 - decay) * jumps.sizes)
        np.testing.assert_allclose(mean, 2.0 * cross / (cross[0] + 0.09), rtol=0.05, atol=0.01)


def test_an_earlier_time_counts_as_now():
    late, punctual = (ReferenceFilter(MODEL, START).update(time, 0.3).state for time in (-5.0, 0.0))
    assert late == punctual


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("time", "y"), [(np.nan, 1.0), (1.0, np.inf), (1.0, [1, 2]), (1.0, "x"), (1.0, 1e200)]
)
def test_a_bad_observation_leaves_the_filter_as_it_was(time, y):
    disturbed = ReferenceFilter(MODEL, START, samples=10)
    with pytest.raises(TickError):
        disturbed.update(time, y)
    assert (
        disturbed.update(1.0, 0.5).state == ReferenceFilter(MODEL, START, samples=10).update(1.0, 0.5).state
    )


def test_bad_settings_are_named():
    with pytest.raises(ParameterError, match="samples must be"):
        ReferenceFilter(MODEL, START, samples=0)
    with pytest.raises(ParameterError, match="start must be a State"):
        ReferenceFilter(MODEL, None)


SHAPES = [
    lambda driver, noise: Langevin(-0.5, driver, noise),
    lambda driver, noise: Langevin(0.0, driver, noise),
    LinearSDE.constant_acceleration,
    lambda driver, noise: LinearSDE.carma([0.1, 4.0], driver, noise, ma=[1.0, 0.5]),
    lambda driver, noise: LinearSDE([[0, 1], [0, 0]], [0, 1], [[1, 0], [1, 0], [1, 1]], driver, noise),
]
gaps = st.sampled_from([0.0, YEAR]) | st.floats(-9, 7.5).map(lambda power: 10**power)
surprises = st.sampled_from([0.0, 1.0, -30.0, 1e3, 1e6, -1e6])


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.sampled_from(SHAPES),
    st.sampled_from(list(REGIMES.values())),
    st.sampled_from([0.0, 0.3]),
    st.integers(-8, 8),
    st.lists(st.tuples(gaps, surprises), min_size=2, max_size=4),
)
def test_the_covariance_stays_finite_and_positive_semi_definite(shape, gig, skew, power, ticks):
    scale = 10.0**power
    model = shape(GH(gig.lam, gig.delta, gig.gamma, skew * scale, scale), 0.1 * scale)
    h = model.matrices()[2]
    state = State(0.0, 100 * scale * h[0], scale**2 * np.eye(h.shape[1]))
    tracker = ReferenceFilter(model, state, samples=4)
    for dt, surprise in ticks:
        flow = model.flow(np.array([dt]))
        move = h @ flow.transition[0]
        spread = move @ state.cov @ move.T + scale**2 * (h @ flow.diffusion[0, 0] @ h.T + 0.01)
        posterior = tracker.update(state.time + dt, move @ state.mean + surprise * np.sqrt(np.diag(spread)))
        state = posterior.state
        sd = np.sqrt(np.diag(state.cov))
        assert np.isfinite([*state.mean, *sd, posterior.log_likelihood]).all() and (sd > 0).all()
        assert np.linalg.eigvalsh(state.cov / np.outer(sd, sd))[0] > -1e-12


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_after_a_year_the_price_is_known_to_the_noise(scale):
    model = LinearSDE.constant_acceleration(GH(-0.8, 1.0, 0.01, sigma_w=scale), 0.1 * scale)
    state = ReferenceFilter(model, State(0, np.zeros(3), scale**2 * np.eye(3))).update(YEAR, 7 * scale).state
    assert (state.mean[0] / scale, state.cov[0][0] / scale**2) == pytest.approx((7.0, 0.01))
