"""The comparison's particle filter stands for the truth, so it is held to the exact posterior."""

from dataclasses import asdict

import numpy as np
import pytest

from benchmarks import comparison_filters
from benchmarks.comparison_filters import particle_filter
from streamfilter import GH, Langevin
from streamfilter.models.simulation import Simulation
from tests.exact_update import exact_update


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    """For one update, compiling takes longer than it saves."""
    for name, function in list(vars(comparison_filters).items()):
        if hasattr(function, "py_func"):
            monkeypatch.setattr(comparison_filters, name, function.py_func)


@pytest.mark.parametrize(("dt", "y"), [(0.5, 0.3), (0.5, 8.0), (0.05, 2.0)])
def test_the_particle_filters_first_update_is_exact(dt, y):
    driver = GH(-0.8, 1.0, 0.01)
    mean, cov, _ = exact_update(
        theta=-0.5, sigma_eps=0.3, mean=(0, 0), cov=np.zeros((2, 2)), dt=dt, y=y, **asdict(driver)
    )
    path = Simulation(np.array([dt]), np.zeros((1, 2)), np.array([[y]]))
    track, sd = particle_filter(Langevin(-0.5, driver, 0.3), path, count=10_000, seed=0), np.diag(cov) ** 0.5
    assert np.abs((track.mean[0] - mean) / sd).max() < 0.05
    np.testing.assert_allclose(track.sd[0], sd, rtol=0.1)
