"""Awkward files are read right, or refused with advice that leads to the right prices when it is followed."""

import json

import numpy as np
import pytest

from streamfilter.errors import FileFormatError
from tests.files.reading import read, read_as_advised, read_path, refusal, utc
from tests.shared_data import DATA, needs_data

UNIX, COUNT = 1710410400, 40
CHANCE = np.random.default_rng(0)
PRICES = (50 + CHANCE.choice([-0.02, -0.01, 0.01, 0.02], COUNT).cumsum()).round(2).tolist()
SIZES = CHANCE.integers(1, 900, COUNT).tolist()


def made(header, row):
    """A file whose rows are `row`, filled in. The right reading has tick i at UNIX + i / 4 for PRICES[i]."""
    rows = [
        row.format(
            i=i,
            t=UNIX + i / 4,
            sec=UNIX + i // 4,
            s=i // 4,
            ms=i % 4 * 250,
            day_ms=36_000_000 + 250 * i,
            p=p,
            bid=round(p - 0.05, 2),
            ask=round(p + 0.05, 2),
            e4=round(p * 1e4),
            e8=round(p * 1e8),
            size=size,
            total=sum(SIZES[: i + 1]),
            id=7_000_000 + sum(SIZES[: i + 1]),
            late=1000 * UNIX + 250 * i + size,
        )
        for i, (p, size) in enumerate(zip(PRICES, SIZES, strict=True))
    ]
    return "\n".join(filter(None, [header, *rows])) + "\n"


UNAIDED = {
    "date, clock and milliseconds": made("Date,Time,Millis,Price", "2024-03-14,10:00:{s:02},{ms},{p}"),
    "the same with no header": made("", "20240314,10:00:{s:02},{ms},{p},{size}"),
    "seconds and microseconds": made("timestamp,usec,price", "{sec},{ms}000,{p}"),
    "a fraction under another name": made("date,time,subsec,price", "20240314,10:00:{s:02},{ms},{p}"),
    "a date and a count from midnight": made("ms_of_day,price,date", "{day_ms},{p},20240314"),
    "a packed clock with no header": made("", "20240314,1000{s:02}{ms:03},{p},{size}"),
    "every part apart": made("year,month,day,hour,minute,second,ms,price", "2024,3,14,10,0,{s},{ms},{p}"),
    "a packed clock with microseconds": made("date,time,price", "20240314,1000{s:02}{ms:03}000,{p}"),
    "a time beside an unnamed price": made("time,seen,EURUSD", "{t},{late},{p}"),
    "an id beside an unnamed price": made("time,ref,EURUSD", "{t},{id},{p}"),
    "an id before the price": made("", "{t},{id},{p},{size}"),
    "a running total beside the price": made("", "{t},{p},{size},{total}"),
    "a trade, then its quote": made("", "{t},{p},{size},{total},{bid},{ask},{i}"),
    "a quote, then the last trade": made("", "{t},{bid},{ask},{bid}"),
    "an order's price beside the quote": made("time,action,price,bid,ask", "{t},A,49.5,{bid},{ask}"),
    "a limit beside the price": made("time,limit_price,fill_price", "{t},60,{p}"),
    "a ticker with the day's range": made("time,open,high,low,last", "{t},50,51,49,{p}"),
}
ADVISED = {
    "size first": made("", "{t},{size},{p}"),
    "a quote with its sizes": made("", "{t},{bid},{size},{ask},{size}"),
    "two named prices": made("time,buy_price,sell_price", "{t},{ask},{bid}"),
    "two times": made("", "{t},{late},{p}"),
    "fixed point": made("time,price", "{t},{e8}"),
    "fixed point by name": made("time,price_e4", "{t},{e4}"),
    "times from midnight": made("", "{day_ms},{e4},{size},P"),
    "a header in Chinese": made("时间,最新价,成交量", "{t},{p},{size}").encode("gbk"),
    "a header in Russian": made("время;цена;объем", "{t};{p};{size}").encode("cp1251"),
    "bars with a last price": made("time,open,high,low,last", "{t},{bid},{ask},{bid},{p}"),
    "bars under pandas' header": made("Price,Close,High,Low\nTicker,A,A,A\nDate,,,", "{t},{p},{ask},{bid}"),
}


def assert_right(found):
    assert found.times == [UNIX + i / 4 for i in range(COUNT)]
    assert found.prices == pytest.approx(PRICES, abs=1e-9)


@pytest.mark.parametrize("name", UNAIDED)
def test_reads_unaided(name):
    assert_right(read(UNAIDED[name]))


