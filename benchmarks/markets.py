"""Random markets whose true price is known, and the faults that can befall their feeds.

The price moves by 1 in a second. A fault takes a market, changes it, and returns it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from streamfilter import Filter

MINUTE = 60**0.5  # the usual move in a minute
PRICES = ["price", "bid", "ask"]
WARM_UP = 600


@dataclass
class Market:
    rng: np.random.Generator
    ticks: pd.DataFrame  # with the true price too, which the filter does not read
    size: float  # of a fault: from 20 to 150 usual one-minute moves, either way
    count: int  # of venues

    @property
    def since(self):
        """Seconds since the fault began, which is halfway."""
        return self.ticks.time - self.ticks.start

    def on(self, venues):
        """The ticks of the first few venues, once the fault has begun."""
        return (self.ticks.venue < venues) & (self.since >= 0)

    def ramp(self, delay=0.0):
        return self.size * np.clip((self.since - delay) / self.rng.uniform(30, 300), 0, 1)

    def shift(self, change, columns=PRICES):
        self.ticks[columns] = self.ticks[columns].add(change, axis=0)
        return self

    def move(self, change):
        return self.shift(change, [*PRICES, "truth"])

    def freeze(self, rows, columns=PRICES):
        last = self.ticks[columns][(self.since < 0) & self.ticks.venue.isin(self.ticks.venue[rows])].ffill()
        for name in columns:
            self.ticks.loc[rows & self.ticks[name].notna(), name] = last[name].iloc[-1]
        return self

    def keep(self, rows):
        self.ticks = self.ticks[rows].reset_index(drop=True)
        return self


def market(seed, venues=(1,), kind=None, ticks=None):
    """Its pace, noise, price step and bases are drawn too. `kind` is "trades", "quotes" or "both"."""
    rng = np.random.default_rng(seed)
    count, kind = int(rng.choice(venues)), kind or rng.choice(["trades", "quotes"])
    rates = np.exp(rng.uniform(-1.2, 1.5) + rng.uniform(-0.6, 0.6, count))
    length = ticks or int(max(4000, 900 * rates.sum()))
    gaps, venue = rng.exponential(1 / rates.sum(), length), rng.choice(count, length, p=rates / rates.sum())
    truth = 30_000 + np.cumsum(rng.standard_t(5, length) * np.sqrt(0.6 * gaps))
    basis, noise = rng.normal(0, 2, count), np.exp(rng.uniform(-2, 0)) / np.sqrt(rates.mean())
    step = noise * rng.choice([0.001, 0.5, 1])
    seen = step * np.round((truth + (basis - np.median(basis))[venue] + rng.normal(0, noise, length)) / step)
    is_trade = rng.random(length) < {"trades": 1, "quotes": 0, "both": 0.5}[kind]
    times, mid = 1.7e9 + np.cumsum(gaps), np.where(is_trade, np.nan, seen)
    columns = {"time": times, "venue": venue, "price": np.where(is_trade, seen, np.nan)}
    columns |= {"bid": mid - noise, "ask": mid + noise, "truth": truth, "start": times[length // 2]}
    size = rng.choice([-1, 1]) * MINUTE * np.exp(rng.uniform(np.log(20), np.log(150)))
    return Market(rng, pd.DataFrame(columns), size, count)


def minority(m):
    return (m.count - 1) // 2


def gap(m):
    return m.move(m.size * (m.since >= 0))


def crash(m):
    return m.move(m.ramp())


def minority_leaps(m):
    return m.shift(m.size * m.on(minority(m)))


def minority_drifts(m):
    return m.shift(m.ramp() * m.on(minority(m)))


def half_drift(m):
    return m.shift(m.ramp() * m.on(m.count / 2))


def venue_flaps(m):
    return m.shift(m.size * (m.on(1) & (m.since // m.rng.uniform(3, 40) % 2 == 0)))


def venue_changes_unit(m):
    m.ticks.loc[m.on(1), PRICES] *= m.rng.choice([0.01, 100])
    return m


def venue_freezes(m):
    return m.move(m.ramp(delay=150)).freeze(m.on(1))


def venue_runs_late(m):
    ticks, delay = m.move(m.ramp(delay=30)).ticks, m.rng.uniform(40, 200) * (m.ticks.venue == 0)
    m.shift(np.interp(ticks.time - delay, ticks.time, ticks.truth) - ticks.truth)
    ticks["time"] -= delay
    return m


def others_fall_silent(m):
    return m.move(m.size * (m.since > 200)).keep(m.on(1) | (m.since < 0))


def outvoted_venue_is_left_alone(m):
    return m.shift(m.size * m.on(1)).keep(m.on(1) | (m.since < 100))


def split(m):
    m.ticks.loc[m.since >= 0, [*PRICES, "truth"]] /= 20
    return m


def bad_prints(m):
    is_bad = m.rng.random(len(m.ticks)) < m.rng.uniform(0.01, 0.35) * (m.since >= 0)
    return m.shift(m.size * is_bad * m.rng.uniform(0.3, 1, len(is_bad)) * m.rng.choice([-1, 1], len(is_bad)))


def second_instrument(m):
    share = m.rng.uniform(0.2, 0.5) * np.clip((m.since >= 0).cumsum() / 300, 0, 1)
    return m.shift(m.size * (m.rng.random(len(share)) < share))


def dust(m):
    is_dust = (m.since >= 0) & (m.ticks.index % 100 < 6)
    m.ticks["size"] = np.where(is_dust, 1e-7, m.rng.lognormal(0, 1, len(is_dust)))
    return m.shift(m.size * is_dust)


def backfill(m):
    """The ticks of a half-minute in which the market gaps come after the ten that followed them."""
    m.move(m.size * (m.since > 25))
    order = np.arange(len(m.ticks), dtype=float)
    is_missed = m.since.between(0, 30)
    order[is_missed] = np.argmax(m.since > 30) + 9.5
    m.ticks = m.ticks.iloc[np.argsort(order, kind="stable")].reset_index(drop=True)
    m.ticks["truth"] = m.ticks.truth.mask(m.since.between(0, 30)).ffill()
    return m


def feed_sticks(m):
    return m.move(m.ramp(delay=200)).freeze(m.on(1))


def quote_freezes(m):
    return m.move(m.ramp()).freeze(m.on(1), ["bid", "ask"])


def side_sticks(m):
    return m.move(m.ramp()).freeze(m.on(1), [m.rng.choice(["bid", "ask"])])


def quote_stays_wide(m):
    return m.shift(-abs(m.size) * m.on(1), ["bid"]).shift(abs(m.size) / 4 * m.on(1), ["ask"])


ANY, SEVERAL, THREE_OR_MORE = (1, 2, 3, 5, 8, 16), (2, 3, 4, 6), (3, 4, 5, 9, 16)
# A fault, how many venues it may meet, their kind of tick, and whether the feed leaves enough to be right.
FAULTS = [
    (gap, ANY, None, True),
    (crash, ANY, None, True),
    (minority_leaps, THREE_OR_MORE, None, True),
    (minority_drifts, THREE_OR_MORE, None, False),
    (half_drift, (2, 4, 6), None, False),
    (venue_flaps, SEVERAL, None, True),
    (venue_changes_unit, SEVERAL, None, True),
    (venue_freezes, SEVERAL, None, True),
    (venue_runs_late, SEVERAL, None, True),
    (others_fall_silent, SEVERAL, None, True),
    (outvoted_venue_is_left_alone, (3, 4), None, False),
    (split, (1, 3), None, True),
    (bad_prints, (1, 3), None, False),
    (second_instrument, (1,), None, False),
    (dust, (1,), "trades", True),
    (backfill, (1,), None, True),
    (feed_sticks, (1,), None, False),
    (quote_freezes, (1,), "both", True),
    (side_sticks, (1,), "both", False),
    (quote_stays_wide, (1,), "quotes", False),
]


def filtered(m, make=Filter):
    return make().run(m.ticks.drop(columns=["truth", "start"]))


def mistakes(m, out, can_be_right):
    """How many prices are two usual one-minute moves from where the market has just been.

    Unless the feed leaves enough to be right, one counts only if it is `ok` and its band misses too.
    """
    recent = m.ticks.truth.rolling(6 * m.count, min_periods=1)
    low, high = recent.min(), recent.max()
    is_wrong = ~out.price.between(low - 2 * MINUTE, high + 2 * MINUTE)
    if not can_be_right:
        is_wrong &= (out.status == "ok") & ((out.price_hi < low) | (out.price_lo > high))
    return int(is_wrong[WARM_UP:].sum())


def failures(seeds, faults=FAULTS, make=Filter):
    """For each fault, the seeds of the markets with more than three mistakes for each venue."""
    failed = {}
    for fault, venues, kind, can_be_right in faults:
        markets = {seed: fault(market([seed, *fault.__name__.encode()], venues, kind)) for seed in seeds}
        failed[fault.__name__] = [
            seed for seed, m in markets.items() if mistakes(m, filtered(m, make), can_be_right) > 3 * m.count
        ]
    return failed
