import json

import msgspec
import pytest

from connectors.messages.fields import Fields
from connectors.messages.limits import MessageLimits
from connectors.messages.parser import Parser
from connectors.messages.plain import to_plain
from connectors.tick import Tick

NAN = float("nan")
ARRIVAL = 1_800_000_000.5
PLAIN = {"symbol": "EURUSD", "time": 1_700_000_000.25, "price": 1.0712}


def parse(message, fields=None, limits=None, **context):
    data = message if isinstance(message, bytes) else json.dumps(message).encode()
    ticks, drops = Parser(fields, limits).parse(data, ARRIVAL, **context)
    return list(ticks), [drop.reason for drop in drops]


@pytest.mark.parametrize(
    ("values", "parts"),
    [
        ({"price": "1.0712"}, {"price": 1.0712}),
        ({"price": 0}, {"price": 0.0}),
        ({"price": -37.63, "size": 0}, {"price": -37.63, "size": 0.0}),
        ({"price": 1, "size": "0.5", "side": "Buy"}, {"price": 1.0, "size": 0.5, "side": "buy"}),
        (
            {"price": 1, "size": -2, "side": "S", "venue": 7},
            {"price": 1, "size": 2, "side": "sell", "venue": "7"},
        ),
        ({"price": 1, "size": "big", "side": "ask", "venue": ["x"]}, {"price": 1.0}),
        ({"bid": 3, "ask": "2", "bid_size": 5}, {"bid": 3.0, "ask": 2.0, "bid_size": 5.0}),
        ({"price": 7, "bid": 1, "ask": 2}, {"price": 7.0, "bid": 1.0, "ask": 2.0}),
        *[({"price": none, "size": 1, "ask": 2}, {"ask": 2.0}) for none in (None, "", NAN, "N/A")],
        ({"bid": 22, "ask": None, "ask_size": 0}, {"bid": 22.0, "ask_size": 0.0}),
        ({"px": 1, "qty": 2, "is_buyer_maker": True}, {"price": 1.0, "size": 2.0, "side": "sell"}),
        ({"price": 1, "size": None, "qty": 2, "type": 1}, {"price": 1.0, "size": 2.0}),
        ({"bidPrice": 1, "offer": 2, "last": 7, "exchange": "x"}, {"bid": 1.0, "ask": 2.0, "venue": "x"}),
        ({"bid": None, "last": 7}, {"price": 7.0}),
        ({"bid": 0, "last": 7}, {"price": 7.0, "bid": 0.0}),
    ],
)
def test_the_parts_of_a_plain_tick(values, parts):
    [tick], drops = parse({"symbol": "X", "time": 5, **values})
    assert (tick, drops) == (Tick("X", 5.0, **parts), [])
    assert {type(value) for value in (tick.time, tick.price, tick.size, tick.bid)} <= {float, type(None)}
    assert parse(to_plain(tick)) == ([tick], [])


@pytest.mark.parametrize(
    "times",
    [
        {"timestamp": 1_700_000_000_250},
        {"ts": "1700000000.25"},
        {"@timestamp": "2023-11-14T22:13:20.25Z", "date": "2023-11-14"},
        {"eventTime": 1_700_000_000_250_000},
        {"time_msc": 1_700_000_000_250},
        {"t": 1_650_000_000, "T": 1_700_000_000_250},
    ],
)
def test_a_time_under_another_name(times):
    assert parse({"symbol": "X", "price": 1, **times}, retained=True)[0] == [Tick("X", 1_700_000_000.25, 1.0)]


@pytest.mark.parametrize("other", [{"timestamp": 86_000}, {"t": 5_300_000_000}, {"ts": "12:30"}, {"when": 5}])
def test_one_warning_says_when_arrival_stands_in(other, caplog):
    parser, data = Parser(name="feed"), json.dumps({"symbol": "X", "price": 1, **other}).encode()
    for _ in range(3):
        assert list(parser.parse(data, ARRIVAL)[0]) == [Tick("X", ARRIVAL, 1.0, undated=True)]
    [warning] = caplog.messages
    assert warning.startswith("feed: ") and "`fields.time`" in warning


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        *[({"price": bad}, "bad_price") for bad in (None, "n/a", "", "NaN", True, [1], 10**400)],
        *[({"price": float(bad)}, "bad_price") for bad in ("nan", "inf", "-inf")],
        *[({"price": None, "bid": bad, "ask": None}, "bad_price") for bad in (None, "", "x")],
        ({"price": "x", "bid": 1}, "bad_price"),
        *[
            ({"time": bad}, "bad_time")
            for bad in (None, "noon", "0001-01-01T00:00:00Z", True, 1e25, float("nan"), {})
        ],
        *[({"symbol": bad}, "bad_symbol") for bad in (None, "", "x" * 129, "a\nb", "a\0", "\ud800", 1.5, [])],
    ],
)
def test_a_bad_value_costs_one_tick_of_a_batch(change, reason):
    good = Tick("EURUSD", 1_700_000_000.25, 1.0712)
    assert parse([PLAIN, {**PLAIN, **change}, PLAIN]) == ([good, good], [reason])


