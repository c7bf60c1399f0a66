"""The set-up of Figure 2 of Kındap and Godsill, on a file of GBP/JPY ticks that you name.

The paper takes every 500th tick of 113 minutes on 07/01/2013, and tunes its parameters to them. This
uses the same parameters and 200 thinned ticks over as long a time. Another day gives another picture.
"""

import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from figure_layout import draw, figure_options

from streamfilter import GH, Filter, Langevin, read_ticks
from streamfilter.errors import StreamfilterError

MODEL = Langevin(theta=-0.1, driver=GH(lam=-0.6, delta=1.0, gamma=0.001, sigma_w=1e-4), sigma_eps=1e-2)
POINTS = 200
SPAN = 113 * 60  # seconds


def thinned_ticks(file):
    """Every n-th tick of the file's busiest 113 minutes, so that gaps are as long as the paper's."""
    ticks = read_ticks(file)
    if "symbol" in ticks and ticks["symbol"].nunique() > 1:
        sys.exit(f"{file} has several symbols: give a file with GBP/JPY alone")
    times, prices = Filter().run(ticks)[["time", "observed"]].to_numpy().T  # seconds, and each quote's mid
    counts = np.searchsorted(times, times + SPAN) - np.arange(len(times))
    first, every = counts.argmax(), counts.max() // POINTS
    if every == 0:
        sys.exit(f"{file} has at most {counts.max()} ticks in 113 minutes, and the figure needs {POINTS}")
    chosen = first + every * np.arange(POINTS)
    return times[chosen], prices[chosen], every


def main():
    parser = figure_options(__doc__, "figure2.png")
    parser.add_argument("file", type=Path, help="GBP/JPY ticks, in any form that `streamfilter filter` reads")
    options = parser.parse_args()
    try:
        times, prices, every = thinned_ticks(options.file)
    except (StreamfilterError, OSError) as error:
        sys.exit(str(error))

    frame = Filter(MODEL, proposal=options.proposal).run(times - times[0], prices)

    start = f"{datetime.fromtimestamp(times[0], UTC):%Y-%m-%d %H:%M} UTC"
    print(f"{len(frame)} ticks, one in {every}, over {(times[-1] - times[0]) / 60:.0f} minutes from {start}.")
    print("The paper's ticks are from 07/01/2013, and its parameters were tuned to them.")
    print(f"Mean log-likelihood: {frame['log_likelihood'].mean():.2f}")
    draw(frame, f"GBP/JPY from {start}, one tick in {every}, {options.proposal} proposals", options.output)


if __name__ == "__main__":
    main()
