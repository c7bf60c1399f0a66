import numpy as np

from streamfilter.levy.shot_noise import InverseTailSeries
from streamfilter.levy.subordinators import TemperedStable
from streamfilter.levy.truncation import RISK, TOLERANCE
from tests.levy.regimes import REGIMES


def test_drawing_stops_early_only_when_chebyshevs_bound_holds():
    dt = np.full(500, 0.5)
    jumps, m1, m2 = REGIMES["paper"].series().draw(dt, np.random.default_rng(0))
    counts, totals = np.bincount(jumps.interval), np.bincount(*jumps)
    early = counts < 800
    margin = TOLERANCE * totals - dt * m1
    assert early.mean() > 0.8 and counts.min() < 30 and counts.max() > 400
    assert (margin[early] > 0).all() and ((dt * m2 / margin**2)[early] <= RISK).all()


def test_the_residual_holds_the_mean_that_the_jumps_leave_out():
    """Near α = 1 most of the mean is in jumps too small to draw. Here it is c Γ(1 − α) β^(α−1) = 9.5135."""
    dt = np.full(200, 2.0)
    jumps, m1, _ = TemperedStable(0.9, c=1.0, beta=1.0).series().draw(dt, np.random.default_rng(0))
    assert m1.mean() > 3
    assert abs((np.bincount(*jumps) / dt + m1).mean() - 9.5135) < 0.2


def test_the_papers_setting_is_drawn_by_the_papers_algorithms(monkeypatch):
    monkeypatch.delattr(InverseTailSeries, "draw")
    assert (REGIMES["paper"].sample(0.5, size=500) > 0).all()
