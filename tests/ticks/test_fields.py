from decimal import Decimal

import numpy as np
import pytest

from streamfilter.ticks.names import find_fields
from streamfilter.ticks.values import is_absent, read_label, read_side, read_size


def test_a_vendors_names_are_ranked_whatever_their_order():
    names = ["event_time", "t", "T", "ts", "Bid (USD)", "data.ask_px", "qty", "code", "note"]
    expected = {
        "symbol": ["code"],
        "time": ["ts", "T", "event_time", "t"],
        "size": ["qty"],
        "bid": ["Bid (USD)"],
        "ask": ["data.ask_px"],
    }
    assert find_fields(names) == find_fields(reversed(names)) == expected


def test_a_fields_own_name_comes_first():
    assert find_fields(["trade_time", "Time", "time"]) == {"time": ["time", "Time", "trade_time"]}


def test_the_spellings_of_a_side():
    assert {read_side(value) for value in ("buy", "BUY", " B", "Buyer", 1, 1.0, "+1", np.int8(1))} == {"buy"}
    assert {read_side(value) for value in ("sell", "S", "A", -1, "-1")} == {"sell"}
    assert {read_side(value) for value in (True, False, 0, 2, "bid", "", None, [1])} == {None}
    assert [read_side(value, "isbuyermaker") for value in (True, "False")] == ["sell", "buy"]
    assert [read_side(value, "type") for value in (1, "sell")] == [None, "sell"]
    assert [read_side(value, "s") for value in ("A", 1, "sell")] == [None, None, "sell"]


@pytest.mark.parametrize("value", [None, float("nan"), np.float32("nan"), Decimal("sNaN"), "", " N/A"])
def test_the_spellings_of_absent(value):
    assert is_absent(value)
    assert read_size(value) is None


def test_sizes_and_labels():
    assert [read_size(value) for value in (-2, "1.5", 1e51, True)] == [2.0, 1.5, None, None]
    assert [read_label(value) for value in ("X", 7, 7.0, 7.5, "", True)] == ["X", "7", "7", None, None, None]
