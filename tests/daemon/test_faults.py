"""What goes wrong on live feeds, each against real sockets. Faults of the disk are in test_state.py."""

import asyncio
import json
import math
import signal
import socket
import time
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise

import pytest
from websockets import ConnectionClosed
from websockets.asyncio.client import connect

from streamfilter.errors import ConfigError
from streamfilter.pipeline.processor import Processor
from tests.daemons import printed, until
from tests.peers import Feed, expected_messages, mqtt_peer, viewer, walk

T = 1_700_000_000.0


def tick(time=T, price=100.0, symbol="A", **more):
    return {"symbol": symbol, "time": time, "price": price, **more}


@pytest.fixture
def through(feed, start_daemon):
    """Send messages to a new daemon, and return its estimates and its metrics once all are dealt with."""

    async def send(*messages, **tables):
        daemon = await start_daemon(feed.url, **tables)
        async with viewer(daemon) as take:
            await feed.send(*messages, tick(symbol="END"))
            estimates = await take(1)
            while estimates[-1]["symbol"] != "END":
                estimates += await take(1)
        return estimates[:-1], await daemon.scrape()

    return send


def column(estimates, field):
    return [estimate[field] for estimate in estimates]


async def test_a_silent_stall_shows_and_is_mended(start_daemon):
    accepting = True
    async with Feed(process_request=lambda client, _: None if accepting else client.respond(503, "")) as feed:
        daemon = await start_daemon({"url": feed.url, "stall_timeout": 0.5}, ready=False)
        await feed.send(*walk(10))
        accepting = False
        scrape = await daemon.reaches("source_stalls_total", 1)
        assert scrape("source_connected") == scrape("ready") == 0
        assert (await daemon.get("/readyz")).code == 503
        accepting = True
        while not (await daemon.scrape())("source_reconnects_total"):
            with suppress(ConnectionClosed):
                await feed.send(tick())


async def test_a_silent_subscription_shows_and_is_renewed(nats, start_daemon):
    daemon = await start_daemon({"url": nats.url("ticks/#"), "stall_timeout": 0.2}, ready=False)
    await until(lambda: daemon.url)
    assert (await daemon.reaches("source_stalls_total", 2))("ready") == 0
    async with mqtt_peer(nats) as peer:
        while not (await daemon.scrape())("source_reconnects_total"):
            await peer.publish(tick())
            await asyncio.sleep(0.02)


async def test_a_quiet_feed_stays_connected_and_its_symbol_ages(feed, start_daemon):
    fields = {"match": {"type": "trade"}}
    daemon = await start_daemon({"url": feed.url, "stall_timeout": 2.0, "fields": fields})
    await feed.send(tick(type="trade"))
    await daemon.reaches("ticks_filtered_total", 1)
    while (scrape := await daemon.scrape())("symbol_age_seconds", symbol="A") < 2.5:
        await feed.send({"type": "heartbeat"})
        await asyncio.sleep(0.1)
    assert scrape("source_reconnects_total") == scrape("ticks_dropped_total") == 0
    assert scrape("source_age_seconds") > 2


async def test_a_broker_that_restarts_is_subscribed_to_again(broker, start_daemon):
    daemon, ticks = await start_daemon(broker.url("ticks/#"), broker.url("out/{symbol}")), walk(20)
    async with mqtt_peer(broker, "out/#") as peer:
        await peer.publish(*ticks[:10])
        before = await peer.estimates(10)
    broker.stop(signal.SIGKILL)
    await daemon.ready(False)
    assert "ticks/#" in (await daemon.get("/readyz")).text
    broker.start()
    await daemon.ready()
    async with mqtt_peer(broker, "out/#") as peer:
        await peer.publish(*ticks[10:])
        assert before + await peer.estimates(10) == expected_messages(ticks)
    scrape = await daemon.scrape()
    assert scrape("source_reconnects_total") == scrape("sink_reconnects_total") == 1


async def test_a_broker_that_hangs_is_noticed(mosquitto, start_daemon):
    daemon = await start_daemon({"url": mosquitto.url("ticks/#"), "keepalive": 1})
    mosquitto.freeze()
    await daemon.ready(False)
    mosquitto.thaw()
    await daemon.ready()