@pytest.mark.parametrize("symbol", ["BTC/USD", "a+b", "#", "../x", "<b>", "=1+1", "币安人生", " x ", '"[{\\'])
def test_odd_symbols_stay_as_they_are(symbol):
    assert parse({**PLAIN, "symbol": symbol})[0][0].symbol == symbol


def test_the_topic_and_the_arrival_stand_in():
    assert parse({"price": 2}, symbol="GBP/JPY", venue="x")[0] == [
        Tick("GBP/JPY", ARRIVAL, 2.0, venue="x", undated=True)
    ]
    assert parse(PLAIN, symbol="GBPJPY")[0][0].symbol == "EURUSD"
    assert parse({"price": 2}) == ([], ["bad_symbol"])
    vendors = {"ticker": "A", "exchange": "a", "price": 2}
    assert [(tick.symbol, tick.venue) for tick in parse(vendors)[0]] == [("A", "a")]
    assert [(tick.symbol, tick.venue) for tick in parse(vendors, symbol="B", venue="b")[0]] == [("B", "b")]


def test_a_feed_may_change_between_plain_names_and_others():
    parser = Parser()
    for name in ("size", "qty", "qty", "size", "size", "qty"):
        [tick], _ = parser.parse(json.dumps({**PLAIN, "seq": 4, name: 2}).encode(), ARRIVAL)
        assert (tick.size, tick.seq) == (2, 4)
        ticks, drops = parser.parse(json.dumps([{**PLAIN, name: 3}, 5]).encode(), ARRIVAL)
        assert ([tick.size for tick in ticks], len(drops)) == ([3], 1)


def test_the_advice_for_a_bare_number_works():
    _, [drop] = Parser().parse(b"1.5", ARRIVAL)
    assert "`fields.fixed_symbol`" in drop.detail
    assert parse(b"1.5", Fields(fixed_symbol="X")) == ([Tick("X", ARRIVAL, 1.5, undated=True)], [])


def test_a_retained_tick_needs_its_own_time():
    assert parse({"symbol": "X", "price": 2}, retained=True) == ([], ["retained"])
    assert parse(PLAIN, retained=True) == parse(PLAIN)


@pytest.mark.parametrize(
    ("given", "kept"),
    [(7, (7, 6)), ("7", (7, 6)), ("a-7", ("a-7", None)), (2**70, (str(2**70), None)), ([7], (None, None))],
)
def test_ids(given, kept):
    [tick], _ = parse({**PLAIN, "id": given})
    assert (tick.id, tick.follows) == kept


@pytest.mark.parametrize("follows", [None, 3, 6])
def test_ids_that_skip_and_a_missing_time_survive_plain_json(follows):
    tick = Tick("X", ARRIVAL, 1.0, 7, follows, undated=follows is None)
    assert parse(to_plain(tick))[0] == [tick]


@pytest.mark.parametrize(
    ("rows", "order"),
    [
        ([("A", 3, None), ("A", 2, None), ("A", 2, None), ("A", 1, None)], [3, 2, 1, 0]),
        ([("A", 5, None), ("A", 5, None), ("A", 6, None), ("A", 4, None)], [3, 0, 1, 2]),
        ([("A", 1, None), ("A", 1, None)], [0, 1]),
        ([("A", 1000, 1), ("A", 1932, 2), ("A", 1000, 3)], [0, 1, 2]),
        ([("A", 1, 3), ("A", 1, 2), ("A", 1, 1)], [2, 1, 0]),
        ([("A", 9, None), ("B", 1, None), ("A", 8, None)], [2, 1, 0]),
    ],
)
def test_a_batch_is_put_in_order(rows, order):
    batch = [{"symbol": s, "time": t, "id": i, "price": place} for place, (s, t, i) in enumerate(rows)]
    assert [tick.price for tick in parse(batch)[0]] == order


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "not_json"),
        (b'{"price": 1', "not_json"),
        (b"\xff\xfe", "not_json"),
        (b"[" * 10_000, "too_deep"),
        (b'{"a":' * 10_000, "too_deep"),
        (b"[[]," * 10_000, "too_deep"),
        (b"[%b]" % b",".join([b"[" * 60 + b"]" * 60] * 30_000), "too_large"),
        (b'{"price": [%b{}]}' % (b"{}," * 300_000), "too_large"),
        (b'["\\\\", ' + b"[" * 100, "too_deep"),
        (b" " * (4 * 2**20 + 1), "too_large"),
        (b"null", "not_a_tick"),
        (b'{"type": "heartbeat"}', "not_a_tick"),
    ],
    ids=lambda value: str(value[:12]),
)
def test_junk(data, reason):
    assert parse(data) == ([], [reason])


@pytest.mark.parametrize("fields", [None, Fields(price="price")])
def test_the_nesting_limit_is_exact_and_blind_to_text(fields):
    def nested(depth):
        inner = '\\"[[[[[[[[{{{{{{{{'
        for _ in range(depth - 2):
            inner = [[], inner]
        return {**PLAIN, "extra": inner}

    assert parse(nested(6), fields, MessageLimits(nesting=6))[1] == []
    assert parse(nested(7), fields, MessageLimits(nesting=6))[1] == ["too_deep"]


