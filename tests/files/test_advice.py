"""Awkward files are read right, or refused with advice that leads to the right prices when it is followed."""

import collections
import datetime
import json
import re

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
    "another price beside the quote": made("time,underlying_price,bid,ask", "{t},6{p},{bid},{ask}"),
    "a limit beside the price": made("time,limit_price,fill_price", "{t},60,{p}"),
    "size first": made("", "{t},{size},{p}"),
    "a quote with its sizes": made("", "{t},{bid},{size},{ask},{size}"),
    "a date and a span of time": made("Date,Time,LTP", "2024-03-14,0 days 10:00:{s:02}.{ms:03},{p}"),
    "a packed clock under any name": made("date,hms,price", "20240314,1000{s:02}{ms:03},{p}"),
    "a date as a float": made("date,time,price", "20240314.0,10:00:{s:02}.{ms:03},{p}"),
    "a date as its midnight": made("date,time,price", "2024-03-14 00:00:00,10:00:{s:02}.{ms:03},{p}"),
    "a minute beside a finer time": made("time,sent_at,price", "2024-03-14 10:00,{t},{p}"),
    "a second beside a finer clock": made(
        "ts,quote_time,price", "2024-03-14 10:00:{s:02},10:00:{s:02}.{ms:03},{p}"
    ),
    "a zone's abbreviation": made("time,price", '"Thursday, March 14, 2024 06:00:{s:02}.{ms:03} EDT",{p}'),
    "a ticker with the day's range": made("time,open,high,low,last", "{t},50,51,49,{p}"),
}
ADVISED = {
    "two named prices": made("time,buy_price,sell_price", "{t},{ask},{bid}"),
    "two times": made("", "{t},17104109{s:02},{p}"),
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
        ("time,seen", "{t},{late}", "no column is a price"),
        ("time,value", "{t},{id}", "no column is a price"),
        ("", "{t},{i}", "no column is a price"),
        ("time,order_price", "{t},{p}", "no column is a price"),
        ("time,amount_in,reserve0,tick", "{t},{size},{p},{e4}", "no column is a price"),
        ("time,a,b", "{t},{size},{ms}", "none moves like one"),
        ("date,when,price", "2024-03-14,10:00:{s:02} o'clock,{p}", "is not a time that can be read"),
        (
            "open,high,low,close,time",
            "{bid},{ask},{bid},{p},soon",
            "not ticks, and 'soon' in 'time' is not a time",
        ),
        ("date,price,moment", "2024-03-14,{p},{day_ms}", "gives only the day"),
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
        ("time,what,price", "A,{p}", "B,{far}"),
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


@pytest.mark.parametrize("head", ["time,book,price", "time,book_id,price"])
def test_a_second_instrument_under_an_unknown_name_is_noticed_far_down_the_file(head):
    def content(second, back=0):
        labels, bases = ("7", "8") if "id" in head else "xy", (0, second)
        rows = (
            f"{UNIX + i - back * (i > 1500)},{labels[i > 1500]},{bases[i > 1500] + PRICES[i % COUNT]}"
            for i in range(1600)
        )
        return "\n".join([head, *rows])

    assert "--symbol-column 2, or" in refusal(content(20))
    assert read(content(0)).symbols is None
    assert "--symbol-column 2, or" in refusal(content(0, back=1500))


def test_an_exchange_is_no_symbol_and_flagged_prints_are_no_instrument():
    walk = 100 + CHANCE.normal(0, 0.01, (2, 400)).cumsum(axis=1)
    for header in ("time,market,price\n", ""):
        venues = read(header + "".join(f"{UNIX + i},{'NP'[i % 2]},{walk[0, i]}\n" for i in range(400)))
        assert venues.symbols is None and [row["venue"] for row in venues.rows] == ["N", "P"] * 200
        stocks = read(header + "".join(f"{UNIX + i},{'NP'[i % 2]},{walk[i % 2, i]}\n" for i in range(400)))
        assert stocks.symbols == ["N", "P"] * 200
    prints = np.where(is_bad := np.arange(400) % 9 == 0, walk[0] * CHANCE.uniform(0.8, 1.2, 400), walk[0])
    rows = "".join(f"{UNIX + i},{'xy'[int(is_bad[i])]},{prints[i]}\n" for i in range(400))
    assert read("time,what,price\n" + rows).symbols is None


def test_days_with_gaps_between_them_are_no_instruments():
    rows = (
        f"{UNIX + 86_400 * day + i},{'xy'[day % 2]},{p + day:.2f}"
        for day in range(8)
        for i, p in enumerate(PRICES)
    )
    assert read("\n".join(["time,session,price", *rows])).symbols is None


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


MISREAD = json.loads((DATA / "misread/index.json").read_text()) if (DATA / "misread").exists() else []


@needs_data
@pytest.mark.parametrize("entry", [e for e in MISREAD if "rows" in e], ids=lambda entry: entry["name"])
def test_real_files_that_are_easy_to_misread(entry):
    date = datetime.date(2019, 11, 3) if "kdb" in entry["name"] else None
    found = read_path(DATA / "misread" / entry["name"], date=date)
    ticks = list(zip(found.times, found.prices, strict=True))
    if "kalshi" in entry["name"]:
        assert all(row.get("price") != 0 for row in found.rows) and "bid" in found.rows[0]
        ticks = [(row["time"], row["price"]) for row in found.rows if "price" in row]
    assert len(ticks) == entry["rows"]
    assert [*ticks[0], *ticks[-1]] == pytest.approx(entry["first"] + entry["last"], abs=1e-5, rel=0)
    if "symbols" in entry:
        assert collections.Counter(found.symbols) == entry["symbols"]
    if "symbol_column" in entry:
        assert f"symbol from {' and '.join(map(repr, entry['symbol_column'].split(',')))}\n" in found.notes
    if "first_size" in entry:
        assert (found.rows[0]["size"], found.rows[0]["side"]) == (entry["first_size"], entry["first_side"])


@needs_data
def test_real_files_get_advice_that_holds():
    with pytest.raises(FileFormatError, match="no column is a price"):
        read_path(DATA / "misread/uniswap_swaps.csv")
    with pytest.raises(FileFormatError, match="give --date"):
        read_path(DATA / "misread/kdb_quote.csv")
    for half in ("4", "5"):
        notes = read_path(DATA / "misread/polymarket_fed.csv", symbol_column=half).notes
        assert re.search("will run together: to part them, give --symbol-column (4,5|5,4)", notes)


@needs_data
def test_a_real_reply_of_an_api():
    assert read_path(AWKWARD / "deribit_pretty.json").rows[0] == {
        "symbol": "ETH-PERPETUAL",
        "time": 1766332040.636,
        "price": 2968.3,
        "size": 1,
        "side": "sell",
    }
