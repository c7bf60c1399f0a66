import pickle
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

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
@pytest.mark.parametrize(("proposal", "samples"), [("prior", 4000), ("guided", 500)])
def test_many_samples_converge_on_the_exact_posterior(driver, dt, y, proposal, samples):
    mean, cov, evidence = exact_update(
        theta=-0.5, sigma_eps=0.3, mean=START.mean, cov=START.cov, dt=dt, y=y, **asdict(driver)
    )
    model = Langevin(-0.5, driver, 0.3)
    posterior = ReferenceFilter(model, START, samples=samples, proposal=proposal).update(dt, y)
    sd = np.sqrt(np.diag(cov))
    assert np.abs((posterior.state.mean - mean) / sd).max() < 0.05
    np.testing.assert_allclose(np.sqrt(np.diag(posterior.state.cov)), sd, rtol=0.08)
    assert posterior.log_likelihood == pytest.approx(evidence, abs=0.05)


@pytest.mark.parametrize("proposal", ["prior", "guided"])
def test_a_brownian_driver_gives_filterpys_kalman_filter_with_values_missing(proposal):
    a = np.array([[0, 1, 0], [-1, -0.4, 1], [0, 0, -2.0]])
    loading, h = np.array([[0, 0.1], [1, 0], [0.5, 2]]), np.array([[1, 0, 0], [0.5, 0, 1.0]])
    model = LinearSDE(a, loading, h, Brownian(sigma_w=1.5), sigma_eps=[0.3, 0.1])
    gaps = np.random.default_rng(0).exponential(0.5, 40) * (np.arange(40) % 7 != 3)
    path = simulate(model, np.cumsum(gaps))
    ours = ReferenceFilter(model, State(0.0, np.zeros(3), np.eye(3)), samples=3, proposal=proposal)
    observations = np.where(np.random.default_rng(1).random((40, 2)) < 0.4, np.nan, path.observations)
    theirs = KalmanFilter(dim_x=3, dim_z=2)
    for dt, time, y in zip(gaps, path.times, observations, strict=True):
        theirs.F, theirs.Q = van_loan_discretization(a, 1.5 * loading, dt)
        theirs.predict()
        seen = ~np.isnan(y)
        if seen.any():
            theirs.H, theirs.R = h[seen], np.diag([0.09, 0.01])[seen][:, seen]
            theirs.dim_z = len(theirs.H)
            theirs.update(y[seen])
        posterior = ours.update(time, y)
        np.testing.assert_allclose(posterior.state.mean, theirs.x.ravel(), atol=1e-9)
        np.testing.assert_allclose(posterior.state.cov, theirs.P, atol=1e-9)
        assert posterior.log_likelihood == pytest.approx(theirs.log_likelihood if seen.any() else 0)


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


@pytest.mark.parametrize("proposal", ["prior", "guided"])
def test_each_component_is_the_kalman_step_of_its_jumps(proposal):
    start = State(100.0, (0.0, 0.0), np.zeros((2, 2)))
    model = Langevin(-0.5, GH.variance_gamma(2.0, 1.0), 0.3)  # its residual is negligible
    tracker = ReferenceFilter(model, start, samples=600, proposal=proposal)
    mixture = tracker.update(101.0, 2.0, keep_jumps=True).mixture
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
@pytest.mark.parametrize("proposal", ["prior", "guided"])
def test_a_bad_observation_leaves_the_filter_as_it_was(time, y, proposal):
    disturbed, fresh = (ReferenceFilter(MODEL, START, samples=10, proposal=proposal) for _ in range(2))
    with pytest.raises(TickError):
        disturbed.update(time, y)
    assert disturbed.update(1.0, 0.5).state == fresh.update(1.0, 0.5).state


