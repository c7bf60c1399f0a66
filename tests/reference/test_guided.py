from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from streamfilter import GH, Filter, Langevin, LinearSDE, ReferenceFilter, State, simulate
from tests.exact_update import exact_update

START = State(0.0, (0.0, 0.0), ((0.05, 0.05), (0.05, 0.5)))
PAPER = GH(-0.8, 1.0, 0.01)


def guided(model, start=START, **settings):
    return ReferenceFilter(model, start, proposal="guided", **settings)


@pytest.mark.parametrize(
    ("driver", "dt", "y"),
    [
        (PAPER, 0.5, 20.0),
        (GH.student_t(4), 0.5, -8.0),
        (GH.normal_inverse_gaussian(1.0, 1.0, mu_w=0.4), 1.0, 9.0),
        (GH(-0.8, 1.0, 0.1), 30.0, 150.0),  # a gap in several pieces
    ],
)
def test_after_a_large_jump_it_finds_the_exact_posterior(driver, dt, y):
    mean, cov, evidence = exact_update(
        theta=-0.5, sigma_eps=0.3, mean=START.mean, cov=START.cov, dt=dt, y=y, **asdict(driver)
    )
    for samples, error in ((100, 0.5), (3000, 0.1)):
        posterior = guided(Langevin(-0.5, driver, 0.3), samples=samples).update(dt, y)
        assert posterior.log_likelihood == pytest.approx(evidence, abs=error)
        assert np.abs((posterior.state.mean - mean) / np.sqrt(np.diag(cov))).max() < error / 2


@pytest.mark.parametrize("y", [(0.5, -1.0), (300.0, 0.2), (300.0, -40.0), (np.nan, 40.0)])
def test_each_column_has_a_largest_jump_of_its_own(y):
    walks = LinearSDE(np.zeros((2, 2)), np.eye(2), np.eye(2), GH.student_t(3), 1e-3)
    posterior = guided(walks, State(0.0, (0, 0), np.zeros((2, 2)))).update(1.0, y)
    assert posterior.log_likelihood == pytest.approx(np.nansum(stats.t(3).logpdf(y)), abs=0.15)


MODELS = {
    "Ornstein-Uhlenbeck": LinearSDE.ornstein_uhlenbeck(-0.5, PAPER, 0.2),
    "CARMA": LinearSDE.carma([0.5, 2.0], GH.student_t(3), 0.2, ma=[1.0, 0.5]),
    "constant acceleration": LinearSDE.constant_acceleration(GH.student_t(3), 0.2),
    "two values, which fix the age": LinearSDE([[0, 1], [-1, -0.2]], [0, 1], np.eye(2), PAPER, [0.1, 0.5]),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_log_likelihood_of_a_large_jump_hardly_depends_on_the_seed(model):
    h = model.matrices()[2]
    start = State(0.0, np.zeros(h.shape[1]), 0.1 * np.eye(h.shape[1]))
    y = 200 * h @ model.response(np.array([0.37]))[0, :, 0]

    def spread(proposal):
        trackers = [ReferenceFilter(model, start, samples=100, seed=n, proposal=proposal) for n in range(6)]
        return np.ptp([tracker.update(0.5, y).log_likelihood for tracker in trackers])

    assert spread("guided") < 0.5 and spread("prior") > 10


def test_through_a_jump_it_agrees_with_the_compiled_filter():
    model = Langevin(-0.5, PAPER, 0.3)
    times, _, observations = simulate(model, np.arange(1, 21) / 2, start=START)
    prices = observations[:, 0] + 30 * model.response(np.maximum(times - 5.1, 0))[:, 0, 0]
    ours = guided(model).run(times, prices)
    compiled = Filter(model, start=START, samples=8000).run(times, prices)
    assert ours["log_likelihood"].sum() == pytest.approx(compiled["log_likelihood"].sum(), abs=0.15)
    assert (abs(ours["mean_1"] - compiled["velocity"]) < 0.15 * compiled["velocity_sd"]).all()
