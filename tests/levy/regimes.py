"""One GIG setting for each branch of the simulator, and independent answers for them."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, kve

from streamfilter.levy.subordinators import GIG

REGIMES = {
    "paper": GIG(-0.8, 1.0, 0.01),
    "below minus half": GIG(-2.5, 2.0, 1.0),
    "inverse Gaussian": GIG(-0.5, 1.0, 0.5),
    "small negative order": GIG(-0.3, 1.0, 0.5),
    "zero order": GIG(0.0, 1.0, 1.0),
    "small positive order": GIG(0.3, 1.0, 0.5),
    "plus half": GIG(0.5, 2.0, 1.0),
    "above half": GIG(1.0, 0.5, 0.7),
    "large order": GIG(-40.0, 9.0, 1.0),
    "inverse gamma": GIG(-1.5, 2.0, 0.0),
    "inverse gamma of small order": GIG(-0.3, 1.0, 0.0),
    "gamma": GIG(2.0, 0.0, 1.5),
}
every_regime = pytest.mark.parametrize("gig", REGIMES.values(), ids=REGIMES)

YEAR = 365.25 * 86400
SIGNIFICANCE = 0.001


def scipy_law(gig):
    if gig.delta == 0:
        return stats.gamma(gig.lam, scale=2 / gig.gamma**2)
    if gig.gamma == 0:
        return stats.invgamma(-gig.lam, scale=gig.delta**2 / 2)
    return stats.geninvgauss(gig.lam, gig.delta * gig.gamma, scale=gig.delta / gig.gamma)


def follows(draws, law):
    """The KS test. It takes a large sample from the law, since scipy integrates for each CDF value."""
    return stats.ks_2samp(draws, law.rvs(20 * len(draws), random_state=1)).pvalue > SIGNIFICANCE


def log_laplace(gig, s):
    """log E exp(−s G(1)) in closed form, for complex s too."""
    lam, delta, gamma = gig.lam, gig.delta, gig.gamma
    if delta == 0:
        return -lam * np.log(1 + 2 * s / gamma**2)

    def log_integral(g):
        return np.log(kve(lam, delta * g) * g**-lam) - delta * g

    at_zero = log_integral(gamma) if gamma else gammaln(-lam) - (1 + lam) * np.log(2) + lam * np.log(delta)
    return log_integral(np.sqrt(gamma**2 + 2 * s)) - at_zero
