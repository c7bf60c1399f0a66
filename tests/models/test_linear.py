import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm, solve_continuous_lyapunov

from streamfilter.errors import ParameterError
from streamfilter.levy.drivers import Brownian
from streamfilter.models.langevin import Langevin
from streamfilter.models.linear import LinearSDE
from streamfilter.models.state import State
from tests.levy.regimes import YEAR

NOISE = {"driver": Brownian(), "sigma_eps": 1.0}
COUPLED = LinearSDE(
    [[-0.3, 2, 0], [-2, -0.1, 1], [0, 0.5, -4]], [[1, 0], [0, 0.5], [2, 1]], [1, 0, 0], **NOISE
)


@pytest.mark.parametrize("theta", [0.0, -1e-12, -1e-4, -0.5, -8000.0])
def test_the_general_path_agrees_with_the_langevin_closed_forms(theta):
    closed = Langevin(theta, **NOISE)
    general = LinearSDE(*closed.matrices(), **NOISE)
    dt = np.r_[0.0, np.geomspace(1e-9, YEAR, 60), 0.999, 1.001]
    for ours, theirs in zip(general.flow(dt), closed.flow(dt), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-200)
    np.testing.assert_allclose(general.response(dt), closed.response(dt), rtol=1e-7, atol=1e-200)


@pytest.mark.parametrize("dt", [0.01, 3.0])
def test_the_flow_matches_quadrature_of_scipys_exponential(dt):
    a, loading, _ = COUPLED.matrices()

    def columns(age):
        return (expm(a * age) @ loading).T

    flow = COUPLED.flow(np.array([dt]))
    diffusion = quad_vec(lambda age: np.einsum("ki,kj->kij", columns(age), columns(age)), 0, dt)[0]
    np.testing.assert_allclose(flow.transition[0], expm(a * dt), rtol=1e-9)
    np.testing.assert_allclose(flow.drift[0], quad_vec(columns, 0, dt)[0], rtol=1e-9)
    np.testing.assert_allclose(flow.diffusion[0], diffusion, rtol=1e-9)


def test_after_a_year_the_covariance_is_the_stationary_one():
    a, loading, _ = COUPLED.matrices()
    stationary = solve_continuous_lyapunov(a, -loading @ loading.T)
    np.testing.assert_allclose(COUPLED.flow(np.array([YEAR])).diffusion[0].sum(axis=0), stationary)


@pytest.mark.parametrize("dt", [1e-6, 1.0, YEAR])
@pytest.mark.parametrize(
    ("make", "variance"),
    [
        (LinearSDE.random_walk, lambda t: t),
        (LinearSDE.constant_velocity, lambda t: t**3 / 3),
        (LinearSDE.constant_acceleration, lambda t: t**5 / 20),
        (lambda **noise: LinearSDE.ornstein_uhlenbeck(-2.0, **noise), lambda t: -np.expm1(-4 * t) / 4),
    ],
)
def test_ready_made_models_have_their_textbook_variance(make, variance, dt):
    model = make(**NOISE)
    h = model.matrices()[2][0]
    assert h @ model.flow(np.array([dt])).diffusion[0, 0] @ h == pytest.approx(variance(dt), rel=1e-10, abs=0)


def test_carma_has_its_transfer_function():
    a, loading, h = LinearSDE.carma([1.5, 2.0, 0.7], ma=[1.0, 0.3], **NOISE).matrices()
    s = 0.4 + 1.1j
    expected = (1.0 + 0.3 * s) / (s**3 + 1.5 * s**2 + 2.0 * s + 0.7)
    assert (h @ np.linalg.solve(s * np.eye(3) - a, loading)).item() == pytest.approx(expected)


def test_records_made_from_arrays_and_lists_are_one_key():
    assert len({LinearSDE(*COUPLED.matrices(), **NOISE), COUPLED}) == 1
    assert len({State(0, np.zeros(2), np.eye(2)), State(0.0, (0, 0), [[1, 0], [0, 1]])}) == 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearSDE([[0, 1]], [1], [1], **NOISE), "A must be a square matrix"),
        (lambda: LinearSDE([[0, 1], [0]], [1], [1], **NOISE), "A must be an array of real numbers"),
        (lambda: LinearSDE(np.array([[1j]]), [1], [1], **NOISE), "A must be an array of real numbers"),
        (lambda: LinearSDE.carma([1, 2], [1, 0.5], Brownian(), 1), r"driver must be .* not \[1, 0.5\]"),
        (lambda: LinearSDE([[0]], [1, 1], [1], **NOISE), "L must have 1 rows"),
        (lambda: LinearSDE([[0]], [1], [1, 0], **NOISE), "H must have 1 columns"),
        (lambda: LinearSDE([[np.nan]], [1], [1], **NOISE), "A must hold only finite"),
        (lambda: LinearSDE([[0]], [1], [1], Brownian(), [1, 2]), "sigma_eps must be one number"),
        (lambda: LinearSDE([[0]], [1], [1], Brownian(), 0), "sigma_eps must be a number"),
        (lambda: LinearSDE.carma([1], ma=[1, 2], **NOISE), "no longer than ar"),
        (lambda: Langevin(0.1, **NOISE), "theta must be a number from -1e.30 to 0"),
        (lambda: Langevin(-1, None, 1), "driver must be"),
        (lambda: State(0, [0, 0], [[1]]), "cov must be 2 by 2"),
        (lambda: State(0, [0, 0], [[1e-20, 2], [2, 1e20]]), "positive semi-definite"),
        (lambda: State(0, [0], [[-1e-30]]), "positive semi-definite"),
        (lambda: State(0, [0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: State(np.inf, [0], [[1]]), "time must be"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(ParameterError, match=message):
        make()
