import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import exp1, gamma, gammainc, hankel1

from streamfilter.levy.subordinators import GIG, Gamma, TemperedStable
from streamfilter.levy.tails import tails
from tests.levy.regimes import every_regime, log_laplace


def between_rows(table):
    """Linear interpolation is at its worst here."""
    return np.exp((table.log_size[1:] + table.log_size[:-1]) / 2)


def test_the_gamma_table_matches_closed_forms_between_its_rows():
    table = tails(Gamma(c=2.0, beta=3.0))
    x = between_rows(table)
    m1, m2 = table.moments_below(x)
    np.testing.assert_allclose(table.rate_above(x), 2 * exp1(3 * x), rtol=1e-4)
    np.testing.assert_allclose(m1, 2 / 3 * gammainc(1, 3 * x), rtol=1e-4)
    np.testing.assert_allclose(m2, 2 / 9 * gammainc(2, 3 * x), rtol=1e-4)


@pytest.mark.parametrize("alpha", [0.05, 0.5, 0.99])
def test_the_stable_table_matches_closed_forms(alpha):
    table = tails(TemperedStable(alpha, c=2.0, beta=0.0))
    x = between_rows(table)
    np.testing.assert_allclose(table.size_at(2 / alpha * x**-alpha), x, rtol=1e-4)
    for k, moment in enumerate(table.moments_below(x), start=1):
        np.testing.assert_allclose(moment, 2 * x ** (k - alpha) / (k - alpha), rtol=1e-4)


def test_the_inverse_gaussian_table_matches_closed_forms():
    table = tails(GIG(-0.5, delta=2.0, gamma=0.3))
    x, c, beta = between_rows(table), 2.0 / np.sqrt(2 * np.pi), 0.3**2 / 2
    for k, moment in enumerate(table.moments_below(x), start=1):
        exact = c * beta ** (0.5 - k) * gamma(k - 0.5) * gammainc(k - 0.5, beta * x)
        np.testing.assert_allclose(moment, exact, rtol=1e-4)


@pytest.mark.parametrize("x", [1e-4, 1.0, 300.0])
def test_the_density_is_the_papers_integral(x):
    def integrand(log_z):
        z = np.exp(log_z)
        return np.exp(-(z**2) * x / (2 * 1.5**2)) / abs(hankel1(0.8, z)) ** 2

    exact = 2 * np.exp(-x * 0.1**2 / 2) / np.pi**2 * quad(integrand, -25, 9, limit=200)[0]
    table = tails(GIG(-0.8, 1.5, 0.1))
    assert np.exp(np.interp(np.log(x), table.log_size, table.log_density)) == pytest.approx(exact, rel=1e-4)


@every_regime
@pytest.mark.parametrize("s", [0.01, 1.0, 100.0])
def test_the_tail_gives_the_laplace_exponent(gig, s):
    """−log E exp(−s G(1)) = s ∫ e^(−sx) U(x) dx."""
    log_x = np.linspace(-52, 10, 20000)
    x = np.exp(log_x)
    integral = s * np.trapezoid(np.exp(-s * x) * tails(gig).rate_above(x) * x, log_x)
    assert integral == pytest.approx(-log_laplace(gig, s), rel=1e-4)


@every_regime
def test_the_table_is_monotone_and_spans_its_rates_or_sizes(gig):
    table = tails(gig)
    assert (np.diff(table.log_size) > 0).all() and (np.diff(table.log_rate) < 0).all()
    assert table.log_rate[0] >= np.log(1e12) or table.log_size[0] < np.log(1e-99)
    assert table.log_rate[-1] <= np.log(1e-30) or table.log_size[-1] > np.log(1e99)
