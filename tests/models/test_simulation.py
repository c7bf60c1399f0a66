import numpy as np
import pytest
from scipy import stats

from streamfilter.errors import ParameterError
from streamfilter.levy.drivers import GH, Brownian
from streamfilter.models.langevin import Langevin
from streamfilter.models.linear import LinearSDE
from streamfilter.models.simulation import simulate
from streamfilter.models.state import State
from tests.levy.regimes import SIGNIFICANCE, YEAR, log_laplace

DRIVER = GH(-0.8, 1.0, 0.1, mu_w=0.2, sigma_w=1.5)
MODEL = Langevin(-0.5, DRIVER, sigma_eps=0.3)


def characteristic_function(model, k, dt):
    """E exp(i k·noise) of a Langevin step, from the driver's exponent: no series and no truncation."""
    age = np.r_[0, np.geomspace(1e-7, dt, 4000)]
    a = k[0] * np.expm1(model.theta * age) / model.theta + k[1] * np.exp(model.theta * age)
    s = (model.driver.sigma_w * a) ** 2 / 2 - 1j * model.driver.mu_w * a
    return np.exp(np.trapezoid(log_laplace(model.driver.subordinator, s), age))


@pytest.mark.parametrize(("dt", "count"), [(0.01, 3000), (2.0, 3000), (YEAR, 120)])
def test_a_step_has_the_exact_characteristic_function(dt, count):
    states = simulate(MODEL, dt * np.arange(count + 1)).states
    noise = states[1:] - states[:-1] @ np.array([[1, -2 * np.expm1(-0.5 * dt)], [0, np.exp(-0.5 * dt)]]).T
    for direction in ([1, 0], [0, 1], [1, -1]):
        k = np.array(direction) / stats.iqr(noise, axis=0)
        miss = np.exp(1j * noise @ k).mean() - characteristic_function(MODEL, k, dt)
        assert abs(miss) < 3 / np.sqrt(count)


def test_the_general_path_gives_the_langevin_path():
    times = np.cumsum([0.0, 0.3, 0.0, 1e-7, 5.0, 400.0, 0.2])
    general = simulate(LinearSDE(*MODEL.matrices(), DRIVER, 0.3), times, seed=5)
    np.testing.assert_allclose(general.states, simulate(MODEL, times, seed=5).states, rtol=1e-6)


def test_columns_of_l_are_independent_copies_and_rows_of_h_have_their_own_noise():
    model = LinearSDE(np.zeros((2, 2)), np.diag([1, 5]), [[1, 1], [0, 1]], GH.student_t(1), [0.1, 2.0])
    path = simulate(model, np.arange(2000))
    steps = np.diff(path.states, axis=0) / [1, 5]
    errors = (path.observations - path.states @ np.array(model.H).T) / [0.1, 2.0]
    assert (stats.kstest(steps, "cauchy").pvalue > SIGNIFICANCE).all()
    assert (stats.kstest(errors, "norm").pvalue > SIGNIFICANCE).all()
    assert abs(stats.spearmanr(np.abs(steps)).statistic) < 0.08


def test_the_path_starts_from_the_start_and_rests_while_time_does():
    start = State(10.0, (1e8, 2.0), np.zeros((2, 2)))
    path = simulate(MODEL, [10.0, 11.0, 11.0], start=start)
    assert path.states[0].tolist() == [1e8, 2.0]
    assert (path.states[1] == path.states[2]).all() and path.observations[1] != path.observations[2]


def test_an_uncertain_start_is_drawn():
    model, start = LinearSDE.random_walk(Brownian(), 1.0), State(0.0, [3.0], [[4.0]])
    firsts = [simulate(model, [0.0], start=start, seed=seed).states.item() for seed in range(200)]
    assert stats.kstest(firsts, stats.norm(3, 2).cdf).pvalue > SIGNIFICANCE


def test_the_true_jumps_drive_the_path_and_keeping_them_changes_no_draw():
    model = LinearSDE(np.zeros((2, 2)), np.eye(2), [1, 1], GH.variance_gamma(2, 1, 1.0, 1e-9), 0.1)
    path = simulate(model, np.arange(300.0), keep_jumps=True)  # W is its clock; there are several batches
    times, states, observations = path
    assert (observations == simulate(model, times).observations).all() and len(path.jumps[0].times) == 0
    for end, step, jumps in zip(times[1:], np.diff(states, axis=0), path.jumps[1:], strict=True):
        assert (np.diff(np.r_[end - 1, jumps.times, end]) >= 0).all()
        np.testing.assert_allclose(np.bincount(jumps.columns, jumps.sizes), step, rtol=0.02)


def test_no_times_give_an_empty_path():
    assert simulate(MODEL, []).states.shape == (0, 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: simulate(MODEL, [0, 2, 1]), r"times\[2\] is before times\[1\]"),
        (lambda: simulate(MODEL, [0], start=State(1, [0, 0], np.eye(2))), "before start.time"),
        (lambda: simulate(MODEL, [0], start=State(0, [0], [[1]])), "the model's 2 states"),
        (lambda: simulate(MODEL, [0, np.nan]), "times must hold only finite"),
        (lambda: simulate(MODEL, 5), "times must be a vector"),
        (lambda: simulate(MODEL, [0, 1e300]), "at most 1e.18 apart"),
        (lambda: simulate(DRIVER, [0]), "model must be"),
        (lambda: simulate(LinearSDE([[1]], [1], [1], DRIVER, 1), [0, YEAR]), "overflows"),
        (lambda: simulate(LinearSDE([[1]], [1], [1], Brownian(), 1), np.arange(1000)), "overflows"),
    ],
)
def test_what_cannot_be_simulated_is_refused(make, message):
    with pytest.raises(ParameterError, match=message):
        make()
