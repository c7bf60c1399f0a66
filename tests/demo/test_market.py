from itertools import takewhile

import msgspec
import numpy as np
import pandas as pd
import pytest

from streamfilter import Filter
from streamfilter.demo.feed import PAST_SECONDS
from streamfilter.demo.market import FAILURE_CYCLE_SECONDS, FAILURE_SECONDS, INSTRUMENTS, trades

TAPE = pd.DataFrame(map(msgspec.structs.asdict, takewhile(lambda trade: trade.time < 1800, trades(0.0))))


def test_trades_come_in_order():
    assert TAPE.time.is_monotonic_increasing


@pytest.mark.parametrize("instrument", INSTRUMENTS, ids=lambda each: each.symbol)
def test_they_bounce_and_have_bad_prints_that_a_warm_filter_finds(instrument):
    tape = TAPE[(TAPE.symbol == instrument.symbol) & (TAPE.venue != "flaky")]
    assert all(round(price, instrument.decimals) == price for price in tape.price.tolist())
    off_median = (tape.price - tape.price.rolling(5, center=True).median()).abs().to_numpy()
    is_bad = off_median > 34 * instrument.volatility / 10**instrument.decimals
    assert 0.004 < is_bad.mean() < 0.02
    moves = np.diff(tape.price[~is_bad])
    assert np.corrcoef(moves[1:], moves[:-1])[0, 1] < -0.2, "bounce"

    estimates = Filter().run(tape[["time", "price", "venue"]])
    assert estimates.time[estimates.status == "ok"].min() < PAST_SECONDS
    assert (estimates.stray[is_bad] > 0.5).mean() > 0.8


def test_the_flaky_venue_is_outvoted_in_most_failures_and_trusted_again_before_the_next():
    tracker, tape = Filter(), TAPE[TAPE.symbol == "SIM-BTC"]
    outvoted = {True: [], False: []}
    for (_, is_failing), spell in tape.groupby(
        [
            tape.time // FAILURE_CYCLE_SECONDS,
            tape.time % FAILURE_CYCLE_SECONDS > FAILURE_CYCLE_SECONDS - FAILURE_SECONDS,
        ]
    ):
        tracker.run(spell[["time", "price", "venue"]])
        outvoted[is_failing].append([name for name, venue in tracker.venues.items() if venue.outvoted])
    assert not any(outvoted[False])
    assert outvoted[True].count(["flaky"]) > 0.7 * len(outvoted[True])
