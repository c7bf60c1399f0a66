"""The rules that need no socket, since a dialect is told the time and does no I/O."""

import json

import pytest

from connectors.messages.limits import MessageLimits
from connectors.websocket.dialect import Disconnect, Notice, Refused, Send, Subscribed
from connectors.websocket.venues import EXCHANGES
from streamfilter.ticks.placeholders import Prices, Zeros

ACK = {"result": None, "id": 1}


def opened(venue, *symbols, channel="trades"):
    dialect = EXCHANGES[venue](symbols, channel.split(","), MessageLimits())
    dialect.open()
    return dialect


def read(dialect, message):
    return dialect.read(json.dumps(message).encode(), 99.0)


def test_binance_names_a_symbol_that_is_acknowledged_and_stays_silent():
    dialect = opened("binance", "BTCUSDT", "BTCUSTD")
    assert read(dialect, ACK) == [Subscribed()]
    read(dialect, {"e": "trade", "s": "BTCUSDT", "t": 1, "p": "2", "T": 1_700_000_000_000_123})
    assert dialect.wait(59) == []
    assert dialect.wait(1) == [Notice("no tick in 60 s, so quiet or misspelt: BTCUSTD")]
    assert dialect.wait(600) == []


@pytest.mark.parametrize(
    "error",
    [{"code": 2, "msg": "Invalid request"}, {"error": {"code": 2, "msg": "Invalid request"}, "id": 1}],
)
def test_an_error_that_names_no_symbol_is_traced_by_halving(error):
    dialect = opened("binance", "AAA", "BBB")
    notice, request = read(dialect, error)
    assert "error 2: Invalid request" in notice.text
    assert request == Send({"method": "SUBSCRIBE", "params": ["aaa@trade"], "id": 2})
    assert read(dialect, ACK) == [Send({"method": "SUBSCRIBE", "params": ["bbb@trade"], "id": 3})]
    assert read(dialect, error) == [Refused("BBB", "error 2: Invalid request"), Subscribed()]


@pytest.mark.parametrize("venue", EXCHANGES)
def test_a_server_that_never_answers_is_hung_up_on(venue):
    dialect = opened(venue, "AAA")
    assert dialect.wait(9) == []
    assert dialect.wait(1) == [Disconnect("no answer to the login or subscription in 10 s")]


def test_a_symbol_left_out_of_the_answer_is_named_in_the_end():
    dialect = opened("coinbase", "AAA", "BBB")
    channels = [
        {"name": "heartbeat", "product_ids": ["AAA", "BBB"]},
        {"name": "matches", "product_ids": ["AAA"]},
    ]
    assert read(dialect, {"type": "subscriptions", "channels": channels}) == []
    assert dialect.wait(10) == [Refused("BBB", "no answer to the subscription in 10 s"), Subscribed()]


def test_a_symbol_delisted_later_is_named_once():
    dialect = opened("coinbase", "AAA", "BBB")
    read(dialect, {"type": "subscriptions", "channels": [{"name": "matches", "product_ids": ["AAA", "BBB"]}]})
    error = {"type": "error", "message": "Failed", "reason": "BBB is delisted"}
    assert read(dialect, error) == [Refused("BBB", "Failed: BBB is delisted")]
    assert read(dialect, error) == []


@pytest.mark.parametrize("time", [{}, {"time": "0001-01-01T00:00:00.000000Z"}])
def test_a_coinbase_ticker_with_no_time_takes_its_arrival(time):
    ticker = {"type": "ticker", "product_id": "AAA", "best_bid": "1", "best_ask": "2", **time}
    [tick], _ = read(opened("coinbase", "AAA", channel="quotes"), ticker)
    assert (tick.time, tick.undated) == (99.0, True)


def test_okx_merged_fills_are_no_gap():
    rows = [
        {"tradeId": str(last), "count": str(count), "px": "1", "ts": "5"}
        for last, count in [(10, 1), (14, 4)]
    ]
    ticks, _ = read(opened("okx", "AAA"), {"arg": {"channel": "trades", "instId": "AAA"}, "data": rows})
    assert [(tick.follows, tick.id) for tick in ticks] == [(9, 10), (10, 14)]


