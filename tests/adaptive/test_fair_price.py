"""The price from trades alone, and from the whole tape."""

import numpy as np
import pytest

from benchmarks.known_states import tape
from streamfilter import Filter
from tests.adaptive.feeds import rms

TAPE, TRUTH = tape()
QUOTES = TAPE[TAPE.bid.notna()][["time", "bid", "ask"]].reset_index(drop=True)[:4000]
FAULT = (QUOTES.index >= 3000) & (QUOTES.index < 3020)


def test_trades_that_come_in_runs_on_one_side_are_drawn_toward_the_middle():
    rng = np.random.default_rng(0)
    dt = rng.exponential(1.0, 20_000) * (rng.random(20_000) < 0.2)
    truth = 100 + np.cumsum(0.003 * np.sqrt(dt) * rng.standard_normal(len(dt)))
    side = rng.choice([-1, 1], len(dt))[np.cumsum(dt > 0)]
    prices = (truth + 0.02 * side).round(2)
    out = Filter().run(np.cumsum(dt), prices)[3000:]
    assert rms(out.price - truth[3000:]) < 0.6 * rms((prices - truth)[3000:])
    assert ((out.price_lo < truth[3000:]) & (truth[3000:] < out.price_hi)).mean() > 0.88


def test_a_sweep_that_falls_short_is_leaned_ahead_of():
    rng = np.random.default_rng(0)
    truth = np.repeat(100 + np.cumsum(rng.choice([-1.0, 1.0], 2000)), 10)
    prices = truth - np.repeat(np.diff(truth[::10], prepend=100), 10) * np.tile(np.linspace(0.9, 0, 10), 2000)
    times = np.repeat(np.arange(2000) * 2.0, 10) + np.tile(np.arange(10) * 1e-4, 2000)
    assert rms((Filter().run(times, prices).price - truth)[3000:]) < 0.9 * rms((prices - truth)[3000:])


def test_the_books_imbalance_brings_the_price_nearer_than_the_mid():
    out, mid = Filter().run(TAPE)[3000:], ((TAPE.bid + TAPE.ask) / 2).ffill()
    assert rms(out.price - TRUTH[3000:]) < 0.9 * rms((mid - TRUTH)[3000:])
    assert 0.93 < ((out.expected_lo <= out.observed) & (out.observed <= out.expected_hi)).mean() < 0.97


def test_the_gain_does_not_depend_on_where_the_feed_begins():
    """A first lesson that happens to miss by nothing must not make the next one decisive."""
    mid_error = ((TAPE.bid + TAPE.ask) / 2).ffill() - TRUTH
    for start in range(0, 6000, 150):
        scored = slice(start + 2000, start + 6000)
        price = Filter().run(TAPE[start : start + 6000]).price[2000:]
        assert rms(price - TRUTH[scored]) < 0.5 * rms(mid_error[scored]), start


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_the_sizes_does_not_matter(unit):
    part = TAPE[:3000]
    scaled = part.assign(**{name: part[name] * unit for name in ("size", "bid_size", "ask_size")})
    np.testing.assert_allclose(Filter().run(scaled).price, Filter().run(part).price, rtol=1e-9)


def test_sizes_of_zero_count_as_no_sizes():
    part = TAPE[:3000]
    zeros = Filter().run(part.assign(size=0.0, bid_size=0.0, ask_size=0.0))
    assert zeros.equals(Filter().run(part.drop(columns=["size", "bid_size", "ask_size"])))


@pytest.mark.parametrize(
    ("bid", "ask"), [(0, 5), (-5, 0), (-5, 9), (3, -3), (0, 199_899.99), (-100, 0), (0, 1e40), (-90, 1e5)]
)
def test_a_wide_crossed_or_placeholder_quote_counts_for_little(bid, ask):
    plain = Filter().run(QUOTES)
    out = Filter().run(QUOTES.assign(bid=QUOTES.bid + bid * FAULT, ask=QUOTES.ask + ask * FAULT))
    assert (out.price - plain.price).abs().max() < 0.1
    assert (out.volatility / plain.volatility)[3000:].between(0.8, 1.2).all()


def test_quotes_of_one_side_at_a_time_follow_a_gap():
    moved = QUOTES.assign(
        bid=QUOTES.bid + 5 * (QUOTES.index >= 3000), ask=QUOTES.ask + 5 * (QUOTES.index >= 3000)
    )
    sides = moved.assign(bid=moved.bid.where(moved.index % 2 == 0), ask=moved.ask.where(moved.index % 2 == 1))
    out = Filter().run(sides)
    assert out.observed[11] == (moved.bid[10] + moved.ask[11]) / 2
    assert (out.price - (moved.bid + moved.ask) / 2)[3002:].abs().max() < 0.1


def test_a_feed_of_bids_alone_is_filtered_as_its_bids():
    assert (Filter().run(QUOTES[["time", "bid"]]).price - QUOTES.bid).abs().max() < 0.06


def test_trades_carry_on_when_the_quotes_stop():
    part = TAPE[(TAPE.index < 5000) | TAPE.price.notna()]
    out = Filter().run(part)
    assert rms((out.price - TRUTH[part.index])[part.index > 5000]) < 0.04
