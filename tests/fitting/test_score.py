import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from streamfilter import Brownian, Filter, Langevin, TickError, simulate
from streamfilter.fitting import score
from streamfilter.fitting.baseline import VolatilityBand
from streamfilter.fitting.score import Scorer, rivals, score_symbols
from tests.shared_data import DATA, needs_data


def walk(count, seed=0):
    rng = np.random.default_rng(seed)
    return np.cumsum(rng.exponential(1, count)), 100 + 0.01 * np.round(np.cumsum(rng.standard_t(3, count)))


def report(times, prices, filters=None, **settings):
    scorer = Scorer(rivals() if filters is None else filters, **settings)
    scorer.add(times, prices)
    return scorer.report()


def whole_series_band(prices, level):
    """The same band in one pass, with the price step taken from the whole series."""
    move = pd.Series(prices).diff().fillna(0).abs()
    step = move[move > prices[0] * 1e-9].quantile(0.03)
    volatility = ((move**2).ewm(alpha=0.03).mean().shift() + step**2 / 12) ** 0.5
    return (volatility * (move / volatility).rolling(2000, min_periods=50).quantile(level).shift()).to_numpy()


def test_a_true_gaussian_model_gets_the_scores_of_theory():
    model, times = Langevin(-1, Brownian(), 0.5), np.arange(8000.0)
    prices = simulate(model, times).observations[:, 0]
    last = Filter(model).run(times, prices).iloc[-1]
    sd = (last["expected_hi"] - last["expected"]) / stats.norm.ppf(0.975)
    result = report(times, prices, {"true": functools.partial(Filter, model)}, levels=[0.5, 0.95])
    assert result.forecasts["true"].rmse == pytest.approx(sd, rel=0.03)
    for band in result.forecasts["true"].bands:
        density = stats.norm.pdf(stats.norm.ppf((1 + band.level) / 2))
        assert band.coverage == pytest.approx(band.level, abs=0.015)
        assert band.interval_score == pytest.approx(4 * sd * density / (1 - band.level), rel=0.04)


def test_every_forecast_is_scored_on_the_ticks_after_the_warm_up():
    times, prices = walk(3000)
    result = report(times, prices, warm_up=2500)
    assert (result.ticks, result.scored) == (3000, 500)
    assert list(result.forecasts) == ["self_calibrating", "gaussian_kalman", "volatility_band", "last_price"]
    assert result.forecasts["last_price"].rmse == pytest.approx(np.mean(np.diff(prices)[-500:] ** 2) ** 0.5)
    frame = Filter(level=0.99).run(times, prices)[2500:]
    covered = frame["observed"].between(frame["expected_lo"], frame["expected_hi"])
    assert result.forecasts["self_calibrating"].bands[1].coverage == covered.mean()
    assert result.forecasts["gaussian_kalman"] != result.forecasts["self_calibrating"]


def test_the_streamed_band_is_the_whole_series_band_in_chunks_of_any_size():
    _, prices = walk(6000)
    band = VolatilityBand([0.95, 0.999])
    halves = np.hstack([band.run(part)[1] for part in np.split(prices, [1, 2, 60, 2100, 5000])])
    np.testing.assert_allclose(halves, VolatilityBand([0.95, 0.999]).run(prices)[1], rtol=1e-12)
    for half, level in zip(halves, [0.95, 0.999], strict=True):
        np.testing.assert_allclose(half[2100:], whole_series_band(prices, level)[2100:], rtol=1e-9)


def test_the_band_does_not_see_the_price_that_it_forecasts():
    _, prices = walk(300)
    changed = np.r_[prices[:-1], prices[-2] + 1e-4]
    np.testing.assert_array_equal(*(VolatilityBand([0.95]).run(series)[1] for series in (prices, changed)))


