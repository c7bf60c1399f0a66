"""What the rules of the default model are measured by. Each gives one number, and lower is better."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks import markets
from benchmarks.known_states import PAPER, smooth, tape
from benchmarks.markets import MINUTE, WARM_UP, filtered, market
from streamfilter import Filter
from tests.shared_data import DATA

SEEDS = range(12)


def rms(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))


def _mistakes(fault):
    _, venues, kind, can_be_right = next(row for row in markets.FAULTS if row[0] is fault)
    faulty = [fault(market(seed, venues, kind)) for seed in SEEDS]
    return sum(markets.mistakes(m, filtered(m), can_be_right) for m in faulty)


def mistakes(fault):
    return f"wrong prices: {fault.__name__.replace('_', ' ')}", partial(_mistakes, fault)


def healthy():
    ratios = []
    for m in (market(seed, markets.ANY) for seed in SEEDS):
        out = filtered(m)
        raw = (out.observed - m.ticks.truth).groupby(m.ticks.venue).transform(lambda own: own - own.mean())
        ratios.append(rms((out.price - m.ticks.truth)[2000:]) / rms(raw))
    return np.exp(np.log(ratios).mean())


def papers_feed():
    feeds = [smooth(PAPER, 5000, seed=seed) for seed in SEEDS]
    return np.median([rms((Filter().run(t, y).price - x)[300:]) / rms(y - x) for t, y, x, _ in feeds])


def _lag(kept):
    """In a crash, in usual one-minute moves. Each venue keeps its share of the ticks."""
    errors = []
    for m in (markets.crash(market(seed, (len(kept),), "trades", ticks=20_000)) for seed in SEEDS):
        m.keep(m.rng.random(len(m.ticks)) < np.take(kept, m.ticks.venue))
        errors.append(rms((filtered(m).price - m.ticks.truth)[m.since.between(0, 300)]) / MINUTE)
    return np.mean(errors)


def _steep_lag():
    steep = [market(seed, kind="trades") for seed in SEEDS]
    steep = [m.move(100 * MINUTE * np.clip(m.since / 20, 0, 1)) for m in steep]
    return np.mean([rms((filtered(m).price - m.ticks.truth)[m.since.between(0, 20)]) for m in steep]) / MINUTE


def _shifting_bases():
    """Two of three venues swing by a usual one-minute move, to either side of the third."""
    errors = []
    for m in (market(seed, (3,), "trades") for seed in SEEDS):
        order = m.ticks.price.sub(m.ticks.truth).groupby(m.ticks.venue).mean().rank() - 2
        m.shift(MINUTE * np.sin(m.since / 200) ** 2 * m.ticks.venue.map(order))
        errors.append(rms((filtered(m).price - m.ticks.truth)[2000:]))
    return np.exp(np.log(errors).mean())


def _wide_shift():
    """How far the first ten quotes that are far too wide take the price, in usual one-minute moves."""
    wide = [markets.quote_stays_wide(market(seed, kind="quotes")) for seed in SEEDS]
    return np.mean([rms((filtered(m).price - m.ticks.truth)[m.since >= 0][:10]) for m in wide]) / MINUTE


def _scar():
    ends = [filtered(markets.split(market(seed, ticks=8000))) for seed in SEEDS]
    return np.median([out.volatility.iloc[-1] * 20 for out in ends])


def _velocity(fault):
    """The largest change that the fault makes in the velocity, in its deviations."""
    ticks = tape(20_000)[0].dropna(subset="price")[::5]
    times, prices = ticks.time.to_numpy(), ticks.price.to_numpy()
    since, minute = times - times[800], 0.01 * MINUTE
    plain = Filter().run(times, prices)
    if fault == "crash":
        out = Filter().run(times, prices - 100 * minute * np.clip(since / 20, 0, 1))
        return abs(1 - out.velocity[np.argmax(since > 20)] / (-5 * minute * (1 - 2 ** (-1 / 3))))
    if fault == "open":
        times, prices = times + 60_000 * (since >= 0), prices.copy()
        prices[800], times[801] = prices[799], times[800]
        out = Filter().run(times, prices + 1.2 * minute * (since > 0))
        return (out.velocity / plain.velocity_sd)[800:803].abs().max()
    out = Filter().run(times, prices + 30 * minute * (since >= 0))
    return ((out.velocity - plain.velocity) / plain.velocity_sd).abs().max()


def _tape(name, columns):
    """The error against the mid a second later, in cents."""
    ticks = pd.read_csv(DATA / f"tapes/{name}.csv.gz", dtype={"side": str, "venue": str})
    quotes = ticks[ticks.bid.notna()]
    spread = quotes.ask - quotes.bid
    mid = ((quotes.bid + quotes.ask) / 2).where(spread.between(0, 5 * spread.median())).to_numpy()
    ticks = ticks[columns].dropna(subset=[name for name in ("price", "bid") if name in columns], how="all")
    later = mid[np.searchsorted(quotes.time, ticks.time + 1, "right") - 1]
    return 100 * rms((Filter().run(ticks).price - later)[2000:])


def _forecast_miss():
    """How far the share that the 50% band holds, a minute ahead, is from a half."""
    ticks = pd.read_csv(DATA / "ticks/gbpjpy_dukascopy_quotes_2012-12-03.csv.gz")[["time", "price"]]
    tracker, held = Filter(), []
    for now in np.arange(ticks.time[WARM_UP], ticks.time.iloc[-1] - 60, 60):
        upto, later = np.searchsorted(ticks.time, [now, now + 60])
        tracker.run(ticks[tracker.count : upto])
        ahead = tracker.predict(now + 60, level=0.5)
        held.append(ahead.price_lo <= ticks.price[later - 1] <= ahead.price_hi)
    return 100 * abs(np.mean(held) - 0.5)


_TRADES = ["time", "price"]
_WHOLE = [*_TRADES, "size", "bid", "ask", "bid_size", "ask_size"]
HEALTHY = "error over the tick's, healthy markets", healthy
PAPERS_FEED = "error over the tick's, the paper's feed", papers_feed
CRASH_LAG = "error in a crash, eight venues", partial(_lag, [1] * 8)
THIN_LAG = "error in a crash, five of eight venues thin", partial(_lag, [1] * 3 + [0.02] * 5)
SPARSE_LAG = "error in a crash, eight thin venues", partial(_lag, [0.05] * 8)
STEEP_LAG = "error in a 20-second crash", _steep_lag
SHIFTING = "error while the bases shift", _shifting_bases
WIDE_SHIFT = "error once the quote is far too wide", _wide_shift
SCAR = "volatility over the true one, after a split", _scar
GAP_KICK = "velocity after a gap, in deviations", partial(_velocity, "gap")
OPEN_KICK = "velocity after an opening gap, in deviations", partial(_velocity, "open")
CRASH_MISSED = "share of a crash's velocity missed", partial(_velocity, "crash")
# These read real ticks.
IBM_TRADES = "error in cents, IBM's trades", partial(_tape, "eq_ibm", _TRADES)
BANK_TAPE = "error in cents, Bank of America's tape", partial(_tape, "eq_bac", _WHOLE)
BANK_NAMED = (
    "error in cents, Bank of America's tape by exchange",
    partial(_tape, "eq_bac", [*_WHOLE, "venue"]),
)
NYSE_NAMED = (
    "error in cents, a NYSE stock's trades by exchange",
    partial(_tape, "eq_taq_xxx_2018", [*_TRADES, "venue"]),
)
FORECAST = "points by which the 50% band is off, GBP/JPY", _forecast_miss
