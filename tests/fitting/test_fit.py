import functools
from dataclasses import replace

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter
from scipy.optimize import minimize

from streamfilter import GH, Brownian, Filter, Langevin, ParameterError, TickError, simulate
from streamfilter.fitting import fit as fitting
from streamfilter.fitting.families import FAMILIES
from streamfilter.fitting.fit import fit
from streamfilter.fitting.review import against_default, precision
from streamfilter.fitting.space import Space

PAPER = Langevin(-0.5, GH(-0.8, 1.0, 0.01), 0.316)


@functools.cache
def ticks(model, count, gap=0.5):
    times = np.cumsum(np.random.default_rng(0).exponential(gap, count))
    return times, simulate(model, times, seed=1).observations[:, 0]


def log_likelihood(model, times, prices):
    return Filter(model).run(times, prices)["log_likelihood"].sum()


def test_it_recovers_the_decay_and_the_noise_and_finds_heavy_tails():
    times, prices = ticks(PAPER, 2000)
    calls = []
    result = fit(times, prices, progress=lambda *call: calls.append(call))
    model, errors = result.model, result.standard_errors
    assert abs(model.theta - PAPER.theta) < 3 * errors["theta"] < 0.15
    assert abs(model.sigma_eps - PAPER.sigma_eps) < 4 * errors["sigma_eps"] < 0.04
    assert -1.5 < model.driver.lam < 0 and model.driver.gamma < 0.2 and model.driver.mu_w == 0
    assert result.log_likelihood == pytest.approx(log_likelihood(model, times, prices), rel=1e-12)
    assert result.log_likelihood > log_likelihood(PAPER, times, prices)
    assert not any("default model" in warning for warning in result.warnings)
    assert any("lam, gamma and sigma_w only together" in warning for warning in result.warnings)
    trials, bests = np.array(calls).T
    assert (np.diff(trials) == 1).all() and (np.diff(bests) >= 0).all() and bests[-1] == result.log_likelihood


@pytest.mark.parametrize(("seconds", "price"), [(1e-3, 1e-8), (3600, 1e6)])
def test_it_needs_no_start_at_any_scale(monkeypatch, seconds, price):
    monkeypatch.setattr(fitting, "_MOST_TRIALS", 100)
    times, prices = ticks(Langevin(-0.5, GH.normal_inverse_gaussian(1, 2), 0.1), 600)
    model = fit(1.7e9 + seconds * times, price * (1000 + prices), samples=32).model
    assert model.theta * seconds == pytest.approx(-0.5, rel=0.35)
    assert model.sigma_eps / price == pytest.approx(0.1, rel=0.2)


def test_on_gaussian_ticks_it_agrees_with_a_kalman_fit_and_warns_of_the_rest():
    times = np.arange(500.0)
    prices = simulate(Langevin(0, Brownian(sigma_w=0.3), 1.0), times, seed=2).observations[:, 0]

    def kalman_loss(logs):
        kalman = KalmanFilter(2, 1)
        kalman.F, kalman.H = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]])
        kalman.Q, kalman.R = Q_continuous_white_noise(2, 1, np.exp(2 * logs[0])), np.exp(2 * logs[1])
        total = 0.0
        for price in prices:
            kalman.predict()
            kalman.update(price)
            total += np.log(kalman.S.item()) + kalman.y.item() ** 2 / kalman.S.item()
        return total / 2

    exact = minimize(kalman_loss, np.log([0.3, 1.0]), options={"gtol": 0.1})
    brownian = fit(times, prices, family="brownian").model
    assert (brownian.driver.sigma_w, brownian.sigma_eps) == pytest.approx(np.exp(exact.x), rel=0.03)
    result = fit(times, prices)
    assert result.model.sigma_eps == pytest.approx(np.exp(exact.x[1]), rel=0.03)
    assert result.standard_errors["sigma_eps"] == pytest.approx(exact.hess_inv[1, 1] ** 0.5, rel=0.3)
    for name in ("theta", "lam", "gamma"):
        assert result.standard_errors[name] is None
        assert any(warning.startswith(name) for warning in result.warnings)


