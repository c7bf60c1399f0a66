"""The library's functions on tables, against `Filter` used by hand."""

import os
import subprocess
import sys
from pathlib import Path

import matplotlib.dates
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot

from streamfilter import (
    FileFormatError,
    Filter,
    ParameterError,
    TickError,
    filter_table,
    plot_estimates,
    read_ticks,
)

KINDS = {
    "pandas": (lambda frame: frame, lambda frame: frame),
    "polars": (pl.from_pandas, pl.DataFrame.to_pandas),
    "arrow": (pa.Table.from_pandas, pa.Table.to_pandas),
}


def make_tape(count=1200):
    """Trades and quotes of three symbols on two venues."""
    chance = np.random.default_rng(0)
    symbols = chance.choice(["A", "B", "C"], count)
    mids = 100 * (1 + (symbols == "B")) + chance.normal(0, 0.01, count).cumsum()
    is_trade, is_buy = chance.random((2, count)) < 0.5
    millis = 1_700_000_000_000 + chance.integers(1, 400, count).cumsum()
    trades = pd.DataFrame(
        {"price": mids + 0.02 * (is_buy - 0.5), "size": 2.0, "side": np.where(is_buy, "buy", "sell")}
    )
    quotes = pd.DataFrame({"bid": mids - 0.01, "ask": mids + 0.01})
    labels = {
        "symbol": symbols,
        "time": pd.to_datetime(millis, unit="ms", utc=True),
        "venue": chance.choice(["x", "y"], count),
    }
    return pd.DataFrame(labels).join(trades[is_trade]).join(quotes[~is_trade])


def by_hand(tape, method="run", **settings):
    parts = [getattr(Filter(**settings), method)(own) for _, own in tape.groupby("symbol")]
    return pd.concat(parts).loc[tape.index].drop(columns="time")


def assert_same(found, expected):
    found, expected = (table.astype(object).where(table.notna(), None) for table in (found, expected))
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_each_symbol_has_its_own_filter_and_the_table_keeps_its_kind(kind, workers):
    tape, (convert, back) = make_tape(), KINDS[kind]
    found = filter_table(convert(tape), workers=workers, level=0.8)
    assert type(found) is type(convert(tape))
    assert_same(back(found), tape[["symbol", "time"]].join(by_hand(tape, level=0.8)))


