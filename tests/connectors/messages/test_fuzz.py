"""Seeded damage to good messages. No parser may raise, and whatever it calls a tick must be a sound one."""

import json
import math
import random

import msgspec
import pytest

from connectors import SetupError
from connectors.messages.decoding import MessageLimits
from connectors.messages.fields import Fields
from connectors.messages.parser import Parser
from connectors.websocket.specs import websocket_source
from connectors.websocket.venues import VENUES
from tests.connectors.venue_servers import ALPACA_KEY, SERVERS

ODD = [
    *(None, True, 0, -1, 2**63, 10**400, 1e308, 5e-324, math.nan, math.inf, [], {}, [[]], [{}], [[None]]),
    *("", "AAA", "0", "-", "²", "9" * 5000, "\ud800", "\0", "0001-01-01T00:00:00+23:59", ":" * 20),
]
PLAIN = [
    {"symbol": "AAA", "time": 1_700_000_000.25, "price": 1.5, "id": 3},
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
        assert type(tick.time) is type(tick.price) is float
        assert math.isfinite(tick.price) and abs(tick.time) < 1e12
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
    assert sum(count_sound(*parser.parse(data, 5.0, "ticks/AAA")) for data in damaged(messages, 4000)) > 500


def test_the_fast_route_agrees_with_the_general_one():
    fast, general = Parser(), Parser(Fields(id="id", consecutive_ids=True))
    for data in damaged(PLAIN, 4000):
        # The fast route skips the fields that it does not know, without checking their encoding.
        if data.isascii():
            ticks, drops = fast.parse(data, 5.0)
            assert (list(ticks), list(drops)) == tuple(map(list, general.parse(data, 5.0))), data


@pytest.mark.parametrize("channel", ["trades", "quotes"])
@pytest.mark.parametrize("server", SERVERS)
def test_the_dialects(server, channel, monkeypatch):
    for name, value in ALPACA_KEY.items():
        monkeypatch.setenv(name, value)
    venue, dialect = server(["AAA"]), VENUES[server.name](["AAA", "BBB"], channel, MessageLimits())
    data = [venue.trade_message("AAA", 5, 10**12, 1.5), venue.quote_message("AAA", 10**12, 1.0, 2.0)]
    ticks = 0
    for number, message in enumerate(damaged(data * 6 + answers(venue, dialect) * 2 + ERRORS, 3000)):
        if number % 20 == 0:
            dialect.open()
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
            websocket_source(start + "".join(rng.choices(pieces, k=rng.randrange(7))))
            made += 1
        except SetupError:
            pass
    assert made > 100