def test_a_batch_over_the_limit_is_one_drop():
    message = {"channel": "trade", "data": [0] * (MessageLimits().batch + 1)}
    _, [drop] = read(opened("kraken", "AAA"), message)
    assert drop.reason == "too_large"


def test_okx_rate_errors_blame_no_symbol():
    error = {"event": "error", "code": "60014", "msg": "Requests too frequent."}
    assert read(opened("okx", "AAA"), error) == [Disconnect("error 60014: Requests too frequent.")]


def test_an_okx_book_with_an_empty_side_gives_the_other():
    book = {"bids": [], "asks": [["2", "1", "0", "1"]], "ts": "5"}
    message = {"arg": {"channel": "bbo-tbt", "instId": "AAA"}, "data": [book]}
    [tick], _ = read(opened("okx", "AAA", channel="quotes"), message)
    assert (tick.bid, tick.ask, tick.ask_size) == (None, 2.0, 1.0)


def test_alpaca_ids_are_apart_by_day_and_exchange_and_corrections_are_no_ticks():
    trade = {"T": "t", "S": "AAPL", "i": 7, "x": "V", "p": 190.5, "t": "2024-03-01T15:00:00.123456789Z"}
    others = [
        {**trade, "x": "D"},
        {**trade, "t": "2024-03-04T15:00:00Z"},
        {**trade, "T": "c"},
        {**trade, "T": "x"},
    ]
    ticks, drops = read(opened("alpaca", "AAPL"), [trade, trade, *others])
    assert (len(ticks), len({tick.id for tick in ticks}), drops) == (4, 3, [])


@pytest.mark.parametrize(
    ("venue", "attempts", "seconds"),
    [("binance", 300, 300), ("kraken", 120, 600), ("bybit", 500, 300), ("okx", 3, 1)],
)
def test_endless_retries_stay_within_the_venues_allowance(venue, attempts, seconds):
    assert seconds / EXCHANGES[venue].timing.between_connections <= attempts


@pytest.mark.parametrize(
    ("given", "channel", "dialled"),
    [
        ("wss://fstream.binance.com/stream", "aggtrades", "wss://fstream.binance.com/market/stream"),
        ("wss://fstream.binance.com/ws", "trades,quotes", "wss://fstream.binance.com/public/ws"),
        ("ws://127.0.0.1:9/market/stream?x=1", "quotes", "ws://127.0.0.1:9/public/stream?x=1"),
        ("wss://dstream.binance.com/stream", "aggtrades", "wss://dstream.binance.com/stream"),
    ],
)
def test_binance_futures_is_dialled_on_the_route_that_has_the_channel(given, channel, dialled):
    assert opened("binance", "AAA", channel=channel).route(given) == dialled


def test_bybit_options_answer_in_their_own_way():
    assert read(opened("bybit", "BTC"), {"success": True, "type": "COMMAND_RESP"}) == [Subscribed()]
    topics = {"failTopics": ["publicTrade.NOPE"], "successTopics": ["publicTrade.BTC"]}
    refusal, done = read(
        opened("bybit", "BTC", "NOPE"), {"success": True, "type": "COMMAND_RESP", "data": topics}
    )
    assert (refusal.symbol, done) == ("NOPE", Subscribed())


def test_bybit_options_share_their_coins_trades_and_have_tickers_for_quotes():
    call, put, other = "BTC-26DEC25-90000-C", "BTC-26DEC25-90000-P-USDT", "BTC-26DEC25-1-C"
    dialect, ack = EXCHANGES["bybit"]([call], ["trades", "quotes"], MessageLimits()), {"type": "COMMAND_RESP"}
    requests = dialect.open() + read(dialect, ack | {"success": True})
    assert [each.message["args"] for each in requests] == [["publicTrade.BTC"], [f"tickers.{call}"]]
    assert read(dialect, ack | {"success": True}) == [Subscribed()]

    dialect.change_symbols([call, put])
    [request] = read(dialect, ack | {"data": {"failTopics": ["publicTrade.BTC"]}})
    assert request.message["args"] == [f"tickers.{put}"]
    assert "publicTrade" not in str(dialect.change_symbols([put]))

    rows = [{"s": symbol, "T": 1_700_000_000_250, "p": "5"} for symbol in (other, put, call)]
    ticks, drops = read(dialect, {"topic": "publicTrade.BTC", "data": rows})
    assert ([tick.symbol for tick in ticks], list(drops)) == ([put], [])
    row = {"symbol": put, "bidPrice": "4", "bidSize": "1", "askPrice": "10", "askSize": "5.1"}
    [quote], _ = read(dialect, {"topic": f"tickers.{put}", "ts": 1_700_000_000_250, "data": row})
    assert (quote.symbol, quote.bid, quote.bid_size, quote.ask, quote.ask_size) == (put, 4, 1, 10, 5.1)