@pytest.mark.parametrize("index", [["time"], ["symbol", "time"], None])
def test_an_index_is_kept_and_may_hold_the_time_and_the_symbol(index):
    tape = make_tape(300)
    given = tape.set_index(index or [np.arange(300) // 2 * 7])
    found = filter_table(given)
    assert found.index.equals(given.index)
    assert found["price"].tolist() == by_hand(tape)["price"].tolist()


def test_usual_names_and_nullable_types_and_a_series():
    tape = make_tape(300)
    renamed = (
        tape.convert_dtypes()
        .astype({"symbol": "category"})
        .rename(columns={"bid": "Bid", "symbol": "Ticker", "time": "timestamp"})
    )
    found = filter_table(renamed)
    assert list(found.columns[:3]) == ["Ticker", "timestamp", "observed"]
    assert found["price"].tolist() == by_hand(tape)["price"].tolist()
    prices = tape.set_index("time")["price"].dropna().rename_axis(None).rename("EURUSD")
    assert_same(filter_table(prices), Filter().run(prices).drop(columns="time"))


@pytest.mark.parametrize("kind", KINDS)
def test_rows_with_no_tick_are_counted_and_keep_their_place(kind):
    tape, (convert, back) = make_tape(200), KINDS[kind]
    tape.loc[[0, 50], ["price", "bid", "ask"]], tape.loc[7, "time"], tape.loc[9, "symbol"] = (
        np.nan,
        pd.NaT,
        None,
    )
    with pytest.warns(UserWarning) as caught:
        found = back(filter_table(convert(tape)))
    assert [str(each.message) for each in caught] == [
        "the table: skipped 1 row with no time: position 7",
        "the table: skipped 1 row with no symbol, or an unreadable one: position 9",
        "the table: skipped 2 rows with no price: positions 0, 50",
    ]
    assert {each.filename for each in caught} == {__file__}
    assert found.loc[[0, 7, 9, 50], "observed":].isna().all(axis=None)
    assert_same(found.loc[:, "observed":].drop([0, 7, 9, 50]), by_hand(tape.drop([0, 7, 9, 50])))


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_is_read_as_its_file_is(kind, tmp_path):
    """Under a vendor's names, newest first, with local times in two columns, and with zeros for none."""
    tape, (convert, back) = make_tape(400), KINDS[kind]
    local = tape["time"].dt.tz_convert("Asia/Tokyo").dt.tz_localize(None)
    names = {"symbol": "code", "size": "qty", "bid": "bid_price", "ask": "AskPx", "venue": "exch"}
    given = tape.drop(columns="time").rename(columns=names).fillna({"price": 0})
    given = given.assign(Date=local.dt.normalize(), Time=local - local.dt.normalize())[::-1].reset_index(
        drop=True
    )
    given.to_csv(tmp_path / "ticks.csv", index=False)
    with pytest.warns(UserWarning, match="a placeholder beside a price"):
        found = back(filter_table(convert(given), zone="Asia/Tokyo"))[::-1].reset_index(drop=True)
        from_file = filter_table(read_ticks(tmp_path / "ticks.csv", zone="Asia/Tokyo"))
    for estimates in (found.rename(columns={"code": "symbol"}), from_file):
        assert_same(estimates, tape[["symbol", "time"]].join(by_hand(tape)))


@pytest.mark.parametrize("kind", KINDS)
def test_trades_and_quotes_are_merged_by_time(kind):
    tape, (convert, back) = make_tape(400), KINDS[kind]
    parts = [tape.dropna(subset=name).dropna(axis=1).reset_index(drop=True) for name in ("price", "bid")]
    assert_same(back(filter_table(list(map(convert, parts)))), tape[["symbol", "time"]].join(by_hand(tape)))
    with pytest.warns(UserWarning, match="a time before the latest.*sort by time"):
        filter_table(convert(pd.concat(parts, ignore_index=True)))


def test_a_column_named_price_is_filtered_with_a_warning_where_a_file_would_be_refused():
    close = 5e7 + 1e4 * np.random.default_rng(0).integers(-3, 4, 50).cumsum()
    bars = pd.DataFrame({"time": np.arange(50.0), "open": close - 1e4, "high": close, "low": close - 1e4})
    with pytest.warns(UserWarning, match="taken as it stands, though it holds bars"):
        assert filter_table(bars.assign(price=close))["observed"].tolist() == close.tolist()
    with pytest.raises(TickError, match=r'bars.*price_column="5"'):
        filter_table(bars.assign(close=close))


def test_a_wild_time_is_left_out():
    tape = make_tape(400)
    tape.loc[200, "time"] += pd.Timedelta(days=1)
    with pytest.warns(UserWarning, match="a time far from its neighbours.*position 200"):
        found = filter_table(tape)
    assert_same(found.loc[:, "observed":].drop(200), by_hand(tape.drop(200)))


@pytest.mark.parametrize("symbols", [list("ABC"), [7203, 6758, 9984]])
def test_my_filters_go_on_from_one_table_to_the_next(symbols):
    tape = make_tape(600)
    tape["symbol"] = tape["symbol"].map(dict(zip("ABC", symbols, strict=True)))
    mine = {symbols[0]: (first := Filter())}
    days = [filter_table(day, filters=mine) for day in (tape[:300], tape[300:])]
    assert_same(pd.concat(days), filter_table(tape))
    assert mine[symbols[0]] is first
    assert {symbol: tracker.count for symbol, tracker in mine.items()} == tape[
        "symbol"
    ].value_counts().to_dict()
    with pytest.warns(UserWarning, match="were they given twice"):
        filter_table(tape[300:], filters=mine)


def test_smoothing_is_each_symbols_own():
    tape = make_tape().assign(event="trade")  # which is none of a record's events
    assert_same(
        filter_table(tape, smooth=True, workers=2), tape[["symbol", "time"]].join(by_hand(tape, "smooth"))
    )


def test_venues_past_the_cap_are_counted():
    with pytest.warns(UserWarning, match="2 rows with a venue beyond"):
        found = filter_table(pd.DataFrame({"time": np.arange(18.0), "price": 5.0, "venue": range(18)}))
    assert found["price"].isna().tolist() == [False] * 16 + [True] * 2


@pytest.mark.parametrize("kind", KINDS)
def test_a_regular_clock_predicts_from_the_ticks_so_far(kind):
    tape, (convert, back) = make_tape(240), KINDS[kind]
    tape["time"] = tape["time"].dt.floor("500ms")  # so that some ticks fall on the clock
    found = back(filter_table(convert(tape), interval=2.5))
    assert found["time"].is_monotonic_increasing and found["price"].notna().all()
    for symbol, own in tape.groupby("symbol"):
        rows = found[found["symbol"] == symbol]
        first, last = own["time"].iloc[[0, -1]]
        assert rows["time"].tolist() == pd.date_range(first.ceil("2500ms"), last, freq="2500ms").tolist()
        for row in rows.itertuples():
            tracker = Filter()
            last = tracker.run(own[own["time"] <= row.time]).iloc[-1]
            assert (row.status, row.venue_count) == (last["status"], last["venue_count"])
            assert row.price == tracker.predict(row.time).price


def test_a_clock_keeps_a_time_index_and_decimal_times():
    found = filter_table(pd.Series([1.0, 2.0, 3.0], index=[0.1, 0.25, 0.5]), interval=0.1)
    assert found.index.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda tape: tape.drop(columns="time"), {}, "no time among the columns"),
        (lambda tape: tape[["time", "size"]], {}, "no column is a price"),
        (lambda tape: tape[["time"]].assign(price="high"), {}, r"an unreadable price: positions 0 \('high'"),
        (lambda tape: tape, {"price_column": "px"}, "'px' is not a column"),
        (lambda tape: tape, {"filters": {"A": 1}}, "dict of symbol to Filter"),
        (lambda tape: tape, {"filters": dict.fromkeys("AB", Filter())}, "each needs its own"),
        (lambda tape: tape[["time", "bid"]].dropna(), {"filters": {"A": Filter()}}, "has no symbols"),
        (lambda tape: tape[:0], {}, "no ticks"),
        (lambda tape: pl.from_pandas(tape).lazy(), {}, "collected if it is lazy"),
        (lambda tape: tape, {"interval": 0}, "interval must be"),
        (lambda tape: tape, {"interval": 1e6}, "shorter interval"),
        (lambda tape: tape, {"interval": 1, "smooth": True}, "not both"),
        (lambda tape: tape, {"workers": 0}, "workers must be"),
    ],
)
def test_a_mistake_is_named(change, options, message):
    with pytest.raises((TickError, ParameterError), match=message):
        filter_table(change(make_tape(20)), **options)


