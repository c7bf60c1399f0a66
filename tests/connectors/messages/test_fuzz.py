"""Seeded damage to good messages. No parser may raise, and whatever it calls a tick must be a sound one."""

import gzip
import json
import math
import random
import zlib

import msgspec
import pytest

from connectors import SetupError
from connectors.messages.fields import Fields
from connectors.messages.limits import MessageLimits
from connectors.messages.parser import Parser
from connectors.websocket.dialect import Send, encode
from connectors.websocket.json_feed import Reply
from connectors.websocket.source import WebsocketSettings, WebsocketSource
from connectors.websocket.venues import EXCHANGES
from tests.connectors.venue_servers import ALPACA_KEY, SERVERS

ODD = [
    *(None, True, 0, -1, 2**63, 10**400, 1e308, 5e-324, math.nan, math.inf, [], {}, [[]], [{}], [[None]]),
    *("", "AAA", "0", "-", "²", "9" * 5000, "\ud800", "\0", "0001-01-01T00:00:00+23:59", ":" * 20),
]
PLAIN = [
    {
        "symbol": "AAA",
        "time": 1_700_000_000.25,
        "price": 1.5,
        "id": 3,
        "size": 2,
        "side": "buy",
        "venue": "x",
    },
    {
        "symbol": "AAA",
        "seq": 4,
        "timestamp": 1_700_000_000_250,
        "bid": 1.5,
        "bid_size": 2,
        "follows": 1,
        "id": 3,
    },
    [{"symbol": "AAA", "time": "2023-11-14T22:13:20Z", "bid": "1", "ask": 2, "id": i} for i in (2, 1, 3)],
]
MAPPED = [[7, [["1.5", 1_700_000_000_250, "9"], ["2.5", 1_700_000_000_100, "8"]], "trade", {"s": "AAA"}]]
ERRORS = [
    {"error": {"code": 2, "msg": "AAA"}, "id": 1},
    {"type": "heartbeat", "product_id": "AAA", "last_trade_id": 9},
    {"event": "notice", "code": "64008", "msg": "soon"},
    {"channel": "status", "data": [{"system": "maintenance"}]},
    [{"T": "success", "msg": "connected"}],
    [{"T": "success", "msg": "authenticated"}],
]


def warp(value, rng):
    """The value with about one part in ten missing or replaced."""
    if rng.random() < 0.08:
        return rng.choice(ODD)
    if isinstance(value, dict):
        return {key: warp(item, rng) for key, item in value.items() if rng.random() > 0.03}
    if isinstance(value, list):
        return [warp(item, rng) for item in value for _ in range(rng.choice([0, 1, 1, 1, 1, 2]))]
    return value


def damaged(messages, count):
    rng = random.Random(0)
    for _ in range(count):
        data = bytearray(json.dumps(warp(rng.choice(messages), rng)).encode())
        if rng.random() < 0.2:
            start = rng.randrange(len(data))
            data[start : start + rng.randrange(4)] = rng.choice(
                [rng.randbytes(2), b"[" * 70, b'"', b"\\", b""]
            )
        yield bytes(data)


def count_sound(ticks, drops):
    for tick in ticks:
        prices = [value for value in (tick.price, tick.bid, tick.ask) if value is not None]
        sizes = [value for value in (tick.size, tick.bid_size, tick.ask_size) if value is not None]
        assert all(type(value) is float and math.isfinite(value) for value in (tick.time, *prices, *sizes))
        assert prices and min(sizes, default=0) >= 0 and abs(tick.time) < 1e12
        assert tick.side in (None, "buy", "sell") and (tick.venue is None or tick.venue.isprintable())
        assert 0 < len(tick.symbol) <= 128
        assert tick.follows is None or tick.follows < tick.id
        msgspec.msgpack.encode(tick)
    for drop in drops:
        assert len(drop.detail.encode()) < 1000
    return len(ticks)


@pytest.mark.parametrize(
    ("fields", "messages"),
    [
        (None, PLAIN),
        (Fields(match={"2": "tr*"}, ticks="1", symbol="$.-1.s", price="0", time="1", id="2"), MAPPED),
        (Fields(fixed_symbol="AAA", bid="bid", ask="ask", id="id", consecutive_ids=True), PLAIN),
    ],
)
def test_the_parser(fields, messages):
    parser = Parser(fields)
    assert sum(count_sound(*parser.parse(data, 5.0, "AAA")) for data in damaged(messages, 4000)) > 500


