import numpy as np
import pytest
from scipy.signal import lfilter

from streamfilter import GH, Filter, Langevin, TickError, simulate
from streamfilter.fitting.compare import compare, evidence
from streamfilter.fitting.fit import Task


def test_the_true_family_is_among_the_best_on_ticks_that_no_fit_has_seen(monkeypatch):
    monkeypatch.setattr("streamfilter.fitting.fit._MOST_TRIALS", 70)
    times = np.arange(800.0)
    prices = simulate(Langevin(-0.5, GH.variance_gamma(0.2, 1.0), 0.05), times).observations[:, 0]
    result = compare(Task(times, prices, samples=32))
    true, brownian = result.families["variance_gamma"], result.families["brownian"]
    assert true.difference >= -2 * true.standard_error and brownian.difference < -2 * brownian.standard_error

    best = result.fits[result.best]
    logs = Filter(best.model, samples=32).run(times, prices)["log_likelihood"]
    assert best.log_likelihood == pytest.approx(logs[:400].sum())
    assert result.families[result.best] == pytest.approx((logs[400:].sum(), 0, 0))
    default = Filter(samples=32).run(times, prices)["log_likelihood"][400:].sum()
    assert result.default[:2] == pytest.approx((default, default - logs[400:].sum()))


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_the_standard_error_allows_for_gains_that_come_in_stretches(memory):
    gains = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(300, 2500)))
    errors = [evidence(row + 0.3, np.zeros(2500)).standard_error for row in gains]
    assert np.mean(errors) == pytest.approx(gains.sum(axis=1).std(), rel=0.12)


@pytest.mark.parametrize(
    ("count", "message"),
    [(99, "at least 100 ticks, and there are 99"), (120, "in their first half, the price")],
)
def test_ticks_that_cannot_be_compared_are_refused(count, message):
    with pytest.raises(TickError, match=message):
        compare(Task(np.arange(float(count)), np.maximum(np.arange(count), 60.0)))