def test_read_ticks_gives_a_table_its_notes_and_a_warning(tmp_path):
    path = tmp_path / "ticks.csv"
    path.write_text("time,a_price,b_price\n10:00:00,1.5,20\n10:00:01,oops,20\n")
    with pytest.raises(FileFormatError, match=r"give --price-column 2 .*Python, price_column=.2"):
        read_ticks(path, date="2024-03-14")
    with pytest.warns(UserWarning, match="skipped 1 row with an unreadable price: line 3"):
        ticks = read_ticks(str(path), price_column=2, date="2024-03-14")
    assert ticks.to_dict("records") == [{"time": pd.Timestamp("2024-03-14 10:00Z"), "price": 1.5}]
    assert "price from 'a_price'" in ticks.attrs["notes"][1]
    with pytest.raises(ParameterError, match="unknown field `prices`"):
        read_ticks(path, prices=2)


@pytest.mark.parametrize(("start", "digits", "kind"), [(1.7e9, 3, "us"), (1.7e9, 9, "ns"), (0, 3, "float")])
def test_read_ticks_loses_no_bit_of_a_time(tmp_path, start, digits, kind):
    times = start + np.random.default_rng(0).random(200).cumsum().round(digits)
    pd.DataFrame({"time": times, "price": 1.0}).to_csv(tmp_path / "ticks.csv", index=False)
    ticks = read_ticks(tmp_path / "ticks.csv")
    assert kind in str(ticks["time"].dtype)
    assert Filter().run(ticks)["time"].tolist() == times.tolist()


def test_a_plot_shows_the_chosen_span_of_each_symbol():
    estimates = filter_table(pl.from_pandas(make_tape()))
    figure = plot_estimates(estimates, start="2023-11-14 22:15", end=1_700_000_160)
    pyplot.close(figure)
    assert sorted(axes.get_title("left") for axes in figure.axes[::2]) == ["A", "B", "C"]
    shown = [matplotlib.dates.num2date(edge).timestamp() for edge in figure.axes[0].get_xlim()]
    assert shown == pytest.approx([1_700_000_100, 1_700_000_160], abs=5)
    with pytest.raises(ParameterError, match="they run from 2023-11-14 22:13:20"):
        plot_estimates(estimates, start="2024-01-01")


def test_it_all_works_beside_another_package_named_connectors(tmp_path):
    (tmp_path / "connectors").mkdir()
    (tmp_path / "connectors" / "__init__.py").write_text("raise SystemExit('imported')")
    (tmp_path / "ticks.csv").write_text("time,bid,ask\n2024-03-14 10:00:00,1,2\n1710410401000,2,199999.99\n")
    code = "from streamfilter import *; print(filter_table(read_ticks('ticks.csv'))['observed'].tolist())"
    top = os.pathsep.join([str(tmp_path), str(Path(__file__).parents[2])])
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"PYTHONPATH": top}
    )
    assert printed == b"[1.5, 2.0]\n"