@needs_data
def test_on_real_ticks_the_streamed_band_scores_as_the_whole_series_band():
    for path in (DATA / "ticks").glob("*.csv.gz"):
        times, prices = pd.read_csv(path, usecols=["time", "price"], nrows=20_000).to_numpy().T
        half, move = whole_series_band(prices, 0.95)[2000:], np.abs(np.diff(prices))[1999:]
        (band,) = report(times, prices, {}, levels=[0.95], warm_up=2000).forecasts["volatility_band"].bands
        expected = np.mean(2 * half + 40 * np.maximum(move - half, 0))
        assert band.interval_score == pytest.approx(expected, rel=0.03), path.name


def test_interleaved_symbols_score_as_they_do_alone():
    series = {"A": walk(2500, seed=1), "B": walk(2500, seed=2)}
    chunks = [
        (symbol, {"time": times[i : i + 250], "price": prices[i : i + 250]})
        for i in range(0, 2500, 250)
        for symbol, (times, prices) in series.items()
    ]
    reports = score_symbols(chunks, lambda: Scorer(rivals()))
    for symbol, ticks in series.items():
        for name, alone in report(*ticks).forecasts.items():
            assert reports[symbol].forecasts[name].rmse == pytest.approx(alone.rmse, rel=1e-12)
            assert reports[symbol].forecasts[name].later_error == pytest.approx(alone.later_error)


def test_the_price_is_held_against_the_first_tick_a_second_later():
    times, prices = walk(5000)
    scorer = Scorer(rivals(), levels=[0.95], warm_up=1000)
    for part in np.array_split(np.arange(5000), 7):
        scorer.add(times[part], prices[part])
    frame = Filter().run(times, prices)[1000:]
    feed = pd.DataFrame({"time": times, "later": prices})
    frame = pd.merge_asof(frame.assign(time=frame["time"] + 1), feed, on="time", direction="forward")
    forecasts = scorer.report().forecasts
    for name, column in (("self_calibrating", "price"), ("last_price", "observed")):
        assert forecasts[name].later_error == pytest.approx((frame[column] - frame["later"]).abs().mean())


def test_the_true_models_bands_hold_the_truth_at_their_levels():
    model, times = Langevin(-1, Brownian(), 0.5), np.arange(6000.0)
    _, states, seen = simulate(model, times)
    scorer = Scorer({"true": functools.partial(Filter, model)}, levels=[0.5, 0.95])
    scorer.add_ticks(
        {"time": times, "price": seen[:, 0], "true_price": states[:, 0], "true_velocity": states[:, 1] + 9}
    )
    forecasts = scorer.report().forecasts
    assert forecasts["true"].true_price_coverage == pytest.approx([0.5, 0.95], abs=0.02)
    assert forecasts["true"].true_velocity_coverage == [0, 0]
    assert forecasts["volatility_band"].true_price_coverage is None


def test_what_a_scorer_keeps_does_not_grow():
    scorer, sizes = Scorer({}), []
    for times, prices in zip(*(np.split(column, 10) for column in walk(40_000)), strict=True):
        scorer.add(times, prices)
        sizes.append(len(pickle.dumps(scorer)))
    assert sizes[-1] < sizes[1] + 100


@pytest.mark.parametrize(
    ("prices", "problem"),
    [
        (walk(1)[1], "too short or too flat to score: 0 of 1 ticks"),
        (walk(60)[1], "too short or too flat"),
        (np.ones(3000), "too short or too flat to score: 0 of 3,000 ticks"),
        (np.r_[walk(900)[1], np.ones(900)], "never changes after the warm-up"),
    ],
)
def test_short_or_flat_ticks_get_a_reason_and_no_figures(prices, problem):
    result = report(np.arange(float(len(prices))), prices, warm_up=1000)
    assert problem in result.problem and not result.forecasts


def test_a_column_of_ids_taken_for_symbols_is_refused(monkeypatch):
    monkeypatch.setattr(score, "_MOST_SYMBOLS", 3)
    with pytest.raises(TickError, match="over 3 symbols"):
        score_symbols(
            [(name, {"time": np.ones(1), "price": np.ones(1)}) for name in "ABCD"], lambda: Scorer({})
        )