async def test_a_refused_symbol_is_named_and_the_others_flow(feed, start_daemon, caplog):
    daemon = await start_daemon(f"kraken:BTC/USD,NO/PE?url={feed.url}", ready=False)
    await until(lambda: feed.received)
    trade = {"symbol": "BTC/USD", "price": 1.5, "trade_id": 1, "timestamp": "2024-01-01T00:00:00Z"}
    await feed.send(
        {"method": "subscribe", "success": True, "result": {"channel": "trade", "symbol": "BTC/USD"}},
        {"method": "subscribe", "success": False, "symbol": "NO/PE", "error": "Currency pair not supported"},
        {"channel": "trade", "type": "update", "data": [trade]},
    )
    assert (await daemon.reaches("ticks_filtered_total", 1))("source_refused_symbols") == 1
    assert list((await daemon.status())["sources"][0]["refused"]) == ["NO/PE"]
    assert "refused NO/PE" in caplog.text


async def test_attempts_on_a_broker_that_hangs_up_grow_further_apart(start_daemon):
    attempts = []

    def hang_up(_, writer):
        attempts.append(time.monotonic())
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as server:
        await start_daemon(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/ticks/#", ready=False)
        await until(lambda: len(attempts) >= 4)
    waits = [later - earlier for earlier, later in pairwise(attempts)]
    assert all(wait >= least for wait, least in zip(waits, (0.1, 0.2, 0.4), strict=False))


async def test_with_the_broker_down_the_newest_of_each_symbol_is_kept(feed, mosquitto, start_daemon):
    sink = {"url": mosquitto.url("out/{symbol}"), "qos": 1, "retain": True}
    daemon = await start_daemon(feed.url, sink, limits={"queue": 100})
    mosquitto.stop()
    await daemon.ready(False)
    ticks = [tick(symbol="QUIET"), *walk(100_000, ("A", "B", "C"))]
    await feed.send(*(ticks[start : start + 1000] for start in range(0, len(ticks), 1000)))
    await (await feed.socket.ping())
    scrape = await daemon.reaches("ticks_filtered_total", len(ticks))
    assert scrape("sink_queued") == 100 + 4
    mosquitto.start()
    await daemon.reaches("sink_published_total", 104)
    async with mqtt_peer(mosquitto, "out/#") as peer:
        newest = {estimate["symbol"]: estimate["seq"] for estimate in await peer.estimates(4)}
    assert newest == {"QUIET": 1, "A": 33_334, "B": 33_333, "C": 33_333}


@pytest.mark.parametrize("qos", [0, 1])
async def test_a_stalled_sink_holds_up_neither_the_filter_nor_another_sink(
    qos, feed, mosquitto, start_daemon
):
    sinks = [{"url": mosquitto.url("out/{symbol}"), "qos": qos, "name": "slow", "keepalive": 600}, "-"]
    daemon = await start_daemon(feed.url, sinks, limits={"queue": 100})
    mosquitto.freeze()
    sent = 0
    # At QoS 0 the kernel's buffers must fill first.
    while not (scrape := await daemon.reaches("ticks_filtered_total", sent))("sink_superseded_total"):
        await feed.send([tick(T + step) for step in range(sent, sent + 2000)])
        sent += 2000
    assert scrape("sink_published_total", sink="stdout") == sent
    assert scrape("sink_queued", sink="slow") <= 100 + 1 + 1 + 256
    mosquitto.thaw()
    await daemon.reaches("sink_published_total", sent - scrape("sink_superseded_total"), sink="slow")


async def test_a_viewer_that_stops_reading_affects_no_other(feed, start_daemon):
    daemon = await start_daemon(feed.url, limits={"viewer_queue": 1000})
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", int(daemon.url.rpartition(":")[2])))
    stuck = await connect(daemon.stream_url, sock=narrow)
    stuck.transport.pause_reading()
    sent = 0
    async with viewer(daemon) as take:
        while not (await daemon.scrape())("stream_skipped_total"):
            await feed.send([tick(T + step) for step in range(sent, sent + 1000)])
            assert column(await take(1000), "seq") == list(range(sent + 1, sent + 1001))
            sent += 1000
    await daemon.stop()
    stuck.transport.abort()


@pytest.mark.parametrize("spell", [int, "trade-{}".format])
async def test_duplicates_are_dropped_by_id(spell, through):
    estimates, scrape = await through(*(tick(T + n, 100.0 + n, id=spell(n)) for n in (1, 2, 3, 2, 3, 4, 1)))
    assert column(estimates, "observed") == [101.0, 102.0, 103.0, 104.0]
    assert scrape("ticks_dropped_total", reason="duplicate") == 3


async def test_an_id_that_never_changes_loses_no_tick(through):
    ticks = [each | {"id": 1} for each in walk(200)]
    estimates, scrape = await through(*ticks, ticks[-1])
    assert estimates == expected_messages(ticks)
    assert scrape("ticks_dropped_total", reason="duplicate") == 1


async def test_a_burst_shows_as_a_backlog_and_loses_nothing(feed, start_daemon, monkeypatch):
    take = Processor.take
    monkeypatch.setattr(Processor, "take", lambda *arguments: time.sleep(0.002) or take(*arguments))
    daemon = await start_daemon(feed.url)
    await feed.send(*walk(750))
    await daemon.reaches("backlog_seconds", 1.0)
    assert (await daemon.reaches("ticks_filtered_total", 750))("ticks_dropped_total") == 0


async def test_equal_time_and_price_without_an_id_is_no_duplicate(through):
    estimates, _ = await through(tick(), tick(), tick())
    assert column(estimates, "seq") == [1, 2, 3]


async def test_a_gap_across_a_cut_is_counted_and_logged(feed, start_daemon, caplog):
    daemon = await start_daemon(feed.url)
    await feed.send(*(tick(T + n, id=n) for n in range(1, 11)))
    await daemon.reaches("ticks_filtered_total", 10)
    feed.cut()
    await feed.send(tick(T + 31, id=31))
    assert (await daemon.reaches("ticks_filtered_total", 11))("ticks_missed_total") == 20
    assert "a gap of 20 in the trade ids of A" in caplog.text


async def test_order(through):
    newest_first = [tick(T + 0.3, 3.0), tick(T + 0.2, 2.0), tick(T + 0.1, 1.0)]
    stepping_back = [tick(T + 1, 4.0, id=1), tick(T + 1.932, 5.0, id=2), tick(T + 1, 6.0, id=3)]
    estimates, scrape = await through(newest_first, *stepping_back, tick(T - 60, 7.0))
    assert estimates == expected_messages([*newest_first[::-1], *stepping_back])
    assert scrape("ticks_dropped_total", reason="late") == 1


async def test_timestamps_in_any_spelling(through):
    spellings = [T, int(T + 1) * 10**3, str(int(T + 2) * 10**6), int(T + 3) * 10**9]
    estimates, _ = await through(*map(tick, [*spellings, datetime.fromtimestamp(T + 4, UTC).isoformat()]))
    assert column(estimates, "time") == [T + step for step in range(5)]


async def test_a_stamp_ahead_of_the_clock_does_not_make_later_ticks_late(through):
    now = time.time()
    estimates, scrape = await through(
        tick(now), tick(now + 86400), tick(now + 250), tick(now + 200), tick(now + 190)
    )
    assert column(estimates, "seq") == [1, 2, 3, 4]
    assert scrape("ticks_dropped_total") == scrape("ticks_dropped_total", reason="future") == 1


@pytest.mark.parametrize("days", [2, 365])
async def test_a_long_pause_widens_the_band_and_is_soon_forgotten(days, through):
    ticks = walk(1200)
    ticks[1000:] = [tick(t["time"] + 86400 * days, t["price"] + 1) for t in ticks[1000:]]
    estimates, _ = await through(ticks)
    assert all(math.isfinite(x) for e in estimates[999:] for x in e.values() if not isinstance(x, str | None))
    assert None not in (value for e in estimates[999:] for key, value in e.items() if key != "reason")
    usual, paused, recovered = (
        estimates[i]["expected_hi"] - estimates[i]["expected_lo"] for i in (999, 1000, -1)
    )
    assert paused > 3 * usual
    assert recovered < 1.0
    assert estimates[-1]["price"] == pytest.approx(ticks[-1]["price"], abs=0.1)


async def test_bad_values_are_dropped_and_leave_no_trace(through):
    good = [tick(T, 63219.4), tick(T + 2, 63225.9)]
    bad = [tick(T + 1, price) for price in (0, None, "soon", math.nan, math.inf, 1e300)]
    estimates, scrape = await through(good[0], *bad, good[1])
    assert estimates == expected_messages(good)
    assert scrape("ticks_dropped_total", reason="bad_price") == len(bad)


async def test_a_price_may_pass_through_zero_and_a_quote_may_cross(through):
    prices = [0.02, 0.01, 0.0, -0.01, -37.63]
    crossed = {"symbol": "B", "time": T, "bid": 3.0, "ask": 1.0}
    estimates, _ = await through(*(tick(T + n, price) for n, price in enumerate(prices)), crossed)
    assert column(estimates, "observed") == [*prices, 2.0]


@pytest.mark.parametrize(("protocol", "megabytes"), [("3.1.1", 100), ("5", 20)])
async def test_junk_is_counted_and_acknowledged(protocol, megabytes, mosquitto, start_daemon):
    source = {
        "url": mosquitto.url("ticks/#"),
        "qos": 1,
        "protocol": protocol,
        "client_id": "c",
        "persistent": True,
    }
    daemon = await start_daemon(source)
    # More than the broker would send without acknowledgements.
    junk = [b"not json", b"\xff\xfe", b"[" * 10_000 + b"]" * 10_000, b"{}"] * 30
    async with mqtt_peer(mosquitto) as peer:
        await peer.publish(b"0" * megabytes * 10**6, *junk, tick(), qos=1)
        scrape = await daemon.reaches("ticks_filtered_total", 1)
    dropped = [
        scrape("ticks_dropped_total", reason=r) for r in ("too_large", "not_json", "too_deep", "not_a_tick")
    ]
    assert dropped == [1, 60, 30, 30]
    # Over MQTT 3.1.1 the huge message is refused on its header, and skipped on the next connection.
    assert scrape("source_reconnects_total") == (protocol == "3.1.1")


async def test_a_retained_tick_is_never_taken_as_fresh(broker, start_daemon, tmp_path):
    async with mqtt_peer(broker) as peer:
        await peer.publish({"price": 1.0}, topic="ticks/UNDATED", qos=1, retain=True)
        await peer.publish({"price": 1.0, "time": T}, topic="ticks/DATED", qos=1, retain=True)
        for taken in 1, 0:
            daemon = await start_daemon(broker.url("ticks/#"), state={"directory": tmp_path / "state"})
            scrape = await daemon.reaches("ticks_received_total", 2)
            assert scrape("ticks_filtered_total") == taken
            assert scrape("ticks_dropped_total", reason="retained") == 2 - taken
            await daemon.stop()
        daemon = await start_daemon(broker.url("ticks/UNDATED"))
        await peer.publish({"price": 2.0}, topic="ticks/UNDATED", qos=1, retain=True)
        assert (await daemon.reaches("ticks_filtered_total", 1))("symbol_observed") == 2.0


@pytest.mark.parametrize("sink", [{}, {"url": "mqtt://localhost/out/{symbol}", "status_topic": "ticks/up"}])
async def test_reading_its_own_output_is_refused(sink, start_daemon):
    with pytest.raises(ConfigError, match=r"own output.*ticks/"):
        await start_daemon(
            "mqtt://127.0.0.1:1883/ticks/#", {"url": "mqtt://localhost/ticks/f/{symbol}"} | sink
        )


async def test_two_daemons_with_default_settings_do_not_evict_each_other(broker, start_daemon):
    daemons = [await start_daemon(broker.url("ticks/#"), broker.url("out/{symbol}")) for _ in range(2)]
    async with mqtt_peer(broker, "out/#") as peer:
        await peer.publish(*walk(5))
        await peer.estimates(10)
    for daemon in daemons:
        scrape = await daemon.scrape()
        assert scrape("source_reconnects_total") == scrape("sink_reconnects_total") == 0


async def test_a_flood_of_symbols_meets_the_cap_and_scrapes_stay_small(feed, start_daemon, caplog):
    caplog.set_level("ERROR")
    daemon = await start_daemon(feed.url, limits={"symbols": 1000})
    await feed.send([tick(symbol=f"S{number}") for number in range(50_000)], tick(symbol="S0"))
    scrape = await daemon.reaches("ticks_received_total", 50_001)
    assert scrape("symbols") == len((await daemon.status())["symbols"]) == 1000
    assert scrape("ticks_dropped_total", reason="too_many_symbols") == 49_000
    assert (
        100 <= len({sample.labels["symbol"] for sample in scrape.samples if "symbol" in sample.labels}) <= 200
    )
    assert len(scrape.text) < 150_000


@pytest.mark.parametrize("durable", [False, True])
async def test_an_idle_symbol_frees_its_place_and_series_but_loses_nothing(
    durable, feed, start_daemon, tmp_path
):
    state = {"directory": tmp_path} if durable else {}
    daemon = await start_daemon(feed.url, limits={"symbols": 1, "symbol_idle": 0.1}, state=state)
    ticks = walk(20, ids=True)
    async with viewer(daemon) as take:
        await feed.send(ticks[:10])
        assert 'symbol="A"' not in (await daemon.reaches("symbols_expired_total", 1)).text
        await feed.send(tick(symbol="B"))
        await daemon.reaches("symbols_expired_total", 2)
        await feed.send(ticks[5:])
        assert await take(21) == expected_messages([*ticks[:10], tick(symbol="B"), *ticks[10:]])


async def test_odd_symbols_stay_text_and_never_merge(feed, broker, start_daemon, tmp_path):
    symbols = [
        "BTC/USD",
        "BTC%2FUSD",
        "btc/usd",
        "a+b",
        "#",
        "../x",
        "<b>",
        "=1+1",
        "円",
        "a b",
        "BRK.B",
        "*",
        "$x",
    ]
    symbols += ['"\\', "%d", "{symbol}", "'; --", "."]
    ticks = [tick(T + turn, 1.0 + n, symbol) for turn in (0, 1) for n, symbol in enumerate(symbols)]
    async with mqtt_peer(broker, "out/+") as peer:
        for turn in ticks[: len(symbols)], ticks[len(symbols) :]:
            daemon = await start_daemon(
                feed.url, broker.url("out/{symbol}"), state={"directory": tmp_path / "s"}
            )
            await feed.send(json.dumps(turn))
            scrape = await daemon.reaches("sink_published_total", len(symbols))
            await daemon.stop()
        assert await peer.estimates(len(ticks)) == expected_messages(ticks)
    assert len({str(message.topic) for message in peer.messages}) == len(symbols)
    assert [scrape("symbol_observed", symbol=symbol) for symbol in symbols] == column(turn, "price")


@pytest.mark.parametrize("fields", [None, ["time", "price"], ["price"]])
async def test_only_a_true_echo_is_dropped(fields, feed, start_daemon, capfd):
    daemon = await start_daemon(feed.url, {"url": "-", "fields": fields, "stale_after": 0.05})
    numbered = [tick(T + n, 100.0, seq=n % 5, status="stale") for n in range(10)]
    await feed.send(*numbered)
    await daemon.reaches("ticks_filtered_total", 10)
    stale = (await daemon.scrape())("sink_stale_total")
    await daemon.reaches("sink_stale_total", stale + 1)
    sent = printed(capfd)
    await feed.send(*(dict(reversed(message.items())) for message in sent))
    scrape = await daemon.reaches("ticks_received_total", 10 + len(sent))
    assert (scrape("ticks_filtered_total"), scrape("ticks_dropped_total", reason="own_output")) == (
        10,
        len(sent),
    )
