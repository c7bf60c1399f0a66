"""Files with sizes, sides, venues and quotes, and the records that the daemon writes."""

import json

import pandas as pd
import pytest

from streamfilter.files.chunks import TICK_FIELDS
from tests.files.reading import read, read_path, refusal
from tests.shared_data import DATA, needs_data

T = 1_700_000_000
TAPE = [
    {"time": T, "venue": "N", "bid": 99.5, "ask": 100.5, "bid_size": 3, "ask_size": 0.5},
    {"time": T + 1, "price": 100.5, "size": 2, "side": "buy", "venue": "P"},
    {"time": T + 2, "venue": "N", "bid": 99.75, "bid_size": 0},
    {"time": T + 3, "price": 99.75, "side": "sell", "bid": 99.5, "ask": 100},
]


@pytest.mark.parametrize(
    "save",
    [
        lambda frame: frame.to_csv(index=False),
        lambda frame: frame.to_csv(index=False, na_rep="NA"),
        lambda frame: frame.to_json(orient="records", lines=True),
        lambda frame: frame.to_parquet(),
    ],
)
def test_every_field_is_read(save):
    assert read(save(pd.DataFrame(TAPE).fillna({"venue": ""}))).rows == TAPE


@pytest.mark.parametrize("first", [0, 1])
def test_a_kind_of_tick_may_first_come_after_the_sample(first):
    ticks = [tick | {"time": T} for tick in [TAPE[first]] * 1100 + TAPE]
    assert read(pd.DataFrame(ticks).to_csv(index=False)).rows == ticks
    assert read("".join(json.dumps(tick) + "\n" for tick in ticks)).rows == ticks


@pytest.mark.parametrize("count", [10, 1100])
@pytest.mark.parametrize("wrap", [lambda tick: tick, lambda tick: {"data": tick}])
def test_long_json_reads_as_short_json_does_under_a_vendors_names(count, wrap):
    trades = [{"ts": T, "px": 5.5, "qty": 2, "type": "buy"}] * count
    found = read(
        "".join(json.dumps(wrap(t)) + "\n" for t in [*trades, {"ts": T, "bid_px": 5, "best_ask": 6}])
    )
    assert found.rows[0] == {"time": T, "price": 5.5, "size": 2, "side": "buy"}
    assert found.rows[-1] == {"time": T, "bid": 5, "ask": 6}


def test_vendors_names_for_the_fields():
    binance = read(f"id,price,qty,time,is_buyer_maker\n1,5,2,{T},true\n2,6,3,{T},false\n")
    assert [(row["size"], row["side"]) for row in binance.rows] == [(2, "sell"), (3, "buy")]
    tardis = read(f"exchange,timestamp,ask_amount,ask_price,bid_price,bid_amount\nx,{T},1,6,5,2\n")
    assert tardis.rows == [{"time": T, "venue": "x", "bid": 5, "ask": 6, "bid_size": 2, "ask_size": 1}]


def test_a_named_price_is_read_without_the_quote():
    content = pd.DataFrame(TAPE).to_csv(index=False)
    assert read(content, price_column="price").prices == [100.5, 99.75]
    assert "price" not in read(content, price_column="ask,bid").rows[-1]
    assert read(content, price_column="price,bid,ask").rows == TAPE


@pytest.mark.parametrize(
    ("header", "types"),
    [
        ("time,type,value,size\n", ("BID", "ASK", "TRADE", "SETTLE")),
        ("time,name,price,size\n", ("best_bid", "best_ask", "last", None)),
        ("time,TickType,price,size\n", ("B", "A", "T", "Q")),
        ("", ("Bid", "Ask", "Trade", None)),
    ],
)
def test_rows_of_each_type_go_to_their_own_field(header, types):
    cells = zip(types, (99.5, 100.5, 100.25, 7), (30, 2, 500, 1), strict=True)
    found = read(header + "".join(f"{T},{kind},{price},{size}\n" for kind, price, size in cells if kind))
    prices = [{name: row[name] for name in ("price", "bid", "ask") if name in row} for row in found.rows]
    assert (prices, found.symbols) == ([{"bid": 99.5}, {"ask": 100.5}, {"price": 100.25}], None)
    assert ("skipped 1 row with a type that is no trade or quote" in found.notes) == bool(types[-1])
    if header:
        assert (found.rows[0]["bid_size"], found.rows[2]["size"]) == (30, 500)


