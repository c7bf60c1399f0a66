"""Messages as real publishers write them, sent by a websocket and through a broker."""

import gzip
import json
import zlib

import pytest

from tests.peers import expected_messages, mqtt_peer, viewer, walk

TRADES = walk(6)
QUOTES = [{"symbol": "A", "time": t["time"], "bid": t["price"] - 0.01, "ask": t["price"]} for t in walk(300)]


def text(value):
    return json.dumps(value).encode()


def without(tick, name):
    return {key: value for key, value in tick.items() if key != name}


def one_each(ticks):
    return [text(tick) for tick in ticks]


ONE_SIDED = [QUOTES[0], *(without(quote, ("bid", "ask")[n % 2]) for n, quote in enumerate(QUOTES[1:8]))]
BOOK_CHANGE = {"type": "change", "price": 1.0}
# The messages, the source's `fields`, and the plain ticks that they stand for.
FEEDS = {
    "the time under another name": (
        one_each(without(tick, "time") | {"timestamp": tick["time"]} for tick in TRADES),
        {},
        TRADES,
    ),
    "a list of mixed events": (
        one_each({"events": [BOOK_CHANGE, tick | {"type": "trade"}, BOOK_CHANGE]} for tick in TRADES),
        {"ticks": "events", "match": {"type": "trade"}},
        TRADES,
    ),
    "several objects in one message": ([b"\n".join(one_each(TRADES))], {}, TRADES),
    "a C string's closing zero": ([message + b"\0" for message in one_each(TRADES)], {}, TRADES),
    "Python's NaN": (one_each(tick | {"size": float("nan")} for tick in TRADES), {}, TRADES),
    "gzip": (list(map(gzip.compress, one_each(TRADES))), {}, TRADES),
    "zlib": (list(map(zlib.compress, one_each(TRADES))), {}, TRADES),
    "one side at a time": (one_each(ONE_SIDED), {}, ONE_SIDED),
    "a placeholder for no quote": (
        one_each([QUOTES[0], QUOTES[1] | {"ask": 199999.99}, QUOTES[2] | {"bid": 0}]),
        {},
        [QUOTES[0], without(QUOTES[1], "ask") | {"ask_size": 0}, without(QUOTES[2], "bid") | {"bid_size": 0}],
    ),
}


@pytest.fixture(params=["websocket", "mqtt"])
def estimates_of(request, feed, start_daemon):
    broker = request.getfixturevalue("nats") if request.param == "mqtt" else None

    async def send(messages, count, **fields):
        daemon = await start_daemon({"url": broker.url("ticks/#") if broker else feed.url, "fields": fields})
        async with viewer(daemon) as take:
            if broker is None:
                await feed.send(*messages)
            else:
                async with mqtt_peer(broker) as peer:
                    await peer.publish(*messages, qos=1)
            estimates = await take(count)
        assert (await daemon.scrape())("ticks_dropped_total") == 0
        return estimates

    return send


@pytest.mark.parametrize("kind", FEEDS)
async def test_a_feed_is_read_as_the_plain_ticks_that_it_stands_for(kind, estimates_of):
    messages, fields, ticks = FEEDS[kind]
    assert await estimates_of(messages, len(ticks), **fields) == expected_messages(ticks)


async def test_a_bare_number_is_a_tick(estimates_of):
    estimates = await estimates_of([b"1.0712", b"1.0713\n"], 2, fixed_symbol="EURUSD")
    assert [(each["symbol"], each["observed"]) for each in estimates] == [
        ("EURUSD", p) for p in (1.0712, 1.0713)
    ]


async def test_a_deeply_crossed_quote_hardly_moves_the_price(estimates_of):
    last = QUOTES[-1]
    crossed = last | {"bid": last["bid"] + 8.5, "ask": last["ask"] - 3.1}
    *_, before, after = await estimates_of([text([*QUOTES, crossed])], len(QUOTES) + 1)
    assert after["observed"] - before["observed"] == pytest.approx(2.7)
    assert after["price"] == pytest.approx(before["price"], abs=0.02)
