"""The rejection series alone, with no help from truncation or the inverse tail."""

import numpy as np
import pytest
from scipy import stats

from streamfilter.levy.gig_series import gig_series
from streamfilter.levy.shot_noise import Band, union
from streamfilter.levy.subordinators import GIG
from streamfilter.levy.tails import tails
from tests.levy.regimes import REGIMES, SIGNIFICANCE

WITHOUT_ENVELOPE = {"zero order", "large order", "inverse gamma of small order"}
CASES = {name: gig for name, gig in REGIMES.items() if name not in WITHOUT_ENVELOPE} | {
    "just below half": GIG(-0.5 + 1e-8, 1.0, 0.5),
    "just above half": GIG(-0.5 - 1e-8, 1.0, 0.5),
    "least order": GIG(-0.01, 1.0, 0.5),
    "greatest order": GIG(30.0, 1.0, 2.0),
}


@pytest.mark.parametrize("gig", CASES.values(), ids=CASES)
def test_accepted_jumps_are_a_poisson_process_with_the_levy_density(gig):
    table, rng, rate, dt = tails(gig), np.random.default_rng(0), 2.0, 5000.0
    band = Band(np.array([0]), np.array([dt]), np.array([np.inf]), table.size_at(np.array([rate])))
    sizes = union([part.draw(band, rng) for part in gig_series(gig.lam, gig.delta, gig.gamma)]).size
    assert abs(len(sizes) - rate * dt) < 4 * np.sqrt(rate * dt)
    assert stats.kstest(table.rate_above(sizes) / rate, "uniform").pvalue > SIGNIFICANCE