@pytest.mark.parametrize("fields", [None, Fields(price="price")])
def test_the_batch_limit(fields):
    assert parse([PLAIN] * 3, fields, MessageLimits(batch=3))[1] == []
    assert parse([PLAIN] * 4, fields, MessageLimits(batch=3)) == ([], ["too_large"])


def test_brackets_in_text_do_not_count_as_lists_or_objects():
    assert parse({**PLAIN, "note": '\\"[{' * 300_000})[1] == []


def test_paths_reach_through_objects_and_lists():
    fields = Fields(ticks="body.rows", symbol="$.meta.-1", time="at.0", price=r"last\.px", id="n")
    message = {"meta": ["x", "GOLD"], "body": {"rows": [{"at": [5], "last.px": "2", "n": 8}]}}
    assert parse(message, fields) == ([Tick("GOLD", 5.0, 2.0, 8)], [])
    assert parse(message, msgspec.structs.replace(fields, consecutive_ids=True))[0][0].follows == 7


def test_a_tick_may_be_a_list_alone_or_among_others():
    fields = Fields(fixed_symbol="X", time="0", price="1")
    assert parse([5, 2], fields) == parse([[5, 2]], fields) == ([Tick("X", 5.0, 2.0)], [])


def test_match_passes_over_other_messages_without_counting_them():
    fields = Fields(match={"kind": "trade.*", "live": True})
    batch = [
        {**PLAIN, "kind": kind, "live": live} for kind in ("trade.X", "book", 5) for live in (True, False)
    ]
    assert parse([*batch, "pong"], fields) == ([Tick("EURUSD", 1_700_000_000.25, 1.0712)], [])


@pytest.mark.parametrize(
    ("paths", "reason"),
    [({"time": "t"}, "bad_time"), ({"symbol": "s"}, "bad_symbol"), ({"ticks": "data"}, "not_a_tick")],
)
def test_a_mistyped_path_is_not_hidden_by_a_fallback(paths, reason):
    assert parse(PLAIN, Fields(**paths), symbol="X") == ([], [reason])


def test_paths_reach_the_whole_tape():
    paths = dict(zip(["price", "size", "side", "bid", "ask", "bid_size", "ask_size"], "0123456", strict=True))
    fields = Fields(ticks="d", fixed_symbol="X", time="$.at", venue="$.on", **paths)
    [tick], _ = parse({"at": 5, "on": "okx", "d": [9, 1, "sell", 8, 10, 2, 3]}, fields)
    assert tick == Tick("X", 5.0, 9.0, None, None, 1.0, "sell", "okx", 8.0, 10.0, 2.0, 3.0)


@pytest.mark.parametrize(
    ("match", "prices"),
    [
        ({"type": "trade"}, [2, 4]),
        ({"type": "update"}, [1, 2, 3, 4]),
        ({"$.type": "update", "type": ["trade", "auction"]}, [2, 3, 4]),
        ({"$.type": "trade"}, []),
        ({"tid": "*"}, [4]),
    ],
)
def test_match_selects_within_a_list(match, prices):
    events = [{"type": kind, "price": n} for n, kind in enumerate(["change", "trade", "auction", "trade"], 1)]
    events[-1]["tid"] = 9
    ticks, drops = parse(
        {"type": "update", "events": events}, Fields(match=match, ticks="events", fixed_symbol="X")
    )
    assert ([tick.price for tick in ticks], drops) == (prices, [])


def test_exclude_counts_a_tick_that_has_any_of_its_values():
    marks = [{}, {"c": "Z"}, {"c": ["@", "W"]}, {"c": ["@"]}, {"block": True}, {"block": False}]
    batch = [{**PLAIN, "price": place, "id": place, **mark} for place, mark in enumerate(marks)]
    exclude = {"c": ["Z", "W"], "block": True}
    ticks, drops = parse(batch, Fields(exclude=exclude))
    assert ([tick.id for tick in ticks], drops) == ([0, 3, 5], ["off_market"] * 3)
    assert parse({"c": "Z", "data": [PLAIN]}, Fields(ticks="data", exclude=exclude)) == ([], ["off_market"])


def test_ticks_may_lie_in_lists_within_a_list():
    message = {"events": [{"trades": [PLAIN, PLAIN]}, {"trades": [PLAIN]}]}
    assert parse(message, Fields(ticks="events.*.trades")) == parse([PLAIN] * 3)


def test_a_mapped_feed_uses_only_what_was_asked_for():
    [tick], _ = parse({**PLAIN, "b": 1, "a": 2, "id": 5}, Fields(bid="b", ask="a"))
    assert (tick.price, tick.bid, tick.ask, tick.id) == (None, 1.0, 2.0, None)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"price": "data..p"}, "empty step"),
        ({"bid": "b"}, "together"),
        ({"symbol": "s", "fixed_symbol": "X"}, "not both"),
        ({"prize": "p"}, "prize"),
    ],
)
def test_a_bad_mapping_is_refused(table, complaint):
    with pytest.raises(msgspec.ValidationError, match=complaint):
        msgspec.convert(table, Fields)
