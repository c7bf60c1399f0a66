from itertools import takewhile

import numpy as np
import pytest

from streamfilter import Filter
from streamfilter.demo.feed import PAST_SECONDS
from streamfilter.demo.market import INSTRUMENTS, trades

HOUR = list(takewhile(lambda trade: trade.time < 3600, trades(0.0)))


def test_trades_come_in_order():
    assert sorted(HOUR) == HOUR


@pytest.mark.parametrize("instrument", INSTRUMENTS, ids=lambda each: each.symbol)
def test_they_look_like_ticks_and_warm_a_filter_before_the_present(instrument):
    times, prices = np.array([(t.time, t.price) for t in HOUR if t.symbol == instrument.symbol]).T
    gaps, moves = np.diff(times), np.diff(prices)
    assert all(round(price, instrument.decimals) == price for price in prices.tolist())
    assert gaps.std() > gaps.mean(), "burstier than Poisson"
    assert np.corrcoef(moves[1:], moves[:-1])[0, 1] < -0.1, "bounce"
    assert np.abs(moves).max() > 6 * moves.std(), "jumps"
    estimates = Filter().run(times, prices)
    assert estimates.time[estimates.status == "ok"].min() < PAST_SECONDS
