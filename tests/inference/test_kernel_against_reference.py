"""The compiled Filter and the reference filter aim at one posterior by different code."""

import numpy as np
import pytest

from streamfilter import GH, Brownian, Filter, Langevin, NormalVarianceMean, ReferenceFilter, State, simulate
from streamfilter.levy.subordinators import Gamma, TemperedStable
from tests.levy.regimes import REGIMES

START = State(0.0, (0.0, 0.0), ((0.05, 0.05), (0.05, 0.5)))
DRIVERS = {name: GH(gig.lam, gig.delta, gig.gamma) for name, gig in REGIMES.items()} | {
    "skewed": GH(-0.8, 1.0, 1.0, mu_w=0.7, sigma_w=0.8),
    "gamma clock": NormalVarianceMean(Gamma(1.5, 2.0), mu_w=-0.4),
    "tempered stable clock": NormalVarianceMean(TemperedStable(0.7, 0.3, 0.5)),
}
# Ordinary ticks, since the reference's prior proposals need far more samples to explain a surprise.
TICKS = [(0.4, 0.5), (0.4, 0.3), (0.45, 0.6), (1.5, 0.0)]
# With these, the velocity's variance comes from huge jumps just before a tick, which a thousand prior
# samples do not hold. For the second it is infinite.
HEAVIEST = {name: DRIVERS.pop(name) for name in ("paper", "inverse gamma of small order")}


def paired_updates(driver, ticks):
    model = Langevin(-0.5, driver, 0.3)
    reference = ReferenceFilter(model, START, samples=1000)
    compiled = [Filter(model, start=START, samples=8000, proposal=name) for name in ("guided", "prior")]
    for time, price in ticks:
        posterior = reference.update(time, price)
        for tracker in compiled:
            yield tracker.update(time, price), posterior


def assert_agree(estimate, posterior):
    sd = np.sqrt(np.diag(posterior.state.cov))
    miss = np.subtract((estimate.price, estimate.velocity), posterior.state.mean)
    assert np.abs(miss / sd).max() < 0.06
    assert estimate.price_sd == pytest.approx(sd[0], rel=0.02)
    assert estimate.log_likelihood == pytest.approx(posterior.log_likelihood, abs=0.12)


@pytest.mark.parametrize("driver", DRIVERS.values(), ids=DRIVERS)
def test_both_proposals_follow_the_reference(driver):
    for estimate, posterior in paired_updates(driver, TICKS):
        assert_agree(estimate, posterior)
        assert estimate.velocity_sd == pytest.approx(posterior.state.cov[1][1] ** 0.5, rel=0.15)


@pytest.mark.parametrize("driver", HEAVIEST.values(), ids=HEAVIEST)
def test_one_update_agrees_under_the_heaviest_tails(driver):
    for estimate, posterior in paired_updates(driver, TICKS[:1]):
        assert_agree(estimate, posterior)


@pytest.mark.parametrize("theta", [0.0, -1e-6, -0.5])
def test_with_a_brownian_driver_they_agree_to_rounding(theta):
    model = Langevin(theta, Brownian(mu_w=0.2, sigma_w=1.5), 0.3)
    path = simulate(model, np.cumsum([0.5, 0.0, 1e-6, 0.01, 3.0, 100.0, 0.2]), start=START)
    reference, compiled = ReferenceFilter(model, START, samples=1), Filter(model, start=START)
    for time, (price,) in zip(path.times, path.observations, strict=True):
        posterior, estimate = reference.update(time, price), compiled.update(time, price)
        np.testing.assert_allclose(
            [
                estimate.price,
                estimate.velocity,
                estimate.price_sd,
                estimate.velocity_sd,
                estimate.log_likelihood,
            ],
            [*posterior.state.mean, *np.sqrt(np.diag(posterior.state.cov)), posterior.log_likelihood],
            rtol=1e-6,
        )