def test_sides_named_bid_and_ask_are_quotes_unless_the_rows_are_trades():
    rows = f"{T},bid,5,1\n{T},ask,6,2\n"
    assert read("time,side,price,n\n" + rows).prices == [5.5]
    assert read("time,side,price,trade_id\n" + rows).prices == [5, 6]
    assert read("time,side,price,n\n" + rows, price_column="price").prices == [5, 6]


def test_ninjatraders_replay():
    rows = [f"L1;{kind};20231114221320;2500000;{price};2" for kind, price in enumerate((6.5, 5.5, 6.25, 9.5))]
    assert read("\n".join(rows)).ticks == ([T + 0.25] * 2, [6, 6.25], None)


@pytest.mark.parametrize("stub", ["0", "199999.99", "1.7976931348623157e308", "9223372036854775807"])
def test_a_placeholder_is_no_side(stub):
    found = read(f"time,bid,ask\n{T},{stub},{stub}\n{T},41,42\n{T},41.5,{stub}\n{T},{stub},{stub}\n")
    assert found.rows == [{"time": T, "bid": 41, "ask": 42}, {"time": T, "bid": 41.5, "ask_size": 0}]
    assert (
        "skipped 2 rows with a placeholder for a price, such as zero (--keep-suspect keeps them): lines 2, 5"
        in found.notes
    )
    assert "kept 1 row with a placeholder beside a price, which was left out: line 4" in found.notes


def test_suspect_sides_can_be_kept():
    assert read(f"time,bid,ask\n{T},99,101\n{T},0,101\n", keep_suspect=True).prices == [100, 50.5]


def test_zeros_may_fill_the_fields_that_a_row_lacks():
    found = read(f"time,price,bid,ask\n{T},0,41,42\n{T},42,0,0\n")
    assert found.rows == [{"time": T, "bid": 41, "ask": 42}, {"time": T, "price": 42}]


def test_a_bad_size_is_left_out_and_counted():
    found = read(f"time,price,size\n{T},5,inf\n{T},5,-2\n")
    assert [row.get("size") for row in found.rows] == [None, 2]
    assert "kept 1 row with a bad size" in found.notes


def record(*ticks, version=2):
    return "".join(
        json.dumps({"record": version, "symbol": "A"} | t, separators=(",", ":")) + "\n" for t in ticks
    )


def test_a_record_is_taken_verbatim_after_lines_of_the_first_format():
    ticks = [*TAPE, {"time": 5e11, "bid": 0, "ask": 199999.99, "event": "mark"}, {"time": 1, "price": 0}]
    for count in (0, 1, 1100):
        old = '{"symbol":"A","time":1.5,"price":2.0}\n' * count
        found = read(old + record(*ticks[:2]) + '{"record":2,"sym\n' + record(*ticks[2:]))
        assert found.rows[count:] == [{"symbol": "A"} | tick for tick in ticks]


def test_a_record_is_never_turned_round():
    assert read(record(*({"time": T - i, "price": 1} for i in range(20)))).times[0] == T


def test_a_record_of_a_later_release_is_refused():
    assert "line 5: a later release" in refusal(record(*TAPE) + record(TAPE[0], version=4))


@needs_data
@pytest.mark.parametrize(
    "name", ["tapes/eq_lobster_amzn.csv.gz", "venues/btc_binance_spot_usdm_coinm.csv.gz"]
)
def test_a_real_tape_reads_as_pandas_reads_it(name):
    expected = pd.read_csv(DATA / name, engine="pyarrow", keep_default_na=False, na_values=[""]).filter(
        TICK_FIELDS
    )
    pd.testing.assert_frame_equal(
        pd.DataFrame(read_path(DATA / name).rows)[expected.columns],
        expected,
        check_exact=True,
        check_dtype=False,
    )