@pytest.mark.parametrize("name", ADVISED)
def test_following_the_advice_gives_the_right_prices(name, tmp_path):
    path, content = tmp_path / "20240314_ticks.csv", ADVISED[name]
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(FileFormatError):
        read_path(path)
    assert_right(read_as_advised(path))


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("time,seen", "{t},{late}", "no price"),
        ("time,value", "{t},{id}", "no price"),
        ("", "{t},{i}", "no column holds prices"),
        ("time,order_price", "{t},{p}", "no price"),
        ("time,event,price", "{t},add,{p}", "order book"),
        ("time,order_id,side,price", "{t},{id},buy,{p}", "order book"),
        ("date,bidopen,bidhigh,bidlow,bidclose", "{t},{p},{ask},{bid},{p}", "bars"),
        ("time,level,type,price", "{t},2,bid,{p}", "order book"),
        ("time,tick_type,price", "{t},{ms},{p}", "--symbol-column 2 to filter each type apart"),
    ],
)
def test_what_is_no_price_is_not_taken_for_one(header, row, cause):
    assert cause in refusal(made(header, row))


def test_options_join_three_columns_and_cannot_average_a_price_with_a_size():
    content = made("", "{ms},{p},2024-03-14,{size},10:00:{s:02}")
    assert_right(read(content, time_column="3,5,1", price_column="2"))
    assert "too far apart" in refusal(content, time_column="3,5,1", price_column="2,4")


def test_large_round_prices_read_with_a_note_or_a_scale_of_one():
    assert "give --price-scale" in read(made("time,price", "{t},{e4}")).notes
    assert read(made("time,price", "{t},{e8}"), price_scale=1.0).prices[0] == round(PRICES[0] * 1e8)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time,symbol,strike,right,price", "X,50,C,{p}", "X,50,P,{p}"),
        ("time,symbol,expiry,price", "X,202403,{p}", "X,202406,{p}"),
        ("time,sym_root,sym_suffix,price", "X,,{p}", "X,B,{p}"),
        ("time,symbol,leg,price", "X,near,{p}", "X,far,6{p}"),
        ("time,what,price", "near,{p}", "far,{far}"),
        ("time,token,price", "256265,{p}", "738561,6{p}"),
        ("", "7203,{p}", "6758,6{p}"),
    ],
)
def test_instruments_never_run_together(header, first, second, tmp_path):
    rows = [
        f"{UNIX + i},{row.format(p=p, far=p + 0.4)}" for i, p in enumerate(PRICES) for row in (first, second)
    ]
    (tmp_path / "ticks.csv").write_text("\n".join([header, *rows]))
    found = read_as_advised(tmp_path / "ticks.csv", {} if header else {"price_column": "3"})
    assert found.symbols == found.symbols[:2] * COUNT and len(set(found.symbols)) == 2
    assert found.prices[::2] == PRICES


def test_a_second_contract_far_down_the_file_is_still_noticed():
    rows = [f"{UNIX + i},X,{202403 if i < 1500 else 202406},50\n" for i in range(1600)]
    assert "--symbol-column 2,3" in refusal("time,symbol,expiry,price\n" + "".join(rows))


def test_a_latency_is_no_fraction_of_the_time():
    assert read(made("time,latency_ms,price", "{sec},{ms},{p}")).times[1] == UNIX


def test_a_night_session_is_on_its_action_day():
    content = "TradingDay,UpdateTime,UpdateMillisec,LastPrice,ActionDay\n20240315,21:00:00,500,7,20240314\n"
    assert read(content).times == [utc("2024-03-14 21:00:00.5")]


AWKWARD = DATA / "awkward"
INDEX = json.loads((AWKWARD / "index.json").read_text()) if AWKWARD.exists() else []


@needs_data
@pytest.mark.parametrize("entry", [entry for entry in INDEX if "rows" in entry], ids=lambda e: e["name"])
def test_real_awkward_files(entry):
    found = (read_as_advised if "gbk" in entry["name"] else read_path)(AWKWARD / entry["name"])
    assert len(found.rows) == entry["rows"]
    for row, end in ((0, "first"), (-1, "last")):
        assert [found.times[row], found.prices[row]] == pytest.approx(entry[end], abs=1e-6, rel=0)


@needs_data
@pytest.mark.parametrize(
    ("name", "cause", "last_price"),
    [
        ("databento_trades_2022.csv", "--price-scale", 368200),
        ("made_sierra_5min_bars.txt", "bars", 4223.5),
        ("yf_multirow.csv", "bars", 199.9499969482422),
    ],
)
def test_real_files_that_are_refused(name, cause, last_price):
    with pytest.raises(FileFormatError, match=cause):
        read_path(AWKWARD / name)
    assert read_as_advised(AWKWARD / name).prices[-1] == last_price


@needs_data
def test_a_real_reply_of_an_api():
    assert read_path(AWKWARD / "deribit_pretty.json").rows[0] == {
        "symbol": "ETH-PERPETUAL",
        "time": 1766332040.636,
        "price": 2968.3,
        "size": 1,
        "side": "sell",
    }
