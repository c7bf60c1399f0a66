"""The compiled sampler against exact answers."""

import dataclasses
import functools

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from streamfilter import (
    GH,
    Brownian,
    Filter,
    Gamma,
    Langevin,
    NormalVarianceMean,
    State,
    TemperedStable,
    simulate,
)
from streamfilter.filter import LABELS
from tests.exact_update import exact_update

START = State(0.0, (0.0, 0.0), ((0.05, 0.05), (0.05, 0.5)))
PAPER = GH(-0.8, 1.0, 0.01)
SKEWED = GH(-0.8, 1.0, 0.1, mu_w=0.3, sigma_w=0.7)
DRIVERS = [
    PAPER,
    SKEWED,
    GH(-0.5, 1, 0.1),
    GH(-2.5, 2, 0),
    GH(-0.3, 1, 0.05),
    GH(0, 1, 0.2),
    GH(0.8, 0.5, 0.1),
]
OTHERS = [
    GH(1.5, 0, 0.5),
    GH(-0.2, 1, 0),
    NormalVarianceMean(Gamma(2, 1), mu_w=-1),
    NormalVarianceMean(TemperedStable(0.7, 1, 0.5)),
    Brownian(0.1, 2),
]


def langevin(driver, theta=-0.5):
    return Langevin(theta, driver, 0.1**0.5)


@functools.cache
def exact(driver, dt, y):
    model = {"theta": -0.5, "sigma_eps": 0.1**0.5, **dataclasses.asdict(driver)}
    return exact_update(**model, mean=START.mean, cov=START.cov, dt=dt, y=y)


def errors(driver, dt, y, seeds, **options):
    """Root mean square errors: of the means in deviations, of the log deviations, of the log evidence."""
    mean, cov, evidence = exact(driver, dt, y)
    sd = np.sqrt(np.diag(cov))
    found = [
        Filter(langevin(driver), start=START, seed=seed, **options).update(dt, y) for seed in range(seeds)
    ]
    misses = [
        (
            *((e.price, e.velocity) - mean) / sd,
            *np.log((e.price_sd, e.velocity_sd) / sd),
            e.log_likelihood - evidence,
        )
        for e in found
    ]
    return np.sqrt(np.mean(np.square(misses), axis=0))


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize(("dt", "y"), [(0.02, 1.2), (0.5, -0.3), (0.5, 6.0), (10.0, 30.0)])
def test_guided_converges_on_the_exact_update_and_is_close_with_100_samples(driver, dt, y):
    assert errors(driver, dt, y, 1, samples=40_000).max() < 0.025
    assert errors(driver, dt, y, 20)[:2].max() < 0.15


@pytest.mark.parametrize("driver", [GH(-0.5, 1, 1), GH(-2.5, 2, 0.5), GH(1, 1, 1, mu_w=0.4)])
@pytest.mark.parametrize(("dt", "y"), [(0.5, 1.0), (2.0, -2.0)])
def test_the_prior_chain_converges_on_mild_cases(driver, dt, y):
    assert errors(driver, dt, y, 1, samples=200_000, proposal="prior").max() < 0.02


@pytest.mark.parametrize("driver", [GH(-0.8, 1, 0.3), GH(-0.5, 1, 1, mu_w=0.6)])
def test_the_forecast_band_holds_its_level_of_the_exact_density(driver):
    e = Filter(langevin(driver), start=START, samples=20_000, level=0.9).update(1.5, 0.0)

    def mass(low, high):
        density = np.vectorize(lambda y: np.exp(exact(driver, 1.5, y)[2]), otypes=[float])
        return integrate.fixed_quad(density, low, high, n=4)[0]

    assert mass(e.expected_lo, e.expected) == pytest.approx(0.45, abs=0.004)
    assert mass(e.expected, e.expected_hi) == pytest.approx(0.45, abs=0.004)


@pytest.mark.parametrize("proposal", ["guided", "prior"])
def test_the_forecast_is_blind_to_the_price(proposal):
    near, far = (Filter(langevin(SKEWED), start=START, proposal=proposal).update(1.0, y) for y in (0.0, 50.0))
    assert (near.expected, near.expected_lo, near.expected_hi) == (
        far.expected,
        far.expected_lo,
        far.expected_hi,
    )


def test_on_its_own_model_the_bands_cover_and_large_jumps_are_one_in_a_hundred():
    model = langevin(GH(-1.5, 1.0, 0.1, mu_w=0.05))
    path = simulate(model, np.cumsum(np.random.default_rng(0).exponential(0.5, 12_000)))
    out = Filter(model).run(path.times, path.observations[:, 0])[1:]
    for name, truth in (
        ("price", path.states[1:, 0]),
        ("velocity", path.states[1:, 1]),
        ("expected", out.observed),
    ):
        assert 0.935 < ((out[f"{name}_lo"] < truth) & (truth < out[f"{name}_hi"])).mean() < 0.975
    assert out.jump.mean() == pytest.approx(0.01, abs=0.003)


