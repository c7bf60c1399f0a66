import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import KalmanFilter

from benchmarks.known_states import coverage, smooth
from streamfilter import GH, Brownian, Filter, Langevin, State
from tests.adaptive.feeds import MINUTE, market, rms


def test_with_a_brownian_driver_it_is_filterpys_rts_smoother():
    theta, sigma = -0.5, 0.7
    model, start = Langevin(theta, Brownian(sigma_w=sigma), 0.3), State(0.0, (0.0, 0.2), np.eye(2))
    times, observed, _, _ = smooth(model, 300)
    times[100] = times[99]
    transitions, noises = [], []
    for dt in np.diff(times, prepend=0):
        ages = np.linspace(0, dt, 4001)
        response = np.array([np.expm1(theta * ages) / theta, np.exp(theta * ages)])
        transitions.append(np.array([[1, response[0, -1]], [0, response[1, -1]]]))
        noises.append(sigma**2 * np.trapezoid(response[:, None] * response[None], ages))
    kalman = KalmanFilter(2, 1)
    kalman.x, kalman.H, kalman.R = np.array(start.mean), np.array([[1.0, 0.0]]), np.array([[0.09]])
    means, covs, _, _ = kalman.batch_filter(observed, Fs=transitions, Qs=noises)
    means, covs, _, _ = kalman.rts_smoother(means, covs, Fs=transitions, Qs=noises)
    ours = Filter(model, start=start).smooth(times, observed)
    np.testing.assert_allclose(ours[["price", "velocity"]], means, atol=1e-5)
    np.testing.assert_allclose(ours[["price_sd", "velocity_sd"]] ** 2, covs.diagonal(0, 1, 2), rtol=1e-4)


@pytest.mark.parametrize("df", [3, 5])
def test_with_a_student_t_driver_it_cuts_the_errors_and_its_bands_hold(df):
    model = Langevin(-0.5, GH.student_t(df, sigma_w=0.3), 0.1**0.5)
    times, observed, price, velocity = smooth(model, 4000)
    filtered, smoothed = Filter(model).run(times, observed), Filter(model).smooth(times, observed)
    for field, truth in (("price", price), ("velocity", velocity)):
        assert rms(smoothed[field] - truth) < 0.75 * rms(filtered[field] - truth)
    assert all(0.92 < share < 0.985 for share in coverage(smoothed, price, velocity))


def test_strays_are_judged_in_hindsight():
    times, prices = market(3000)
    tick = np.arange(len(times))
    gap = 4.0 * (tick >= 2000)
    out = Filter().smooth(times, prices + gap - 4.0 * np.isin(tick, [1000, 1001]))
    assert list(out.index[out.stray > 0.5]) == [1000, 1001]
    assert (out.price - prices - gap)[10:].abs().max() < MINUTE


@pytest.mark.parametrize("model", [None, Langevin(-0.5, GH.student_t(3), 0.3)])
def test_it_advances_the_filter_as_run_does_and_ends_where_run_ends(model):
    times, prices = market(500)
    series = pd.Series(prices, pd.to_datetime(times, unit="s"))
    smoother, runner = Filter(model), Filter(model)
    smoothed, filtered = smoother.smooth(series), runner.run(series)
    assert smoother.to_bytes() == runner.to_bytes() and smoothed.index.equals(series.index)
    assert list(smoothed.iloc[-1, :-1]) == list(filtered[smoothed.columns].iloc[-1, :-1])
    assert Filter(model).smooth([], []).empty