@pytest.mark.parametrize(
    ("family", "truth", "free", "member"),
    [
        ("student_t", GH.student_t(3), ["lam"], lambda found: GH.student_t(-2 * found.lam)),
        ("normal_inverse_gaussian", GH(-0.5, 1, 0.5), ["gamma"], lambda found: GH(-0.5, 1, found.gamma)),
        ("variance_gamma", GH(0.5, 0, 1), ["lam"], lambda found: GH(found.lam, 0, (2 * found.lam) ** 0.5)),
        ("brownian", Brownian(), [], lambda found: Brownian()),
    ],
)
def test_a_family_holds_its_driver_and_fits_its_own_ticks(family, truth, free, member):
    model = Langevin(-0.5, truth, 0.2)
    times, prices = ticks(model, 300)
    result = fit(times, prices, family=family, samples=32)
    found = result.model.driver
    assert found == replace(member(found), sigma_w=found.sigma_w)
    assert list(result.standard_errors) == ["theta", "sigma_eps", "sigma_w", *free]
    assert result.log_likelihood > log_likelihood(model, times, prices) - 1


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seconds", [1e-6, 1e6])
def test_every_family_has_a_model_at_each_corner_of_its_search(family, seconds):
    times, prices = ticks(PAPER, 300)
    space = Space.of(seconds * times, prices, FAMILIES[family], skew=True)
    for corner in space.bounds + np.array([[-0.1], [0.1]]):  # standard errors look a step beyond
        assert space.model(corner).theta < 0


def test_it_finds_skew():
    skewed = Langevin(-1, GH.normal_inverse_gaussian(1, 1, mu_w=-1), 0.1)
    times, prices = ticks(skewed, 300)
    result = fit(times, prices, skew=True, samples=32)
    assert result.model.driver.mu_w < 0
    assert not any("without skew" in warning for warning in result.warnings)
    assert result.log_likelihood > Filter(skewed, samples=32).run(times, prices).log_likelihood.sum() - 2


def test_the_grid_search_comes_near_the_truth():
    times, prices = ticks(PAPER, 300)
    result = fit(times, prices, grid=True, samples=32)
    assert result.model.theta == pytest.approx(PAPER.theta, rel=0.35)
    assert result.model.sigma_eps == pytest.approx(PAPER.sigma_eps, rel=0.2)
    assert result.log_likelihood > log_likelihood(PAPER, times, prices) - 2


def test_repeated_ticks_cannot_take_the_noise_below_rounding():
    walk = np.cumsum(np.random.default_rng(0).choice([-0.25, 0, 0, 0.25], 100))
    result = fit(np.repeat(np.arange(100.0), 4), np.repeat(4000 + walk, 4), samples=32)
    assert result.model.sigma_eps == pytest.approx(0.25 / 12**0.5, rel=0.05)
    assert any(warning.startswith("sigma_eps ran to a bound") for warning in result.warnings)


def test_a_search_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_TRIALS", 45)
    assert "had not settled after 45 trials" in fit(*ticks(PAPER, 300)).warnings[0]


def test_a_fleeting_velocity_and_a_skew_within_its_error_are_pointed_out():
    times, prices = ticks(PAPER, 300)
    space = Space.of(times, prices, FAMILIES["gh"], skew=True)

    def likelihoods(point):
        return Filter(space.model(point)).run(times, prices)["log_likelihood"].to_numpy()[1:]

    usual, fleeting = (
        " ".join(precision(space, space.point(decay, 0.8, 0.5, (-0.73, -4.6)), likelihoods)[1])
        for decay in (0.25, 30)
    )
    assert "without skew" in usual and "imitates jumps" not in usual
    assert "imitates jumps" in fleeting


def test_a_model_that_loses_to_the_default_is_warned_of():
    times = np.arange(2000.0)
    prices = np.cumsum(np.random.default_rng(0).normal(0, 0.01, 2000))
    (warning,) = against_default(PAPER, times, prices, samples=32, seed=0)
    assert "the default model has better bands" in warning


NOISE = np.random.default_rng(0).normal(size=100)


@pytest.mark.parametrize(
    ("times", "prices", "message"),
    [
        (np.arange(49.0), NOISE[:49], "at least 50 ticks, and there are 49"),
        (np.arange(100.0), np.ones(100), "price changes 0 times in 100 ticks"),
        (np.zeros(100), NOISE, "time advances 0 times"),
        (np.arange(100.0), 1 + 0.1 * np.arange(100), "straight line"),
        (np.arange(100.0), np.r_[NOISE[1:], np.nan], "price at position 99"),
        (np.arange(100.0), 1e-40 * NOISE, "rescale the prices"),
    ],
)
def test_ticks_that_cannot_be_fitted_are_refused(times, prices, message):
    with pytest.raises(TickError, match=message):
        fit(times, prices)


def test_a_bad_setting_is_named():
    with pytest.raises(ParameterError, match="samples"):
        fit(np.arange(100.0), NOISE, samples=0)
    with pytest.raises(ParameterError, match=r"family must be one of gh, student_t, .*, not 'nig'"):
        fit(np.arange(100.0), NOISE, family="nig")
    with pytest.raises(ParameterError, match="progress must be a function"):
        fit(np.arange(100.0), NOISE, progress=True)
