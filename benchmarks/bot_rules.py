"""A bot's order check and stop, beside the rules that need no filter: python benchmarks/bot_rules.py FILE...

Each file has `time` and `price`, and perhaps `bid` and `ask`. Only those with quotes try the order check.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from markdown import table

from streamfilter import Filter

AHEAD, LEVEL = 5, 0.9999  # as in the guide
WARM_UP, ORDERS = 1000, 1000  # trades passed over, and moments tried, in each file
MARGINS, MISTAKES = (0.0005, 0.001, 0.002), (0.001, 0.003, 0.01)  # shares of the price
HOLD, JUDGE = 300, 51  # trades for which a stop stands, and in the median that says where the market was
COLUMNS = ["time", "price", "size", "side", "bid", "ask", "bid_size", "ask_size"]


def order_bands(ticks, moments):
    """The low and high edges that each rule allows, just after each of these rows."""
    tracker, taken, forecasts, estimates = Filter(), 0, [], []
    for row in moments:
        estimates.append(tracker.run(ticks.loc[taken:row]))
        band, taken = tracker.predict(tracker.time + AHEAD, level=LEVEL), row + 1
        forecasts.append((band.price_lo, band.price_hi))
    estimates = pd.concat(estimates)
    median = estimates["observed"].rolling(5).median()[moments].to_numpy()
    now = estimates.loc[moments]
    is_ok = (now["status"] == "ok").to_numpy()  # otherwise the guide's check refuses every order
    return {
        "`predict`, 5 s ahead at 99.99%": np.where(is_ok, np.array(forecasts, dtype=float).T, np.nan),
        "the price band": now[["price_lo", "price_hi"]].to_numpy().T,
        **{f"median of 5 ticks ± {off:.2%}": np.outer([1 - off, 1 + off], median) for off in MARGINS},
    }


def order_check(tape, feed):
    """Percentages. An honest order is at the best bid or ask when a trade prints; a wrong one is beyond."""
    trades = tape.index[tape["price"].notna()][WARM_UP:]
    moments = trades[:: max(1, len(trades) // ORDERS)]
    touch = tape[["bid", "ask"]].ffill().loc[moments].to_numpy().T
    rows = {}
    for name, (low, high) in order_bands(feed, moments).items():
        orders = touch * (1 + np.multiply.outer([0, *MISTAKES], [[-1], [1]]))
        passed = 100 * ((low <= orders) & (orders <= high)).mean(axis=(1, 2))
        rows[name] = [100 - passed[0], *passed[1:]]
    return pd.DataFrame(rows, ["honest orders refused", *(f"{off:.1%} off, passed" for off in MISTAKES)]).T


def stops(trades):
    """Stops above and below the market, twice as far as it usually moves while they stand.

    One is false if it fires though the market never comes half way. One is due if the market goes half as far
    again. Its slippage is how far past it the market is when it fires, in percent of its distance.
    """
    prices = trades["price"]
    market = prices.rolling(JUDGE, center=True, min_periods=1).median().to_numpy()
    starts = np.arange(WARM_UP, len(prices) - HOLD - JUDGE, HOLD // 3)
    moves = np.abs(market[starts + HOLD] - market[starts])
    distance = 2 * np.median(moves[moves > 0])
    rows = starts[:, None] + np.arange(HOLD + JUDGE)

    def towards(signal):
        """How far the signal has gone towards each stop, which stands at 1."""
        moved = (np.asarray(signal)[rows] - market[starts, None]) / distance
        return np.concatenate([moved, -moved]).round(9)

    gone = towards(market)
    is_far, is_due = gone.max(axis=1) < 0.5, gone[:, :HOLD].max(axis=1) >= 1.5
    signals = {
        "`price`": Filter().run(trades)["price"],
        "the last trade": prices,
        "median of 3 trades": prices.rolling(3).median(),
        "median of 5 trades": prices.rolling(5).median(),
    }
    counts = {}
    for name, signal in signals.items():
        is_past = towards(signal) >= 1
        fired = np.where(is_past.any(axis=1), is_past.argmax(axis=1), rows.shape[1] - 1)
        slippage = 100 * np.maximum(gone[is_due, fired[is_due]] - 1, 0)
        counts[name] = [len(fired), np.sum(is_far & (fired < HOLD)), is_due.sum(), slippage.sum()]
    return pd.DataFrame(counts, ["stops", "false", "due", "slippage"]).T


def main(paths):
    orders, counts = {"trades": [], "trades and quotes": []}, {}
    for path in paths:
        tape = pd.read_csv(path, usecols=lambda name: name in COLUMNS)
        trades = tape[tape["price"] > 0].drop(columns=COLUMNS[4:], errors="ignore")
        counts[path.name] = stops(trades)
        if "bid" in tape:
            orders["trades"].append(order_check(tape, trades))
            orders["trades and quotes"].append(order_check(tape, tape))
    for feed, results in orders.items():
        if results:
            print(f"\nThe order check from {feed}, in percent: the mean over {len(results)} files")
            table((sum(results) / len(results)).to_dict("index"), digits=1)
    print("\nFalse stops")
    table({name: count["false"].to_dict() for name, count in counts.items()}, digits=0)
    total = sum(counts.values())
    print(f"\nOf all {total['stops'].iloc[0]:,.0f} stops, {total['due'].iloc[0]:,.0f} were due")
    summary = pd.DataFrame({"false stops": total["false"], "mean slippage": total["slippage"] / total["due"]})
    table(summary.to_dict("index"), digits=1)


if __name__ == "__main__":
    main(map(Path, sys.argv[1:]))
