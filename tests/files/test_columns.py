"""Vendors' layouts, with rows made up for the purpose, and files that need an option."""

import datetime

import pytest

from tests.files.reading import read, refusal, utc

T = "2024-03-14 10:00:00"
UNIX = 1710410400
# Each file has two ticks: at T + 0.25 s for 100.5, and at T + 2 s for 100.75.
VENDORS = {
    "TrueFX": "A/B,20240314 10:00:00.250,100.25,100.75\nA/B,20240314 10:00:02.000,100.5,101",
    "HistData": "20240314 050000250,100.25,100.75,0\n20240314 050002000,100.5,101,0",
    "NinjaTrader": "20240314 100000 2500000;100.5;3\n20240314 100002 0000000;100.75;1",
    "NinjaTrader with quotes": "20240314 100000 2500000;100.5;100.25;100.5;3\n"
    "20240314 100002 0000000;100.75;100.75;101;1",
    "Dukascopy": "Gmt time,Ask,Bid,AskVolume,BidVolume\n14.03.2024 10:00:00.250,100.75,100.25,1,2\n"
    "14.03.2024 10:00:02.000,101,100.5,1,2",
    "Dukascopy local": "Local time,Ask,Bid,AskVolume,BidVolume\n"
    "14.03.2024 13:00:00.250 GMT+0300,100.75,100.25,1,2\n14.03.2024 13:00:02.000 GMT+0300,101,100.5,1,2",
    "Dukascopy with a zone in the header": "Time (EET),Ask,Bid,AskVolume,BidVolume\n"
    "2024.03.14 12:00:00.250,100.75,100.25,1,2\n2024.03.14 12:00:02.000,101,100.5,1,2",
    "sides under longer names": "lTid,CurrencyPair,RateDateTime,RateBid,RateAsk\n"
    f"7,A/B,{T}.25,100.25,100.75\n8,A/B,2024-03-14 10:00:02,100.5,101",
    "trades from a book feed": "ts_recv,ts_event,action,side,depth,price,size,symbol\n"
    f"{UNIX + 1},{UNIX}.25,T,B,0,100.5,1,A/B\n{UNIX + 3},{UNIX + 2},T,A,0,100.75,1,A/B",
    "MetaTrader 5 with no header": "2024.03.14\t10:00:00.250\t100.25\t100.75\t\t\t6\n"
    "2024.03.14\t10:00:02.000\t\t101.25\t\t\t4",
    "quotes with sizes": "2024.03.14 10:00:00.250,100.25,100.75,1.5,2.25\n"
    "2024.03.14 10:00:02.000,100.5,101,0.75,3",
    "MetaTrader 5": "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>\n"
    "2024.03.14\t10:00:00.250\t100.25\t100.75\t\t\t6\n2024.03.14\t10:00:02.000\t\t101.25\t\t\t4",
    "MetaTrader 5 trades": "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\n"
    "2024.03.14\t10:00:00.250\t0\t0\t100.5\t1\n2024.03.14\t10:00:02.000\t\t\t100.75\t4",
    "MetaTrader 5 from Python": ",time,bid,ask,last,volume,time_msc,flags\n"
    f"0,{UNIX},100.25,100.75,0.0,0,{UNIX}250,6\n"
    f"1,{UNIX + 2},100.5,101,0.0,0,{UNIX + 2}000,6",
    "MetaTrader 4 script": "Time,Ask,Bid,Volume\n2024.03.14 10:00:00.250,100.75,100.25,1\n"
    "2024.03.14 10:00:02,101,100.5,1",
    "Binance trades": f"1700000001,100.5,1,100.5,{UNIX}250,True,True\n"
    f"1700000002,100.75,1,100.75,{UNIX + 2}000000,False,True",
    "Binance aggregate": f"7,100.5,2,11,12,{UNIX}250000,True,True\n"
    f"8,100.75,3,13,13,{UNIX + 2}000000,False,True",
    "Binance futures": f"7,100.5,2,201,{UNIX}250,true\n8,100.75,4,403,{UNIX + 2}000,false",
    "Binance futures with a header": "id,price,qty,quote_qty,time,is_buyer_maker\n"
    f"7,100.5,2,201,{UNIX}250,true\n8,100.75,4,403,{UNIX + 2}000,false",
    "Binance futures aggregate": "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,"
    f"is_buyer_maker\n7,100.5,2,11,12,{UNIX}250,true\n8,100.75,3,13,13,{UNIX + 2}000,false",
    "Binance best quotes": "update_id,best_bid_price,best_bid_qty,best_ask_price,best_ask_qty,"
    "transaction_time,event_time\n"
    f"1,100.25,5,100.75,6,{UNIX}250,{UNIX}255\n2,100.5,5,101,6,{UNIX + 2}000,{UNIX + 2}004",
    "Binance best quotes with no header": f"1,100.25,5,100.75,6,{UNIX}250,{UNIX}255\n"
    f"2,100.5,5,101,6,{UNIX + 2}000,{UNIX + 2}004",
    "Tardis": "exchange,symbol,timestamp,local_timestamp,id,side,price,amount\n"
    f"x,A/B,{UNIX}250000,{UNIX}260000,1,buy,100.5,2\nx,A/B,{UNIX + 2}000000,{UNIX + 2}010000,2,sell,100.75,1",
    "Kraken": f"{UNIX}.25,100.5,0.3\n{UNIX + 2},100.75,12",
    "Kraken with ids": f"{UNIX}.25,100.5,0.3,b,m,,41\n{UNIX + 2},100.75,12,s,l,,42",
    "Bybit": "timestamp,symbol,side,size,price,tickDirection\n"
    f"{UNIX + 2},A/B,Buy,1,100.75,PlusTick\n{UNIX}.25,A/B,Sell,2,100.5,MinusTick",
    "Bybit spot, a name short": f"id,timestamp,price,volume,side\n1,{UNIX}250,100.5,2,buy,0\n"
    f"2,{UNIX + 2}000,100.75,1,sell,0",
    "packed date and clock": "<TICKER>;<PER>;<DATE>;<TIME>;<LAST>;<VOL>\nA/B;0;20240314;100000250;100.5;1\n"
    "A/B;0;20240314;100002000;100.75;1",
    "date and clock with no header": "03/14/2024,10:00:00.25,100.5,300\n03/14/2024,10:00:02,100.75,100",
    "German": "Datum;Uhrzeit;Kurs (€);Stück\n14.03.2024;10:00:00,25;100,5;3\n14.03.2024;10:00:02;100,75;1",
    "spreadsheet day and clock": "Date,Time,Last Price\n45365,10:00:00.25,100.5\n45365,10:00:02,100.75",
    "unknown names": f"when,EURUSD\n{T}.25,100.5\n2024-03-14 10:00:02,100.75",
    "price beside a quote": f"TIME,Bid,Ask,Price\n{UNIX}.25,1,2,100.5\n{UNIX + 2},1,2,100.75",
    "a date that the time repeats": f"date,timestamp,price\n2024-03-14,{UNIX}.25,100.5\n"
    f"2024-03-14,{UNIX + 2},100.75",
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_reads_with_no_options(vendor):
    found = read(VENDORS[vendor])
    assert found.ticks == (
        [UNIX + 0.25, UNIX + 2],
        [100.5, 100.75],
        ["A/B"] * 2 if "A/B" in VENDORS[vendor] else None,
    )
    assert "skipped" not in found.notes


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("20240701 070000000,1.1,1.1,0", "ticks.csv"),
        ("20240701 070000;1.1;0", "ticks.csv"),
        ("20240701 070000;1.1;5", "DAT_NT_EURUSD_T_LAST_202407.csv"),
    ],
)
def test_histdata_stays_five_hours_behind_in_summer(content, name):
    assert read(content, name).times == [utc("2024-07-01 12:00")]
    assert read(content, name, zone="UTC").times == [utc("2024-07-01 07:00")]


