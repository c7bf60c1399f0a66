"""Messages that are not one sound JSON value, sent through a real broker."""

import gzip
import json
import struct
import tracemalloc
import zlib

import msgspec
import pytest

from connectors.messages.limits import MessageLimits
from connectors.messages.parser import Parser
from tests.connectors.listening import listening, source_of
from tests.daemons import until
from tests.peers import mqtt_peer

ONE, TWO = b'{"price": 1.5}', b'{"price": 2.5}'

READABLE = [
    # Bare numbers.
    *((text, [1.5]) for text in (b"1.5", b" +1.50\r\n", b"1.5\0\0\x07junk", b'"1.5"', b"001.5", b".15e1")),
    # Several values.
    *((ONE + between + TWO, [1.5, 2.5]) for between in (b"\n", b"\r\n", b"", b",", b"\0", b"\n\x1e")),
    (b"[%b]\n[%b]\n" % (ONE, TWO), [1.5, 2.5]),
    # From C.
    (ONE + b'\0ice": 99}', [1.5]),
    *(
        (b'{"price": 1.5, "vwap": %b}' % word, [1.5])
        for word in (b"nan", b"-nan(ind)", b"inf", b"1.#QNAN0", b"ovf")
    ),
    (b'[{"price": +1.5,},{price: .25e1},]', [1.5, 2.5]),
    (b'{"price": 1.5, "note": "\xa3\t\\d C:\\x"}', [1.5]),
    # From Python.
    (repr({"price": 1.5, "note": 'it\'s "so"', "live": True, "size": None}).encode(), [1.5]),
    (b"[{'price': Decimal('1.5')}, {'price': np.float64(2.5)}]", [1.5, 2.5]),
    (repr(ONE).encode(), [1.5]),
    (json.dumps(ONE.decode()).encode(), [1.5]),
    # From Windows.
    *((ONE.decode().encode(encoding), [1.5]) for encoding in ("utf-8-sig", "utf-16")),
    # Compressed.
    (gzip.compress(ONE, mtime=0), [1.5]),
    (gzip.compress(ONE + b"\n", mtime=0) + gzip.compress(TWO, mtime=0), [1.5, 2.5]),
    (zlib.compress(b"1.5"), [1.5]),
    (zlib.compress(ONE, wbits=-15), [1.5]),
]


async def test_what_is_nearly_json_gives_its_ticks(nats):
    async with listening(source_of(nats.url("ticks/+"))) as heard, mqtt_peer(nats) as peer:
        await until(lambda: heard.connected)
        for number, (payload, _) in enumerate([*READABLE, (ONE, [])]):
            await peer.publish(payload, topic=f"ticks/{number}")
        await until(lambda: heard.ticks and heard.ticks[-1].symbol == str(len(READABLE)))
    for number, (payload, prices) in enumerate(READABLE):
        assert [tick.price for tick in heard.ticks if tick.symbol == str(number)] == prices, payload
    assert not heard.drops


def parse(data, **limits):
    ticks, drops = Parser(limits=MessageLimits(**limits)).parse(data, 5.0, "X")
    return [tick.price for tick in ticks], [drop.reason for drop in drops]


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b'{"price": 9', "not_json"),
        (b'{"pri', "not_json"),
        (b"# note", "not_json"),
        (b'{"price": nan}', "bad_price"),
    ],
)
def test_a_bad_line_costs_only_itself(bad, reason):
    assert parse(b"\n".join([ONE, bad, TWO])) == ([1.5, 2.5], [reason])


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (b"ticks,symbol=BTC price=1.5,size=2 1700000000000000000", "Influx"),
        (b"1700000000,1.5", "CSV"),
        (b"BTC;1,5", "CSV"),
        (b"8=FIX.4.4\x019=12\x01", "FIX"),
        (b"<tick/>", "XML"),
        (msgspec.msgpack.encode({"price": 1.5}), "binary"),
        (struct.pack("<d", 1.0712), "binary"),
        (b"\x0a\x03BTC\x11" + struct.pack("<d", 1.5), "binary"),
        (b"\x28\xb5\x2f\xfd\x00", "zstd"),
        (gzip.compress(ONE, mtime=0)[:-6], "cut short"),
        (b"1.5 2.5", "bare number"),
    ],
)
def test_another_format_is_named(data, named):
    ticks, [drop] = Parser().parse(data, 5.0, "X")
    assert (list(ticks), drop.reason) == ([], "not_json")
    assert named in drop.detail


@pytest.mark.parametrize("wbits", [31, 15, -15])
def test_a_bomb_is_not_unpacked_past_the_limit(wbits):
    bomb = zlib.compress(b"[" + b"0," * 5_000_000, wbits=wbits)
    tracemalloc.start()
    result = parse(bomb, message_bytes=100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result == ([], ["too_large"])
    assert peak < 1_000_000


def test_the_other_limits_hold_too():
    deep = b"[" * 7 + b"]" * 7
    assert parse(gzip.compress(deep), nesting=6) == ([], ["too_deep"])
    assert parse(b"{'a': '\"', 'price': 1, 'b': %b}" % deep, nesting=6) == ([], ["too_deep"])
    assert parse(ONE + b"]]]]\n" + deep, nesting=6) == ([1.5], ["not_json", "too_deep"])
    assert parse(b"\n".join([ONE] * 4), batch=3) == ([], ["too_large"])
    assert parse(b"[%b,%b]\n" % (ONE, ONE) * 2, batch=3) == ([], ["too_large"])
