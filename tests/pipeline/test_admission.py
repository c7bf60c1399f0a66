"""Trade ids at the edges of the window. The everyday cases are in test_faults.py."""

import pytest

from connectors.tick import Tick
from streamfilter.config.schema import Limits
from streamfilter.pipeline.admission import WINDOW, Admission

NOW = 2e9


def passes(admission, trade, time=0.0, price=1.0):
    tick = Tick("A", time, price, trade, trade - 1 if isinstance(trade, int) else None)
    if admission.judge(tick, NOW, Limits()) is not None:
        return False
    admission.accept(tick, NOW)
    return True


@pytest.mark.parametrize("spell", [int, str])
def test_the_window_is_full_size_bounded_and_survives_saving(spell):
    admission = Admission()
    assert all(passes(admission, spell(trade)) for trade in range(4 * WINDOW))
    saved = admission.to_bytes()
    assert len(saved) < 8 * WINDOW + 100
    admission = Admission.from_bytes(saved)
    assert not any(passes(admission, spell(trade)) for trade in range(3 * WINDOW, 4 * WINDOW))


def test_an_unseen_id_below_the_highest_is_no_duplicate():
    admission = Admission()
    assert all(passes(admission, trade) for trade in [*range(0, 400, 2), *range(1, 400, 2)])


def test_behind_the_window_the_time_tells_a_replay_from_a_restart_of_the_numbering():
    admission = Admission()
    assert all(passes(admission, trade) for trade in range(1, 2 * WINDOW))
    assert not passes(admission, 1)
    assert all(passes(admission, trade, time=1.0) and not admission.missed for trade in range(1, 2 * WINDOW))


def test_a_dropped_trade_is_no_gap():
    admission = Admission()
    assert [passes(admission, 1), passes(admission, 2, price=0.0), passes(admission, 3)] == [
        True,
        False,
        True,
    ]
    assert admission.missed == 0