@pytest.mark.parametrize("vendor", ["MetaTrader 5", "MetaTrader 5 from Python"])
def test_metatrader_keeps_the_brokers_clock(vendor):
    assert "broker's clock taken as UTC; --zone" in read(VENDORS[vendor]).notes
    assert read(VENDORS[vendor], zone="Europe/Athens").times[0] == UNIX + 0.25 - 7200


def test_metatrader_gives_one_side_at_a_time_and_trades_between():
    rows = ["\t3\t\t", "1\t\t\t", "\t\t9\t1", "2\t\t\t", "\t4\t\t", "3\t\t\t"]
    lines = [f"2024.03.14\t10:00:0{i}\t{row}\n" for i, row in enumerate(rows)]
    for ordered in (lines, lines[::-1]):
        found = read("<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\n" + "".join(ordered))
        assert found.rows[:2] == [{"time": UNIX, "ask": 3}, {"time": UNIX + 1, "bid": 1}]
        assert found.prices == [2, 9, 2.5, 3, 3.5]


def test_a_thinly_traded_price_is_still_told_from_its_size():
    prices, sizes = [1, 1.2, 1.2, 1.21, 1.2, 1.0, 1.01], [5, 80, 3, 700, 12, 1, 44]
    rows = [f"{UNIX + i},{price},{size}\n" for i, (price, size) in enumerate(zip(prices, sizes, strict=True))]
    assert read("".join(rows)).prices == prices