def quoting(venue):
    return EXCHANGES[venue](["A"], ["quotes"], MessageLimits())


@pytest.mark.parametrize(("sent", "time"), [(1_700_000_000_270, 0.25), (1_700_000_060_500, 60.5)])
def test_a_bybit_quote_has_the_trades_clock_unless_it_is_a_repeat(sent, time):
    book = {"s": "A", "b": [["100", "3"]], "a": [["101", "4"]]}
    message = {"topic": "orderbook.1.A", "ts": sent, "cts": 1_700_000_000_250, "data": book}
    assert read(quoting("bybit"), message)[0][0].time == 1_700_000_000 + time


@pytest.mark.parametrize(
    ("venue", "message"),
    [
        ("bybit", {"topic": "orderbook.1.A", "ts": 1, "data": {"s": "A", "b": [["100", "3"]], "a": []}}),
        (
            "okx",
            {
                "arg": {"channel": "bbo-tbt", "instId": "A"},
                "data": [{"ts": "1", "bids": [["100", "3"]], "asks": []}],
            },
        ),
        ("binance", {"u": 1, "s": "A", "b": "100", "B": "3", "a": "0.00", "A": "0.00"}),
        (
            "kraken",
            {
                "channel": "ticker",
                "data": [{"symbol": "A", "bid": 100, "bid_qty": 3, "ask": 0, "ask_qty": 0}],
            },
        ),
        ("alpaca", [{"T": "q", "S": "A", "t": 1, "bp": 100, "bs": 3, "ap": 0, "as": 0}]),
    ],
)
def test_a_side_that_the_exchange_calls_empty_reaches_the_filter_as_empty(venue, message):
    [tick], _ = read(quoting(venue), message)
    given = Prices(None, None, tick.bid, tick.ask, tick.bid_size, tick.ask_size)
    assert Zeros().clear(given) == Prices(bid=100, bid_size=3, ask_size=0)


def test_krakens_ticker_for_an_empty_book_is_neither_a_tick_nor_a_fault():
    row = {"symbol": "A", "bid": 0.0, "ask": 0.0, "timestamp": "1970-01-01T00:00:00.000000Z"}
    assert not any(read(quoting("kraken"), {"channel": "ticker", "data": [row]}))


@pytest.mark.parametrize(
    ("condition", "tape", "is_kept"), [("G", "C", 0), ("9", "A", 0), ("B", "A", 0), ("B", "C", 1)]
)
def test_alpaca_conditions_depend_on_the_tape(condition, tape, is_kept):
    trade = {"T": "t", "S": "A", "p": 190.5, "t": "2024-03-01T15:00:00Z", "c": ["@", condition], "z": tape}
    assert len(read(opened("alpaca", "A"), [trade])[0]) == is_kept


def test_symbols_may_change_while_a_request_is_open():
    dialect = opened("binance", "AAA", "BBB")
    [leaving] = dialect.change_symbols(["AAA", "CCC"])
    assert (leaving.message["method"], leaving.message["params"]) == ("UNSUBSCRIBE", ["bbb@trade"])
    assert read(dialect, ACK) == [Send({"method": "SUBSCRIBE", "params": ["ccc@trade"], "id": 2})]
    assert read(dialect, {"result": None, "id": leaving.message["id"]}) == []
    assert read(dialect, {"e": "trade", "s": "BBB", "t": 1, "p": "2", "T": 5}) == ([], ())
    assert read(dialect, ACK) == [Subscribed()]