@pytest.mark.parametrize(
    ("times", "observations", "message"),
    [
        ([1, 2, 3], [0.1, 0.2], r"the shape \(3, 1\), not \(2,\)"),
        ([1, 2], [[0.1, 0.2], [0.1, 0.2]], "a column for each row of H"),
        (1, [0.1], "times must be a vector"),
        ([1, np.nan], [0.1, 0.2], "at position 1, time must be a number"),
        ([1, 2], [0.1, np.inf], "at position 1, y must not be infinite"),
        ([1, 2], [0.1, "high"], "observations must hold numbers"),
        ([1, 2], [0.1, 1e200], "at position 1, the update at time 2 overflows"),
        (pd.date_range("2024", periods=2, unit="ns").to_numpy(), [0.1, 0.2], "not dates"),
        (pd.date_range("2024", periods=2, tz="UTC"), [0.1, 0.2], "time must be a number"),
    ],
)
def test_a_bad_run_is_refused_whole(times, observations, message):
    disturbed, fresh = (ReferenceFilter(MODEL, START, samples=10) for _ in range(2))
    with pytest.raises(TickError, match=message):
        disturbed.run(times, observations)
    assert disturbed.update(1.0, 0.5).state == fresh.update(1.0, 0.5).state


def test_run_gives_the_numbers_of_update_and_keeps_the_index():
    ours, stepped = (ReferenceFilter(MODEL, START, samples=10) for _ in range(2))
    observed = pd.Series([0.2, None, 0.9], index=[0.5, 1.0, 1.5], dtype="Float64")
    frame = ours.run(observed.index, observed)
    assert list(frame) == ["time", "mean_0", "sd_0", "mean_1", "sd_1", "log_likelihood"]
    for time, y in observed.astype(float).items():
        posterior = stepped.update(time, y)
        (x, v), (x_sd, v_sd) = posterior.state.mean, np.sqrt(np.diag(posterior.state.cov))
        assert frame.loc[time].tolist() == [time, x, x_sd, v, v_sd, posterior.log_likelihood]
    assert ours.update(2.0, 1.0).state == stepped.update(2.0, 1.0).state
    assert ours.run([], []).shape == (0, 6)


def test_neither_a_forecast_nor_an_empty_row_affects_later_estimates():
    asked, quiet = (ReferenceFilter(MODEL, START, samples=10) for _ in range(2))
    assert asked.predict(0.7).mean == asked.update(0.7, np.nan).state.mean
    assert asked.update(1.0, 0.5).state == quiet.update(1.0, 0.5).state


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_a_forecast_has_the_drivers_own_tails(level):
    tracker = ReferenceFilter(LinearSDE.random_walk(GH.student_t(4), 0.1), State(0.0, [7.0], [[0.0]]))
    forecast = tracker.predict(1.0, level=level)
    assert np.subtract([*forecast.lo, *forecast.hi], 7) == pytest.approx(stats.t(4).interval(level), rel=0.04)
    assert (*forecast.mean, *forecast.cov[0]) == pytest.approx((7.0, stats.t(4).var()), rel=0.04)
    assert tracker.predict(0.0, level=level).hi == (7.0,)


def test_what_a_release_pickled_opens_and_goes_on():
    tracker, posterior, path = pickle.loads((Path(__file__).parent / "released/objects.pickle").read_bytes())
    assert posterior.state.time == 1.0 and posterior.mixture.jumps[0].times.max() <= 1.0
    assert path.jumps is None and path.observations[:, 0] == pytest.approx([0.43740621, 0.26694475])
    assert tracker.predict(1.0).mean == pytest.approx(posterior.state.mean)
    assert tracker.update(2.0, 1.5).state.mean == pytest.approx([1.1968617990113133], rel=1e-9)


def test_bad_settings_are_named():
    with pytest.raises(ParameterError, match="samples must be"):
        ReferenceFilter(MODEL, START, samples=0)
    with pytest.raises(ParameterError, match="start must be a State"):
        ReferenceFilter(MODEL, None)
    with pytest.raises(ParameterError, match="proposal must be"):
        ReferenceFilter(MODEL, START, proposal="best")
    with pytest.raises(ParameterError, match="level must be"):
        ReferenceFilter(MODEL, START).predict(1.0, level=95)
    with pytest.raises(TickError, match="must not be before"):
        ReferenceFilter(MODEL, START).predict(-1.0)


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
    st.sampled_from(["prior", "guided"]),
)
def test_the_covariance_stays_finite_and_positive_semi_definite(shape, gig, skew, power, ticks, proposal):
    scale = 10.0**power
    model = shape(GH(gig.lam, gig.delta, gig.gamma, skew * scale, scale), 0.1 * scale)
    h = model.matrices()[2]
    state = State(0.0, 100 * scale * h[0], scale**2 * np.eye(h.shape[1]))
    tracker = ReferenceFilter(model, state, samples=4, proposal=proposal)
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
