"""The default filter on real series: python -m benchmarks.real_ticks FILE...

Each file is a CSV of `time,price`. Prints the next tick's forecast, and then the velocity, the volatility
and `predict`, with a row for each series.
"""

import sys
from copy import copy
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.markdown import table
from streamfilter import Filter
from streamfilter.fitting import score

WARM_UP, MINUTE = 2000, 60.0


def forecasts(times, prices):
    scorer = score.Scorer({"ours": Filter}, warm_up=WARM_UP)
    scorer.add(times, prices)
    scores = scorer.report().forecasts
    ours, theirs = scores["ours"], scores[score.VOLATILITY_BAND]
    row = {f"miss % at {band.level:.1%}": 100 * (1 - band.coverage) for band in ours.bands}
    for mine, other in zip(ours.bands, theirs.bands, strict=True):
        row[f"score at {mine.level:.1%}"] = mine.interval_score / other.interval_score
    return row | {"RMSE": ours.rmse / theirs.rmse}


def last_tick(times, moments):
    return np.searchsorted(times, moments, "right") - 1


def moments_of(times, every):
    """Ticks evenly spread in time, so that a burst does not count many times over."""
    return np.unique(
        last_tick(times, np.arange(max(times[WARM_UP], times[0] + MINUTE), times[-1] - MINUTE, every))
    )


def velocity_meaning(out):
    times, prices, at = out.time.to_numpy(), out.observed.to_numpy(), moments_of(out.time.to_numpy(), 2.0)
    past, next_ = (prices[last_tick(times, times[at] + shift)] - prices[at] for shift in (-MINUTE, MINUTE))
    velocity = pd.Series(out.velocity.to_numpy()[at])
    raised = (out.trend != "flat") & (out.trend != out.trend.shift())
    return {
        "past minute": velocity.corr(pd.Series(-past), method="spearman"),
        "next minute": velocity.corr(pd.Series(next_), method="spearman"),
        "trends an hour": raised.sum() * 3600 / (times[-1] - times[0]),
    }


def planted_trends(times, prices):
    """At 15 places in turn, ten minutes of a trend of six usual one-minute moves a minute is added."""
    tracker, shares = Filter(), []
    for at in (np.linspace(0.2, 0.8, 15) * len(times)).astype(int):
        tracker.run(times[tracker.count : at], prices[tracker.count : at])
        since = times - times[at]
        usual = np.diff(np.interp(MINUTE * np.arange(-30, 31), since, prices)).std()
        during = slice(at, np.searchsorted(since, 10 * MINUTE))
        out = copy(tracker).run(times[during], (prices + 6 * usual * since / MINUTE)[during])
        shares.append((out.velocity_lo[since[during] > 5 * MINUTE] > 0).mean())
    return {"planted trend: % sure": 100 * pd.Series(shares).mean()}


def predictions(times, prices):
    tracker, rows = Filter(), []
    for at in moments_of(times, (times[-1] - times[0]) / 1000):
        tracker.run(times[tracker.count : at + 1], prices[tracker.count : at + 1])
        ahead, truth = tracker.predict(times[at] + MINUTE), prices[last_tick(times, times[at] + MINUTE)]
        rows.append(
            (ahead.price_lo <= truth <= ahead.price_hi, (truth - ahead.price) ** 2, (truth - prices[at]) ** 2)
        )
    covered, ours, last_price = np.mean(rows, axis=0)
    return {"predict: % covered": 100 * covered, "predict: RMSE": np.sqrt(ours / last_price)}


def volatility_loss(out):
    """QLIKE for the next minute's squared move, less that of the best average of 5-second returns."""
    times = out.time.to_numpy()
    grid = np.arange(times[0], times[-1], 5.0)
    at = last_tick(times, grid)
    prices = pd.Series(out.observed.to_numpy()[at])
    coming = (prices.shift(-12) - prices) ** 2
    scored = (at >= WARM_UP) & (grid - times[at] < MINUTE) & coming.notna()

    def qlike(variance):
        return (coming / variance + np.log(variance))[scored].mean(skipna=False)

    squares = prices.diff().fillna(0) ** 2
    with np.errstate(divide="ignore"):
        best = np.nanmin([qlike(12 * squares.ewm(halflife=3 * 2**k).mean()) for k in range(9)])
    return {"QLIKE less the best average's": qlike(MINUTE * out.volatility.to_numpy()[at] ** 2) - best}


def main(paths):
    series = {
        Path(path).name.split(".")[0]: pd.read_csv(path)[["time", "price"]].to_numpy().T for path in paths
    }
    table({name: forecasts(*ticks) for name, ticks in series.items()})
    rows = {}
    for name, ticks in series.items():
        out = Filter().run(*ticks)
        rows[name] = (
            velocity_meaning(out) | planted_trends(*ticks) | volatility_loss(out) | predictions(*ticks)
        )
    table(rows)


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
