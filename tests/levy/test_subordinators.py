import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

from streamfilter.errors import ParameterError
from streamfilter.levy.subordinators import GIG, Gamma, TemperedStable
from tests.levy.regimes import REGIMES, SIGNIFICANCE, YEAR, every_regime, follows, log_laplace, scipy_law


@every_regime
def test_unit_increments_follow_the_gig_law(gig):
    assert follows(gig.sample(1.0, size=2000, seed=0), scipy_law(gig))


@every_regime
def test_increments_over_unequal_intervals_add_up_to_the_gig_law(gig):
    parts = [gig.sample(dt, size=1000, seed=seed) for seed, dt in enumerate([1e-4, 0.0499, 0.25, 0.7])]
    assert follows(sum(parts), scipy_law(gig))


@pytest.mark.parametrize("intervals", [(1e-6, 3e-6), (0.01, 2.0, 30.0), (1.0, 3600.0, YEAR)])
def test_inverse_gaussian_increments_add_up_at_any_time_scale(intervals):
    gig, total = REGIMES["inverse Gaussian"], sum(intervals)
    draws = sum(gig.sample(dt, size=1500, seed=seed) for seed, dt in enumerate(intervals))
    law = stats.invgauss(1 / (gig.delta * total * gig.gamma), scale=(gig.delta * total) ** 2)
    assert follows(draws, law)


@every_regime
def test_a_long_increment_has_the_exact_characteristic_function(gig):
    dt, draws = 1e5, gig.sample(1e5, size=1000, seed=0)
    u = np.array([0.5, 1.5]) / stats.iqr(draws)
    sampled = np.exp(1j * u * draws[:, None]).mean(axis=0)
    assert np.abs(sampled - np.exp(dt * log_laplace(gig, -1j * u))).max() < 3 / np.sqrt(len(draws))


@pytest.mark.parametrize("dt", [0.05, 1.0, 40.0, YEAR])
def test_gamma_increments_follow_the_gamma_law(dt):
    draws = Gamma(c=2.0, beta=3.0).sample(dt, size=3000)
    assert stats.kstest(draws, stats.gamma(2.0 * dt, scale=1 / 3.0).cdf).pvalue > SIGNIFICANCE


def test_the_half_stable_process_follows_levys_law():
    draws = TemperedStable(alpha=0.5, c=2.0, beta=0.0).sample(0.3, size=4000)
    assert stats.kstest(draws, stats.levy(scale=2 * np.pi * (2.0 * 0.3) ** 2).cdf).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("alpha", [0.2, 0.9])
def test_tempered_stable_increments_have_the_exact_laplace_transform(alpha):
    draws = TemperedStable(alpha, c=0.7, beta=2.0).sample(0.5, size=3000)
    s = np.array([0.3, 1.0, 3.0]) / np.median(draws)
    exact = np.exp(0.5 * 0.7 * special.gamma(-alpha) * ((2.0 + s) ** alpha - 2.0**alpha))
    terms = np.exp(-s * draws[:, None])
    assert (np.abs(terms.mean(axis=0) - exact) < 4 * stats.sem(terms)).all()


def test_a_seed_fixes_the_draws():
    gig = REGIMES["paper"]
    assert (gig.sample(0.5, size=9, seed=3) == gig.sample(0.5, size=9, seed=3)).all()
    assert (gig.sample(0.5, size=9, seed=3) != gig.sample(0.5, size=9, seed=4)).all()


def test_no_time_gives_no_increment():
    assert REGIMES["paper"].sample(0.0, size=3).tolist() == [0, 0, 0]


scales = st.just(0.0) | st.floats(-30, 30).map(lambda power: min(max(10**power, 1e-30), 1e30))
orders = st.floats(-1000, 1000) | st.floats(-2, 2) | st.sampled_from([-0.5, 0.5, 0.0, -0.5 - 1e-8, 0.01, -30])


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=150)
@given(orders, scales, scales, st.floats(-12, 12))
@example(lam=0.03, delta=5e-9, gamma=8e-8, log_dt=0.0)
def test_any_setting_gives_finite_draws_from_few_jumps_or_is_refused(lam, delta, gamma, log_dt):
    try:
        drawn = GIG(lam, delta, gamma).series().draw(np.full(4, 10**log_dt), np.random.default_rng(0))
    except ParameterError:
        assert delta == 0 or gamma == 0
        return
    assert len(drawn.jumps.size) < 4 * 1200
    assert all(
        np.isfinite(part).all() and (part > 0).all() for part in (drawn.jumps.size, drawn.m1, drawn.m2)
    )


def test_memory_does_not_grow_with_the_number_of_draws():
    def peak(size):
        tracemalloc.start()
        GIG(0.0, 1.0, 1.0).sample(YEAR, size=size)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(4096) < 1.2 * peak(1024)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GIG(float("nan"), 1, 1), "lam must be a number from -1000 to 1000"),
        (lambda: GIG(-1, -1, 1), "delta must be 0 or a number from"),
        (lambda: GIG(-1, 1, "1"), "gamma must be"),
        (lambda: GIG(0, 0, 1), "delta must be above 0 unless lam > 0"),
        (lambda: GIG(0, 1, 0), "gamma must be above 0 unless lam"),
        (lambda: Gamma(1, 0), "beta must be"),
        (lambda: TemperedStable(1, 1, 1), "alpha must be"),
        (lambda: GIG(-1, 1, 1).sample(-1), "dt must be"),
        (lambda: GIG(-1, 1, 1).sample(1, size=2.5), "size must be a whole number"),
        (lambda: GIG(-1, 1, 1).sample(1, seed=-1), "seed must be a whole number"),
        (lambda: GIG(-0.01, 1, 0).sample(1), "jumps would exceed 1e.100"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(ParameterError, match=message):
        make()
