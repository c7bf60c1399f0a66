"""The pipeline's promises, kept by a daemon on real sockets."""

import signal
import time
from itertools import pairwise

from examples.repeats import Repeats
from streamfilter import Filter
from tests.daemons import printed, until
from tests.peers import Relay, mqtt_peer, walk
from tests.pipeline.feeding import PAST, tape_of_venues


async def test_no_unseen_trade_is_lost_and_gaps_are_true(feed, start_daemon):
    daemon, now = await start_daemon(feed.url), time.time()

    def trades(symbol, ids, at=now):
        return [{"symbol": symbol, "id": trade, "time": at, "price": 100.0} for trade in ids]

    await feed.send(*trades("LEAPS", [1000, 3000]), *trades("LEAPS", [2000], now - 0.001))
    await feed.send(*trades("A", [1, 2]), trades("A", range(3, 1003), now + 900), *trades("A", [1003, 1010]))
    scrape = await daemon.reaches("ticks_received_total", 1007)
    assert (scrape("ticks_filtered_total"), scrape("ticks_dropped_total", reason="future")) == (7, 1000)
    assert scrape("ticks_missed_total") == 6


async def test_missed_trades_sent_after_live_ones_keep_their_own_stamps(feed, start_daemon, capfd):
    daemon, start = await start_daemon(feed.url), time.time() - 30
    trades = [tick | {"time": start + number / 200} for number, tick in enumerate(walk(1400, ids=True))]
    # More were missed than the window of ids holds, and the feed sends a few twice for good measure.
    sent = [*trades[:600], *trades[1300:1310], *trades[10:20], *trades[600:1300], *trades[1310:]]
    await feed.send(*sent)
    await daemon.reaches("sink_published_total", 1400)
    del sent[610:620]
    tracker = Filter()
    expected = [tracker.update(tick["time"], tick["price"]) for tick in sent]
    assert [(each["time"], each["price"]) for each in printed(capfd)] == [(e.time, e.price) for e in expected]
    assert (await daemon.scrape())("ticks_dropped_total", reason="duplicate") == 10


async def test_the_rule_for_repeats_holds_through_kills(mosquitto, start_daemon, daemon_process, tmp_path):
    ticks = tape_of_venues(120)
    async with Relay(mosquitto) as relay, mqtt_peer(mosquitto, "filtered/#", qos=1) as peer:
        source = {"url": relay.url("ticks/#"), "qos": 1, "persistent": True, "client_id": "daemon"}
        sink = {"url": mosquitto.url("filtered/{symbol}"), "qos": 1}
        state = {"directory": tmp_path / "state", "interval": 3600}

        async def flow(start, stop):
            await peer.publish(*ticks[start:stop], qos=1)
            last = b'"time":%r,' % ticks[stop - 1]["time"]
            await until(lambda: sum(last in message.payload for message in peer.messages) == 2)

        first = await start_daemon(source, sink, state=state)
        await flow(0, 20)
        await first.stop()
        # Each kill forgets ticks that were acknowledged, and leaves some that were not.
        for start in 20, 60:
            daemon = await daemon_process(config={"source": [source], "sink": [sink], "state": state})
            await flow(start, start + 30)
            relay.mute = True
            await flow(start + 30, start + 40)
            await daemon.stop(signal.SIGKILL)
            relay.cut()
        await start_daemon(source, sink, state=state)
        await flow(100, 120)
        messages = await peer.estimates(140)

    repeats = Repeats()
    kept = [(each["time"], each["observed"]) for each in messages if not repeats.is_repeat(each)]
    assert kept == [(tick["time"], tick["price"]) for tick in ticks]
    assert any(later < earlier for earlier, later in pairwise(kept))
    assert len({(each["seq"], each["time"]) for each in messages}) > len(ticks), "none came under another seq"


async def test_two_pairs_that_are_renamed_to_one_symbol_keep_their_own_ids(feed, start_daemon):
    daemon = await start_daemon({"url": feed.url, "name": "x", "rename": {"USDT": "BTC", "USDC": "BTC"}})
    for n in range(20):
        for pair, first in ("USDT", 4_000_000_000), ("USDC", 90_000_000):
            await feed.send(
                {"symbol": pair, "id": first + n, "time": PAST + n - (pair == "USDC"), "price": 9}
            )
    scrape = await daemon.reaches("ticks_received_total", 40)
    assert (scrape("ticks_filtered_total"), scrape("ticks_missed_total")) == (40, 0)
    assert all(scrape.values("venue_weight", symbol="BTC", venue=name) for name in ("x:USDT", "x:USDC"))


async def test_a_feed_that_only_repeats_itself_goes_stale(feed, start_daemon, capfd):
    daemon, messages = await start_daemon(feed.url, {"url": "-", "stale_after": 0.5}), []
    tick = {"symbol": "A", "time": time.time(), "price": 100.0}
    began = time.monotonic()

    async def is_stale():
        await feed.send(tick)
        messages.extend(printed(capfd))
        return any(message["status"] == "stale" for message in messages)

    await until(is_stale)
    await feed.send(tick)
    scrape = await daemon.reaches("ticks_filtered_total", len(messages))
    assert 0.5 <= scrape("symbol_age_seconds", symbol="A") <= time.monotonic() - began
    assert messages[1]["status"] != "stale"


async def test_symbols_that_never_had_a_sound_tick_hold_no_place(feed, start_daemon):
    daemon = await start_daemon(feed.url, limits={"symbols": 3})
    await feed.send([{"symbol": f"S{n}", "time": time.time() + 900, "price": 1.0} for n in range(5)])
    await feed.send([{"symbol": f"Z{n}", "time": PAST, "price": 0.0} for n in range(5)])
    await feed.send(*walk(3, ("A", "B", "C")))
    scrape = await daemon.reaches("ticks_received_total", 13)
    assert scrape("ticks_filtered_total") == scrape("symbols") == 3


async def test_dead_venues_give_up_their_places(feed, start_daemon):
    daemon = await start_daemon(feed.url)
    for week in range(20):
        ticks = walk(30, seed=week, ids=True)
        await feed.send(
            [tick | {"venue": f"v{week}", "time": tick["time"] + week * 604800} for tick in ticks]
        )
    scrape = await daemon.reaches("ticks_received_total", 600)
    assert scrape("ticks_filtered_total") == 600
    assert len(scrape.values("venue_weight", symbol="A")) <= 16
    assert scrape.values("venue_weight", symbol="A", venue="v19")
