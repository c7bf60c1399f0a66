# %% [markdown]
# # From files of ticks to a plot
# Run it cell by cell in an editor that knows `# %%`, or whole: `python examples/notebook.py`.

# %% Make files to try it on: two symbols' trades and quotes, with a few bad prints.
import numpy as np
import pandas as pd

import streamfilter as sf

rng = np.random.default_rng(0)
trades, quotes = [], []
for symbol, start in (("AAA", 50), ("BBB", 120)):
    time = pd.Timestamp("2024-03-14 14:00") + pd.to_timedelta(np.sort(rng.integers(0, 1_800_000, 5000)), "ms")
    mid = (start + np.cumsum(0.002 * rng.standard_t(4, 5000))).round(2)
    price = mid + rng.choice([-0.01, 0.01], 5000) + (rng.random(5000) < 0.004)
    tape = pd.DataFrame(
        {"time": time, "symbol": symbol, "price": price, "bid": mid - 0.01, "ask": mid + 0.01}
    )
    quotes.append(tape[::2].drop(columns="price"))
    trades.append(tape[1::2].drop(columns=["bid", "ask"]))
for name, parts in (("trades.csv", trades), ("quotes.csv", quotes)):
    pd.concat(parts).sort_values("time").to_csv(name, index=False, float_format="%.2f")

# %% Read them, merged by time. The notes say which columns were taken, and what was skipped.
ticks = sf.read_ticks(["trades.csv", "quotes.csv"])
print(*ticks.attrs["notes"], sep="\n")

# %% Filter each symbol. The estimates have the rows and the index of the ticks.
estimates = sf.filter_table(ticks)
print(estimates.groupby("symbol").tail(1)[["symbol", "price", "velocity", "volatility", "trend"]])

# %% Take the price at each minute, from the ticks up to then.
minutes = sf.filter_table(ticks, interval=60)
print(minutes.pivot(index="time", columns="symbol", values="price").tail(3))

# %% Draw five minutes.
figure = sf.plot_estimates(estimates, start="2024-03-14 14:20", end="2024-03-14 14:25")
figure.savefig("estimates.png")