def test_packed_and_nearly_json_messages():
    rng, parser = random.Random(1), Parser(limits=MessageLimits(message_bytes=1000, batch=4))
    slips = [b"'", b"\0", b"\n", b",", b"nan", b"Decimal(", b"\0{", b"\\", b"\xff\xfe", b"]", b"b'", b"+."]
    packers = [bytes, bytes, gzip.compress, zlib.compress, lambda data: zlib.compress(data, wbits=-15)]
    ticks = 0
    for message in damaged(PLAIN, 2500):
        spelt = rng.choice([message, message.replace(b'"', b"'"), message + b"\n" + message])
        data = bytearray(spelt)
        for _ in range(rng.randrange(3)):
            data[(at := rng.randrange(len(data) + 1)) : at] = rng.choice(slips)
        data = bytearray(rng.choice(packers)(data))
        if data and rng.random() < 0.1:
            data[rng.randrange(len(data))] = rng.randrange(256)
        count = count_sound(*parser.parse(bytes(data), 5.0, "AAA"))
        assert count <= 4
        ticks += count
    assert ticks > 300


def test_a_feed_with_waits_and_replies():
    replies = [Reply(match={"price": "*"}, send={"pong": ["$.price", "$.0"]}), Reply(match="[*", send="$.id")]
    settings = WebsocketSettings(url="ws://h", subscribe=[{"wait_for": {"id": 3}}, "go"], replies=replies)
    feed = WebsocketSource("feed", settings, MessageLimits()).dialect
    sent = 0
    for message in damaged(PLAIN, 2000):
        feed.open()
        reading = feed.read(message, 5.0)
        sent += len([encode(event.message) for event in reading if isinstance(event, Send)])
    assert sent > 100


def test_the_fast_route_agrees_with_the_general_one():
    fast, general = Parser(), Parser(Fields(id="id", consecutive_ids=True))
    for data in damaged(PLAIN, 4000):
        # The fast route skips the fields that it does not know, without checking their encoding.
        if data.isascii():
            if b"follows" in data:  # It is a plain tick's alone.
                continue
            ticks, drops = fast.parse(data, 5.0)
            assert (list(ticks), list(drops)) == tuple(map(list, general.parse(data, 5.0))), data


@pytest.mark.parametrize("channel", ["trades", "quotes", "trades,quotes"])
@pytest.mark.parametrize("server", SERVERS)
def test_the_dialects(server, channel, monkeypatch):
    for name, value in ALPACA_KEY.items():
        monkeypatch.setenv(name, value)
    venue, dialect = (
        server(["AAA"]),
        EXCHANGES[server.name](["AAA", "BBB"], channel.split(","), MessageLimits()),
    )
    data = [venue.trade_message("AAA", 5, 10**12, 1.5), venue.quote_message("AAA", 10**12, 1.0, 2.0)]
    ticks = 0
    for number, message in enumerate(damaged(data * 6 + answers(venue, dialect) * 2 + ERRORS, 2000)):
        if number % 20 == 0:
            dialect.open()
        if number % 33 == 0:
            dialect.change_symbols(["AAA", "CCC" if number % 2 else "BBB"])
        reading = dialect.read(message, 5.0)
        ticks += count_sound(*reading) if isinstance(reading, tuple) else 0
        dialect.wait(1.0)
    assert ticks > 100


def answers(venue, dialect):
    """All that the server says while the dialect subscribes to one good symbol and one bad."""
    said, topics = [], set()
    events = dialect.open() + (dialect.read(venue.greeting.encode(), 5.0) if venue.name == "alpaca" else [])
    for event in events:
        for reply in venue.answer(event.message, topics) if hasattr(event, "message") else []:
            said.append(reply)
            reading = dialect.read(json.dumps(reply).encode(), 5.0)
            events.extend(reading if isinstance(reading, list) else [])
    return said


def test_specs():
    rng = random.Random(0)
    pieces = [
        "//",
        "h",
        ":",
        "@",
        "9",
        "?",
        "url=",
        "ws://",
        "channel=",
        "&",
        ",",
        "[",
        "]",
        "%ff",
        "#",
        "é",
        ".",
    ]
    made = 0
    for _ in range(3000):
        start = rng.choice(["ws:", "ws://", "okx:h?url=ws://"])
        try:
            url = start + "".join(rng.choices(pieces, k=rng.randrange(7)))
            WebsocketSource("feed", WebsocketSettings(url=url), MessageLimits())
            made += 1
        except SetupError:
            pass
    assert made > 100
