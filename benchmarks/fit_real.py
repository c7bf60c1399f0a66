"""How a fitted model forecasts real ticks that it has not seen: python benchmarks/fit_real.py FILE...

Each series is taken whole and thinned. The model is fitted to its first half, or at most 5,000 ticks, and
scored on the rest. RMSE is over the last price's, and the 95% interval score over the volatility band's.
"""

import sys
from pathlib import Path

import pandas as pd

from streamfilter.files.options import ReadOptions
from streamfilter.files.reader import read_chunks
from streamfilter.fitting import score
from streamfilter.fitting.fit import fit
from streamfilter.fitting.selection import select
from streamfilter.tables.estimates import single_prices

THINNINGS = (1, 20)


def measure(path, every):
    chunks = single_prices(read_chunks(path, ReadOptions(), lambda note: None))
    times, prices, *_ = select(chunks, symbol=None, every=every, most=sys.maxsize)
    split = min(len(times) // 2, 5000)
    result = fit(times[:split], prices[:split])
    scorer = score.Scorer(score.rivals(result.model), warm_up=split)
    scorer.add(times, prices)
    forecasts = scorer.report().forecasts
    baseline = forecasts[score.VOLATILITY_BAND]
    row = {"series": path.name[:30], "every": every}
    for name, label in ((score.MODEL, "fitted"), (score.SELF_CALIBRATING, "default")):
        bands = forecasts[name].bands
        row[f"{label} rmse"] = forecasts[name].rmse / baseline.rmse
        row[f"{label} score"] = bands[0].interval_score / baseline.bands[0].interval_score
        row[f"{label} cover 95"] = 100 * bands[0].coverage
    row["warns of default"] = any("default model" in warning for warning in result.warnings)
    row["no error for"] = " ".join(name for name, error in result.standard_errors.items() if error is None)
    return row


if __name__ == "__main__":
    rows = [measure(Path(name), every) for every in THINNINGS for name in sys.argv[1:]]
    print(pd.DataFrame(rows).round(3).to_string(index=False))