def test_jump_rises_with_the_surprise():
    calm, wild = (Filter(langevin(PAPER), start=START).update(0.5, y).jump for y in (0.1, 30.0))
    assert calm < 0.01 < 0.95 < wild


@pytest.mark.parametrize("theta", [0.0, -1e-7, -0.03, -2.0])
def test_brownian_motion_gives_the_kalman_filter(theta):
    tracker = Filter(Langevin(theta, Brownian(sigma_w=1.5), 0.4), start=START)
    kalman = KalmanFilter(2, 1)
    kalman.P, kalman.H, kalman.R = np.array(START.cov), np.array([[1.0, 0.0]]), 0.16 * np.eye(1)
    rng, time = np.random.default_rng(1), 0.0
    for dt in [0.0, 1e-6, *rng.exponential(0.5, 30)]:
        time, price = time + dt, rng.normal()
        kalman.F, kalman.Q = van_loan_discretization(
            np.array([[0, 1], [0, theta]]), np.array([[0], [1.5]]), dt
        )
        kalman.predict()
        kalman.update(price)
        e = tracker.update(time, price)
        assert (e.price, e.velocity) == pytest.approx(kalman.x.ravel(), rel=1e-8, abs=1e-10)
        assert (e.price_sd**2, e.velocity_sd**2) == pytest.approx(np.diag(kalman.P), rel=1e-8)
        assert e.log_likelihood == pytest.approx(kalman.log_likelihood, rel=1e-8)
        assert e.expected_hi - e.expected == pytest.approx(
            stats.norm.ppf(0.975) * kalman.S.item() ** 0.5, rel=1e-3
        )
        assert e.jump == 0


@pytest.mark.parametrize("driver", [PAPER, SKEWED])
def test_predict_gives_the_quantiles_of_simulated_futures(driver):
    model = langevin(driver)
    ahead = Filter(model, start=State(0.0, (3.0, 1.0), np.zeros((2, 2))), level=0.8).predict(2.0)
    # The increments of one long path are independent futures from rest.
    states = simulate(model, 2.0 * np.arange(8001)).states
    move = np.array([[1, np.expm1(-1) / -0.5], [0, np.exp(-1)]])
    futures = states[1:] - states[:-1] @ move.T + move @ (3.0, 1.0)
    bands = [
        (ahead.price_lo, ahead.price, ahead.price_hi),
        (ahead.velocity_lo, ahead.velocity, ahead.velocity_hi),
    ]
    for future, points in zip(futures.T, bands, strict=True):
        assert [(future < point).mean() for point in points] == pytest.approx([0.1, 0.5, 0.9], abs=0.017)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    driver=st.sampled_from(DRIVERS + OTHERS),
    theta=st.sampled_from([0.0, -1e-6, -0.5, -100.0]),
    scale=st.integers(-8, 8).map(lambda power: 10.0**power),
    proposal=st.sampled_from(["guided", "prior"]),
    samples=st.sampled_from([1, 2, 9, 100, 300]),
    ticks=st.lists(
        st.tuples(
            st.sampled_from([0.0, 1e-9, 1e-3, 1.0, 3600.0, 3.2e7]), st.sampled_from([0, 1, -30, 1e3, -1e6])
        ),
        min_size=1,
        max_size=6,
    ),
)
def test_the_covariance_stays_finite_and_positive(driver, theta, scale, proposal, samples, ticks):
    scaled = dataclasses.replace(driver, mu_w=driver.mu_w * scale, sigma_w=driver.sigma_w * scale)
    tracker = Filter(Langevin(theta, scaled, 0.3 * scale), proposal=proposal, samples=samples)
    time, e = 0.0, tracker.update(0.0, 100 * scale)
    for dt, deviations in ticks:
        time += dt
        e = tracker.update(time, e.price + deviations * (e.price_sd + scale))
        assert np.isfinite([getattr(e, name) for name in e.__struct_fields__ if name not in LABELS]).all()
        assert e.expected_lo <= e.expected <= e.expected_hi
        assert 0 <= e.jump <= 1
        assert 0 < tracker.efficiency <= 1
        price_var, covariance, velocity_var = tracker._numbers[10:13]
        assert (price_var, velocity_var) == pytest.approx((e.price_sd**2, e.velocity_sd**2), rel=1e-12, abs=0)
        assert abs(covariance) <= e.price_sd * e.velocity_sd * (1 + 1e-12)


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_move_of_a_million_deviations_is_followed(driver):
    assert Filter(langevin(driver), start=START).update(1.0, 1e6).price == pytest.approx(1e6, rel=1e-4)
