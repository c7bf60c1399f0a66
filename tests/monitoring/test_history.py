"""The history's bound, and what it keeps and draws, against plain lists of the same estimates."""

import math
import random
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from streamfilter import Filter
from streamfilter.monitoring.chart import MOST_DRAWN, chart
from streamfilter.monitoring.history import WORDS, History, estimate_of
from streamfilter.monitoring.metrics import SourceCounts

SOURCE = SourceCounts("feed")


class Kept:
    """A history that is given made-up estimates."""

    def __init__(self, most_rows):
        self.symbols = {}
        self.history = History(self.symbols, most_rows)
        tracker = Filter()
        self.first, *_, self._warm = (tracker.update(step, 100 + step % 3) for step in range(400))

    def add(self, symbol, time, estimate=None, clock=None, venue="", **fields):
        if symbol not in self.symbols:
            self.symbols[symbol] = SimpleNamespace(
                symbol=symbol, seq=0, usual_gap=0.0, filter=SimpleNamespace()
            )
        state = self.symbols[symbol]
        state.seq += 1
        state.estimate, state.filter.time = (
            replace(estimate or self._warm, time=time, **fields),
            clock or time,
        )
        self.history.add(state, venue, SOURCE)
        return state.estimate

    def rows(self, symbol):
        return self.history.tracks[symbol].rows()

    def size(self):
        return sum(len(track.rows()) for track in self.history.tracks.values())

    def chart(self, count=0, start=-math.inf, end=math.inf):
        return chart(self.history.tracks["A"], list(self.history.venues), count, start, end)["columns"]


def test_every_kind_of_estimate_comes_back_whole():
    kept = Kept(1000)
    estimates = [kept.add("A", 0.0, kept.first)] + [
        kept.add("A", 1.0, status=status, trend=trend, reason=reason, venue_count=16)
        for status, trend, reason in WORDS
    ]
    assert list(map(estimate_of, kept.rows("A"))) == estimates


def test_a_long_run_keeps_its_first_tick_and_all_the_newest_with_no_wide_hole():
    kept, count = Kept(4000), 60_000
    for seq in range(1, count + 1):
        kept.add("A", float(seq))
    seqs = kept.rows("A")["seq"]
    assert 3000 < len(seqs) <= 4000
    assert seqs[0] == 1
    assert list(seqs[-1500:]) == list(range(count - 1499, count + 1))
    assert 0 < np.diff(seqs).min() <= np.diff(seqs).max() < count / 100


@pytest.mark.parametrize("symbols", [3, 25, 5000])
def test_symbols_that_take_turns_to_be_busy_share_the_bound_and_leave_nothing_behind(symbols):
    kept = Kept(20_000)
    for number in range(symbols):
        for step in range(120_000 // symbols):
            kept.add(f"S{number}", float(step))
    # Those that have stopped are held to their share only every 20,000 ticks or so.
    assert kept.size() < 2.5 * 20_000
    newest = max(20_000 // symbols // 3, 1)
    for symbol, state in kept.symbols.items():
        assert list(kept.rows(symbol)["seq"][-newest:]) == list(range(state.seq - newest + 1, state.seq + 1))
        assert kept.rows(symbol)["seq"][0] == 1 or symbols == 5000
    kept.symbols.clear()
    for step in range(50_000):
        kept.add("A", float(step))
    assert list(kept.history.tracks) == ["A"]
    assert 15_000 < kept.size() <= 20_000


@pytest.mark.parametrize("seed", range(3))
def test_any_stretch_is_drawn_whole_if_it_is_short_and_with_its_extremes_if_not(seed):
    rng, kept, time, price, ticks = random.Random(seed), Kept(50_000), 0.0, 0.0, []
    for seq in range(1, 20_001):
        time, price = time + rng.choice((0.0, 0.001, rng.expovariate(1.0))), price + rng.gauss(0, 1)
        kept.add("A", time, price=price, venue="XY"[seq % 2])
        ticks.append((seq, time, price))
    for span in [10, 100, 500, 3000, 1e6] * 4:
        start = rng.uniform(-span / 2, time - min(span, time) / 2)
        drawn = kept.chart(start=start, end=start + span)
        within = [tick for tick in ticks if start <= tick[1] <= start + span]
        found = list(zip(drawn["seq"], drawn["at"], drawn["price"], strict=True))
        assert len(found) <= MOST_DRAWN and set(found) <= set(ticks)
        assert drawn["venue"] == ["XY"[seq % 2] for seq in drawn["seq"]]
        notable = [extreme(within, key=lambda tick: tick[2], default=found[0]) for extreme in (min, max)]
        assert set(within if len(within) < MOST_DRAWN - 2 else notable) <= set(found)
    assert kept.chart(count=2500)["seq"] == list(range(17_501, 20_001))


def test_late_ticks_and_an_undone_stamp_are_drawn_in_their_turn():
    kept = Kept(100)
    for time, clock in (10, 10), (20, 20), (5, 20), (9000, 9000), (21, 21), (22, 22):
        kept.add("A", float(time), clock=float(clock))
    assert kept.chart()["at"] == [10, 20, 20, 21, 21, 22]


def test_bursts_do_not_make_a_quiet_symbol_look_busy_nor_an_outage_a_busy_one_quiet():
    kept = Kept(10_000)
    for minute in range(20):
        for step in range(100):
            kept.add("bursts", 60.0 * minute + step / 1000)
    for second in [*range(50), *range(50_000, 50_030)]:
        kept.add("A", float(second))
    for step in range(200):
        kept.add("late venue", step / 10)
        kept.add("late venue", step / 10 - 120, clock=step / 10 + 1e-9)
    assert kept.symbols["late venue"].usual_gap == pytest.approx(0.5, abs=0.1)
    assert kept.symbols["bursts"].usual_gap == pytest.approx(60)
    assert not kept.rows("bursts")["outages"].any()
    assert kept.symbols["A"].usual_gap == pytest.approx(1, abs=0.2)
    assert kept.chart()["outages"] == [0] * 50 + [1] * 30
