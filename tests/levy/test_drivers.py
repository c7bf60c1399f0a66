import numpy as np
import pytest
from scipy import stats

from streamfilter.errors import ParameterError
from streamfilter.levy.drivers import GH, Brownian, NormalVarianceMean
from streamfilter.levy.subordinators import Gamma
from streamfilter.models.linear import LinearSDE
from streamfilter.models.simulation import simulate
from tests.levy.regimes import follows


def generalised_hyperbolic(lam, delta, gamma, mu_w, sigma_w):
    beta = mu_w / sigma_w
    return stats.genhyperbolic(lam, delta * np.hypot(gamma, beta), delta * beta, scale=delta * sigma_w)


SKEWED = [(-0.8, 1.0, 0.3, 0.2, 1.5), (-0.3, 1.0, 0.5, -0.4, 1.0), (0.0, 2.0, 1.0, 1.0, 0.5)]
LAWS = [(GH(*values), generalised_hyperbolic(*values)) for values in SKEWED] + [
    (GH.hyperbolic(1.0, 2.0, mu_w=0.5), generalised_hyperbolic(1.0, 1.0, 2.0, 0.5, 1.0)),
    (GH.normal_inverse_gaussian(2.0, 0.4, mu_w=0.3), stats.norminvgauss(1.0, 0.6, scale=2.0)),
    (GH.student_t(3, sigma_w=2.0), stats.t(3, scale=2.0)),
    (GH.student_t(0.6), stats.t(0.6)),
    (GH.variance_gamma(1.0, 2.0), stats.laplace(scale=0.5)),
    (NormalVarianceMean(Gamma(1.0, 0.5), sigma_w=3.0), stats.laplace(scale=3.0)),
    (Brownian(0.3, 2.0), stats.norm(0.3, 2.0)),
]


@pytest.mark.parametrize(("driver", "law"), LAWS, ids=[repr(driver) for driver, _ in LAWS])
def test_unequal_steps_of_a_driver_add_up_to_its_law(driver, law):
    times = (np.arange(1000)[:, None] + [0.0, 0.002, 0.3]).ravel()
    walk = simulate(LinearSDE.random_walk(driver, sigma_eps=1.0), times).states[::3, 0]
    assert follows(np.diff(walk), law)


def test_equal_drivers_hash_and_print_alike():
    one, other = GH(-1, 1, 0), GH(np.float64(-1), 1.0, np.float32(0), mu_w=0)
    assert one == other and hash(one) == hash(other) and repr(one) == repr(other)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GH(-1, 0, 1), "delta"),
        (lambda: GH(-1, 1, 1, mu_w=np.inf), "mu_w"),
        (lambda: GH(-1, 1, 1, sigma_w=0), "sigma_w"),
        (lambda: GH.student_t(0), "df"),
        (lambda: GH.variance_gamma(-1, 1), "lam"),
        (lambda: NormalVarianceMean(Brownian()), "subordinator"),
        (lambda: Brownian(sigma_w=-1), "sigma_w"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(ParameterError, match=f"^{message} must be"):
        make()
