"""Whole ticks through `update` and `run`, and the warnings of likely mistakes."""

import warnings

import msgspec
import numpy as np
import pandas as pd
import polars as pl
import pytest

from benchmarks.known_states import PAPER, tape
from streamfilter import Filter, TickError

TAPE = tape(900, venues=("a", "b", "c"), basis=0.1)[0]
TIMES, PRICES = TAPE.time, 100 + np.sin(np.arange(len(TAPE)))
either_model = pytest.mark.parametrize("model", [None, PAPER], ids=["default", "paper"])


@either_model
def test_a_table_gives_the_bits_of_update_and_keeps_its_index(model):
    table, one, whole = TAPE.set_axis(TAPE.index * 2), Filter(model), Filter(model)
    ticks = [
        {name: value for name, value in row.items() if pd.notna(value)} for row in table.to_dict("records")
    ]
    rows = pd.DataFrame([msgspec.structs.asdict(one.update(**tick)) for tick in ticks], index=table.index)
    found = whole.run(table)
    pd.testing.assert_frame_equal(found, rows.astype({"reason": found.reason.dtype}), check_exact=True)
    assert whole.to_bytes() == one.to_bytes() and list(whole.venues) == list(TAPE.venue.unique())
    assert rows.observed.equals(table.price.fillna((table.bid + table.ask) / 2))


def test_with_a_model_a_quote_counts_as_its_mid():
    observed = TAPE.price.fillna((TAPE.bid + TAPE.ask) / 2)
    assert Filter(PAPER).run(TAPE).equals(Filter(PAPER).run(TAPE.time, observed))


def test_a_time_index_nullable_columns_and_categories_read_the_same():
    table = TAPE.assign(time=TAPE.time.round())
    typed = table.convert_dtypes().astype({"venue": "category"})
    typed = typed.drop(columns="time").set_axis(pd.to_datetime(table.time, unit="s"))
    assert Filter().run(typed).reset_index(drop=True).equals(Filter().run(table))


BAD = [
    ("price", np.inf),
    ("size", 1e51),
    ("side", "up"),
    ("bid", 1e60),
    ("ask", -np.inf),
    ("bid_size", -np.inf),
    ("ask_size", np.inf),
    ("venue", 1.5),
]


@either_model
@pytest.mark.parametrize(("name", "value"), BAD)
def test_a_bad_value_is_named_and_changes_nothing(model, name, value):
    tracker = Filter(model)
    tracker.run(TAPE[:300])
    before, table = tracker.to_bytes(), TAPE[300:].astype({"venue": object, "side": object})
    with pytest.raises(TickError, match=f"^{name} must be"):
        tracker.update(1.8e9, **{"price": 100.0, "venue": "new", name: value})
    table.loc[305, name] = value
    with pytest.raises(TickError, match=f"^the {name} at position 5 must be"):
        tracker.run(table)
    assert tracker.to_bytes() == before


def test_a_row_with_no_price_is_refused():
    with pytest.raises(TickError, match="position 1 has no `price`, `bid` or `ask`"):
        Filter().run(pd.DataFrame({"time": [1.0, 2.0], "price": [1.0, np.nan], "size": 1.0}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TIMES * 1e3, PRICES), "milliseconds: divide them by 1e3"),
        ((TIMES * 1e9, PRICES), "nanoseconds"),
        ((TIMES.to_numpy()[::-1], PRICES), "newest first"),
        ((TAPE.index, PRICES), "row numbers"),
        ((range(len(PRICES)), PRICES), "row numbers"),
        ((pd.Series(PRICES)[PRICES > 100],), "row numbers"),
        ((TIMES[5:], PRICES[5:]), "index"),
    ],
)
def test_a_sure_mistake_warns_at_the_callers_line_and_still_gives_its_result(arguments, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert len(Filter().run(*arguments)) == len(arguments[-1])
    assert [warning.filename for warning in caught] == [__file__]


def test_update_warns_of_milliseconds():
    with pytest.warns(UserWarning, match="milliseconds"):
        Filter().update(1.7e12, 100.0)


def test_sound_input_does_not_warn_and_polars_series_are_read():
    dates = pd.to_datetime(TIMES.round(), unit="s")
    with warnings.catch_warnings(action="error"):
        expected = Filter().run(TIMES.round(), pd.Series(PRICES))
        for times in (
            pl.Series(TIMES.round()),
            pl.Series(dates),
            pl.Series(dates).dt.replace_time_zone("UTC"),
        ):
            assert Filter().run(times, pl.Series(PRICES)).equals(expected)


def test_masked_values_are_absent():
    prices = np.ma.masked_equal([100.0, -999.0, 100.1], -999)
    with pytest.raises(TickError, match="price at position 1"):
        Filter().run([1.0, 2.0, 3.0], prices)
    with pytest.raises(TickError, match="time at position 1 is masked"):
        Filter().run(prices, [1.0, 2.0, 3.0])
    for absent in (np.ma.masked, pd.NA, np.nan):
        tick = dict.fromkeys(("price", "size", "side", "venue", "ask"), absent)
        assert Filter().update(1.0, **tick, bid=5) == Filter().update(1.0, bid=5.0)


@either_model
@pytest.mark.parametrize("placeholders", [{"bid": -1, "ask": -1}, {"price": 1.7976931348623157e308}])
def test_a_tick_of_placeholders_repeats_the_estimate_and_changes_nothing(model, placeholders):
    tracker = Filter(model)
    last, before = tracker.run(TAPE).iloc[-1], tracker.to_bytes()
    estimate = tracker.update(1.8e9, venue="new", **placeholders)
    row = tracker.run(pd.DataFrame([{"time": 1.8e9, **placeholders}])).iloc[0]
    for name in ("price", "price_lo", "velocity", "status", "trend"):
        assert getattr(estimate, name) == row[name] == last[name]
    assert (estimate.stray, row.stray, estimate.expected) == (1, 1, None)
    assert tracker.to_bytes() == before
    with pytest.raises(TickError, match="only the placeholder"):
        Filter(model).update(1.8e9, **placeholders)


def test_a_lone_zero_is_a_price_to_a_model_and_as_the_first_tick():
    assert Filter().update(1.0, 0.0).price == 0
    times, prices = [1.0, 2.0, 3.0, 4.0], [100.0, 100.1, 0.0, 100.2]
    for method in (Filter.run, Filter.smooth):
        with_model, default = Filter(PAPER), Filter()
        method(with_model, times, prices)
        assert method(default, times, prices).stray.tolist() == [0, 0, 1, 0]
        assert (with_model.count, default.count) == (4, 3)
