import random
import sys

import numpy as np
import pytest

from streamfilter.placeholders import clear_placeholders
from streamfilter.ticks.placeholders import Prices, Zeros

SHARE, SPREAD, FALLING, NEW = [41.0, 41.01], [-17.0, 30.0, 31.0], [3.0, 2.0, 1.0], []


def after(past):
    zeros = Zeros()
    for price in past:
        zeros.remember(price)
    return zeros


@pytest.mark.parametrize("past", [SHARE, [41.0]])
@pytest.mark.parametrize(
    "placeholder", [0.0, -1.0, 0.01, 199999.99, 999999.9999, -9999999999.0, 2.0**31 - 1, sys.float_info.max]
)
def test_a_placeholder_is_an_empty_side(past, placeholder):
    zeros, quote = after(past), Prices(bid=41.0, ask=41.0, bid_size=1.0, ask_size=1.0)
    assert zeros.clear(quote._replace(ask=placeholder)) == quote._replace(ask=None, ask_size=0.0)
    assert zeros.clear(quote._replace(bid=placeholder)) == quote._replace(bid=None, bid_size=0.0)
    assert zeros.clear(quote._replace(bid=placeholder, ask=199999.99)) is None


@pytest.mark.parametrize(
    ("past", "tick"),
    [
        (NEW, Prices(bid=99999.98, ask=99999.99)),
        (NEW, Prices(bid=0.01, ask=0.99)),
        (NEW, Prices(bid=-1.0, ask=0.5)),
        (NEW, Prices(bid=-3.0, ask=-1.0)),
        (NEW, Prices(bid=-2.0, ask=0.0)),
        (NEW, Prices(bid=0.0, ask=1.0, bid_size=40.0, ask_size=35.0)),
        ([99999.5], Prices(ask=99999.99)),
        (SPREAD, Prices(bid=0.0, ask=25.0)),
        (SPREAD, Prices(bid=-1.0, ask=-1.0)),
        (SPREAD, Prices(0.0, bid=1.0, ask=2.0)),
        (FALLING, Prices(0.0)),
        (FALLING, Prices(bid=0.0, ask=1.0)),
        ([0.0], Prices(0.0)),
    ],
)
def test_true_prices_are_kept(past, tick):
    assert after(past).clear(tick) == tick


@pytest.mark.parametrize(
    ("past", "tick", "left"),
    [
        (NEW, Prices(0.0), None),
        (NEW, Prices(bid=39.9, ask=199999.99), None),
        (NEW, Prices(bid=22.0, ask=0.0), Prices(bid=22.0, ask_size=0.0)),
        ([63219.4], Prices(0.0), None),
        (SHARE, Prices(bid=-1.0, ask=-1.0), None),
        (SHARE, Prices(bid=0.01), None),
        ([41.0], Prices(ask=0.0, ask_size=5.0), None),
        (NEW, Prices(bid=-1.0, ask=-1.0, bid_size=1.0, ask_size=1.0), None),
        (SPREAD, Prices(2.0**31 - 1), None),
        ([1.08, 1.0801], Prices(bid=-1.0, ask=1.08), Prices(ask=1.08, bid_size=0.0)),
        (SPREAD, Prices(bid=0.0, ask=1.0, bid_size=0.0), Prices(ask=1.0, bid_size=0.0)),
        (FALLING, Prices(0.0, bid=1.0, ask=2.0), Prices(bid=1.0, ask=2.0)),
        (SHARE, Prices(41.0, 5.0, 0.0, 0.0, 0.0, 0.0), Prices(41.0, 5.0)),
    ],
)
def test_what_is_left_of_a_tick(past, tick, left):
    assert after(past).clear(tick) == left


@pytest.mark.parametrize("seed", range(30))
def test_columns_in_any_chunks_are_cleared_as_single_ticks_are(seed):
    rng = random.Random(seed)
    level, odd = rng.choice([2, 6, 40]), rng.choice([0.05, 0.4])

    def price():
        return rng.choice([None, 0.0, 0.0, -1.0, 199999.99, 0.01]) if rng.random() < odd else float(level)

    ticks = []
    for _ in range(200):
        level += rng.choice([-1, 0, 0, 1])
        sizes = [rng.choice([None, 0.0, 3.0]) for _ in range(3)]
        ticks.append(Prices(rng.choice([None, price()]), sizes[0], price(), price(), *sizes[1:]))
    single, expected = Zeros(), []
    for tick in ticks:
        expected.append(real := single.clear(tick) or Prices())
        if real != Prices():
            single.remember(real.leading)

    whole, parts = Zeros(), []
    for chunk in np.split(np.array(ticks, float), sorted(rng.sample(range(200), 4))):
        columns, _ = clear_placeholders(dict(zip(Prices._fields, chunk.T, strict=True)), whole)
        parts.append(np.column_stack(list(columns.values())))
    found, expected = np.concatenate(parts), np.array(expected, float)
    has_price = ~np.isnan(expected[:, [0, 2, 3]]).all(axis=1)
    np.testing.assert_array_equal(found[has_price], expected[has_price])
    assert np.isnan(found[~has_price][:, [0, 2, 3]]).all()
    assert whole == single
