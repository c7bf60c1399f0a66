import json

import msgspec
import pytest

from connectors.messages.decoding import MessageLimits
from connectors.messages.fields import Fields
from connectors.messages.parser import Parser
from connectors.tick import Tick

ARRIVAL = 1_800_000_000.5
PLAIN = {"symbol": "EURUSD", "time": 1_700_000_000.25, "price": 1.0712}


def parse(message, fields=None, limits=None, **context):
    data = message if isinstance(message, bytes) else json.dumps(message).encode()
    ticks, drops = Parser(fields, limits).parse(data, ARRIVAL, **context)
    return list(ticks), [drop.reason for drop in drops]


@pytest.mark.parametrize(
    ("values", "price"),
    [
        ({"price": 1.0712, "size": 5}, 1.0712),
        ({"price": "1.0712"}, 1.0712),
        ({"price": 0}, 0.0),
        ({"price": -37.63}, -37.63),
        ({"bid": 1, "ask": "2"}, 1.5),
        ({"bid": 3, "ask": 2}, 2.5),
        ({"price": 7, "bid": 1, "ask": 2}, 7.0),
        ({"price": None, "bid": 1, "ask": 2}, 1.5),
    ],
)
def test_a_price_or_the_mid_of_a_quote(values, price):
    [tick], drops = parse({"symbol": "X", "time": 5, **values})
    assert (tick, drops) == (Tick("X", 5.0, price), [])
    assert type(tick.price) is type(tick.time) is float


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        *[({"price": bad}, "bad_price") for bad in (None, "n/a", "", "NaN", True, [1], 10**400)],
        *[({"price": float(bad)}, "bad_price") for bad in ("nan", "inf", "-inf")],
        *[({"price": None, "bid": bad, "ask": 1e308}, "bad_price") for bad in (None, 0, "", 1e308)],
        *[({"time": bad}, "bad_time") for bad in (None, "noon", True, 1e25, float("nan"), {})],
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
    assert parse({"price": 2}, topic="ticks/fx/GBPJPY") == ([Tick("GBPJPY", ARRIVAL, 2.0)], [])
    assert parse(PLAIN, topic="ticks/GBPJPY")[0][0].symbol == "EURUSD"
    assert parse({"price": 2}) == ([], ["bad_symbol"])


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
    assert parse(PLAIN, Fields(**paths), topic="ticks/X") == ([], [reason])


def test_a_mapped_feed_uses_only_what_was_asked_for():
    [tick], _ = parse({**PLAIN, "b": 1, "a": 2, "id": 5}, Fields(bid="b", ask="a"))
    assert (tick.price, tick.id) == (1.5, None)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"price": "data..p"}, "empty step"),
        ({"bid": "b"}, "together"),
        ({"price": "p", "bid": "b", "ask": "a"}, "not all three"),
        ({"symbol": "s", "fixed_symbol": "X"}, "not both"),
        ({"prize": "p"}, "prize"),
    ],
)
def test_a_bad_mapping_is_refused(table, complaint):
    with pytest.raises(msgspec.ValidationError, match=complaint):
        msgspec.convert(table, Fields)
