"""The self-calibrating filter's results: python -m benchmarks.calibration FILE...

Each file is a CSV of `time,price`. Prints Markdown tables: forecasts and the velocity for each series,
coverage of known states, and the ablation, which compiles the kernel afresh for each part taken out.
"""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import known_states
from benchmarks.ablations import ABLATIONS
from streamfilter import Filter
from streamfilter.fitting import score

WARM_UP, MINUTE = 2000, 60.0


def table(rows, digits=3):
    names = list(next(iter(rows.values())))
    print("\n| | " + " | ".join(names) + " |\n|---" + "|--:" * len(names) + "|")
    for label, row in rows.items():
        print(f"| {label} | " + " | ".join(f"{value:.{digits}f}" for value in row.values()) + " |")


def forecasts(make, times, prices):
    scorer = score.Scorer({"ours": make}, warm_up=WARM_UP)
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
    return {
        "past minute": velocity.corr(pd.Series(-past), method="spearman"),
        "next minute": velocity.corr(pd.Series(next_), method="spearman"),
        "% sure of a trend": 100 * ((out.velocity_lo > 0) | (out.velocity_hi < 0))[WARM_UP:].mean(),
    }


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


def gap_kick(make, times, prices, plain):
    """What a gap of 30 usual one-minute moves does to the velocity, in its own deviations."""
    at = len(times) // 2
    minute = np.diff(np.interp(np.arange(times[0], times[-1], MINUTE), times, prices)).std()
    out = make().run(times[: at + 200], prices[: at + 200] + 30 * minute * (np.arange(at + 200) >= at))
    return ((out.velocity - plain.velocity) / plain.velocity_sd)[at : at + 200].abs().max()


def ablated(part, series):
    make, rows = ABLATIONS[part](), []
    for times, prices in series.values():
        out = make().run(times, prices)
        rows.append(
            forecasts(make, times, prices)
            | velocity_meaning(out)
            | {"evidence": out.log_likelihood[WARM_UP:].mean(), "kick": gap_kick(make, times, prices, out)}
        )
    found = pd.DataFrame(rows)
    times, observed, price, velocity = known_states.rough()
    return {
        "score": np.exp(np.log(found[["score at 95.0%", "score at 99.0%"]].to_numpy()).mean()),
        "worst miss % at 99.9%": found["miss % at 99.9%"].max(),
        "RMSE": found["RMSE"].mean(),
        "past minute": found["past minute"].mean(),
        "gap's kick": found["kick"].median(),
        "price band": known_states.coverage(make().run(times, observed), price, velocity)[0],
        "evidence": found["evidence"].to_numpy(),
    }


def ablation(series):
    rows, spawning = {}, multiprocessing.get_context("spawn")
    for part in ABLATIONS:
        with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"], spawning.Pool(1) as pool:
            rows[part] = pool.apply(ablated, (part, series))
    whole = rows["nothing"]["evidence"]
    for row in rows.values():
        row["log-likelihood"] = np.median(row.pop("evidence") - whole)
    return rows


def known():
    rows = {}
    for name, feed in known_states.FEEDS.items():
        times, observed, price, velocity = feed()
        shares = known_states.coverage(Filter().run(times, observed), price, velocity)
        rows[name] = dict(zip(("price %", "velocity %"), 100 * np.array(shares), strict=True))
    return rows


def main(paths):
    series = {
        Path(path).name.split(".")[0]: pd.read_csv(path)[["time", "price"]].to_numpy().T for path in paths
    }
    table({name: forecasts(Filter, *ticks) for name, ticks in series.items()}, 2)
    table(
        {
            name: velocity_meaning(Filter().run(*ticks)) | predictions(*ticks)
            for name, ticks in series.items()
        },
        2,
    )
    table(known(), 1)
    table(ablation(series))


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