def test_a_price_that_counts_up_is_not_taken_for_an_id():
    assert read("".join(f"{i},{UNIX + i},{100 + i},{1 + i % 2}\n" for i in range(5))).prices[0] == 100


NEED_OPTIONS = [
    (f"time,buy_price,sell_price\n{UNIX},1,2", "--price-column", {"price_column": "Sell Price"}),
    (f"time,price,price\n{UNIX},1,2", "--price-column", {"price_column": "3"}),
    (f"{UNIX},50,1.99\n{UNIX + 1},50.5,2", "--price-column", {"price_column": "3"}),
    (f"{UNIX},1,1.01,1.02\n{UNIX + 1},1.99,2,2.01", "--price-column", {"price_column": "2,4"}),
    (f"sent,seen,price\n{UNIX + 1},{UNIX + 5},2", "--time-column", {"time_column": "sent"}),
    (
        "date,time,price\n20240314,930,2",
        "--time-column",
        {"time_column": "date,time", "time_format": "%Y%m%d %H%M"},
    ),
    (
        f"open_time,open,high,low,close,close_time\n{UNIX},1,3,1,2,{UNIX + 59}",
        "bars",
        {"price_column": "5", "time_column": "1"},
    ),
    ("2024.03.14,10:00,2.1,2.2,1.9,2,50", "--price-column 6", {"price_column": "6"}),
    ("20240314 100000;2.1;2.2;1.9;2;0", "bars", {"price_column": "5"}),
    (
        f"timestamp,is_snapshot,side,price,amount\n{UNIX},true,ask,2,1",
        "order book",
        {"price_column": "price"},
    ),
    (f"timestamp,asks[0].price,bids[0].price\n{UNIX},3,1", "order book", {"price_column": "2,3"}),
    ("Time,Type,OrderId,Size,Price\n1.5,1,7,10,2", "order book", {"price_column": "Price"}),
]


@pytest.mark.parametrize(("content", "named", "options"), NEED_OPTIONS)
def test_names_the_option_that_settles_it(content, named, options):
    assert named in refusal(content)
    assert read(content, **options).prices[-1] == 2


def test_times_after_midnight_with_scaled_prices():
    content = "14430270,1815200,283,P\n14450472,1818000,500,P\n"
    for option in ("--time-column", "--price-column", "--time-format", "--date", "--zone", "--price-scale"):
        assert option in refusal(content)
    options = {"time_column": "1", "price_column": "2", "date": datetime.date(2013, 10, 7)}
    assert "--time-format s, ms" in refusal(content, **options)
    found = read(content, time_format="ms", zone="America/New_York", price_scale=1e4, **options)
    assert found.ticks == (
        [utc("2013-10-07 08:00:30.270"), utc("2013-10-07 08:00:50.472")],
        [181.52, 181.8],
        None,
    )


@pytest.mark.parametrize(("name", "labels"), [("what", "XY"), ("stock_code", "12")])
def test_instruments_under_an_unknown_name_are_not_merged(name, labels):
    content = f"time,{name},price\n" + "".join(
        f"{UNIX + i},{labels[i % 2]},{(1.1, 150)[i % 2]}\n" for i in range(8)
    )
    assert read(content).symbols == list(labels) * 4
    assert f"instruments are told apart by {name!r}" in read(content).notes
    assert read(content, symbol_column="none").symbols is None


def test_symbols_that_look_like_numbers_or_gaps_stay_text():
    symbols = ["007", "7", "NA", "nan", "1e5", "true"]
    assert (
        read("time,symbol,price\n" + "".join(f"{UNIX},{symbol},1\n" for symbol in symbols)).symbols == symbols
    )


def test_a_and_b_may_be_tickers():
    assert read(f"time,code,price\n{UNIX},A,5\n{UNIX},B,5").symbols == ["A", "B"]


def test_a_wrong_column_option_lists_the_columns():
    assert "'time', 'price', or a number from 1 to 2" in refusal(f"time,price\n{UNIX},1", price_column="px")
    assert "twice" in refusal(f"time,price\n{UNIX},1", price_column="1", time_column="time")
