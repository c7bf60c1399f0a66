"""A sink's `interval`, `fields` and `stale_after`. Every scrape also checks that the accounts balance."""

import time
from itertools import groupby, pairwise
from operator import itemgetter

import pytest

from tests.daemons import Load, printed, until
from tests.peers import expected_messages, mqtt_peer, viewer, walk


async def test_the_first_and_each_change_of_trend_or_status_go_at_once(feed, start_daemon, capfd):
    daemon, ticks = await start_daemon(feed.url, {"url": "-", "interval": 3600}), walk(900)
    for number, tick in enumerate(ticks[500:]):
        tick["price"] += 0.02 * number
    await feed.send(ticks)
    await daemon.reaches("ticks_filtered_total", len(ticks))
    everything, news = expected_messages(ticks), itemgetter("trend", "status")
    changes = [later for earlier, later in pairwise(everything) if news(earlier) != news(later)]
    assert printed(capfd) == [everything[0], *changes]
    assert {("flat", "ok"), ("up", "ok")} <= set(map(news, changes))


async def test_messages_keep_their_distance(feed, start_daemon, capfd):
    daemon, began = await start_daemon(feed.url, {"url": "-", "interval": 0.1}), time.monotonic()
    async with Load(feed.send, [{"symbol": "A", "price": 1.0}] * 30_000):
        published = (await daemon.reaches("sink_published_total", 4))("sink_published_total")
        seconds = time.monotonic() - began
    statuses = [message["status"] for message in printed(capfd)]
    assert published <= 1 + seconds / 0.1 + sum(a != b for a, b in pairwise(statuses))


async def test_the_first_estimate_after_a_stale_message_goes_at_once(feed, start_daemon, capfd):
    daemon = await start_daemon(feed.url, {"url": "-", "interval": 3600, "stale_after": 0.05})
    await feed.send(walk(3)[:2])
    await daemon.reaches("sink_stale_total", 1)
    await feed.send(walk(3)[2])
    await daemon.reaches("ticks_filtered_total", 3)
    heard = [key for key, _ in groupby(printed(capfd), itemgetter("seq", "status"))]
    assert heard[:4] == [(1, "warming"), (2, "warming"), (2, "stale"), (3, "warming")]


async def test_a_feed_that_only_repeats_itself_is_stale(feed, start_daemon):
    daemon = await start_daemon(feed.url, {"url": "-", "stale_after": 0.3})
    async with Load(feed.send, walk(1) * 100_000):
        await daemon.reaches("sink_stale_total", 1)


async def test_under_load_an_interval_thins_one_sink_and_never_withholds_the_last(
    feed, mosquitto, start_daemon, capfd
):
    paced = {"url": mosquitto.url("out/{symbol}"), "name": "paced", "qos": 1, "interval": 0.2}
    daemon = await start_daemon(feed.url, [paced, "-"])
    async with mqtt_peer(mosquitto, "out/#", qos=1) as peer:
        async with Load(feed.send, walk(30_000, "ABC")) as load:
            await daemon.reaches("sink_skipped_total", 100, sink="paced")
        await daemon.reaches("ticks_filtered_total", len(load.sent))
        await until(lambda: not daemon.daemon.metrics.sinks[0].queued)
        scrape, everything = await daemon.scrape(), expected_messages(load.sent)
        thinned = await peer.estimates(scrape("sink_published_total", sink="paced"))
    assert printed(capfd) == everything
    assert all(message in everything for message in thinned)
    assert {message["symbol"]: message for message in thinned} == {m["symbol"]: m for m in everything}
    assert len(thinned) + scrape("sink_skipped_total", sink="paced") == len(everything)


async def test_a_held_estimate_is_sent_at_exit_and_does_not_hold_up_a_persistent_source(
    mosquitto, start_daemon, capfd
):
    source = {"url": mosquitto.url("ticks/#"), "qos": 1, "client_id": "c", "persistent": True}
    daemon, ticks = await start_daemon(source, {"url": "-", "interval": 3600}), walk(100)
    async with mqtt_peer(mosquitto) as peer:
        await peer.publish(*ticks, qos=1)
        await daemon.reaches("ticks_filtered_total", 100)
    await daemon.stop()
    messages, everything = printed(capfd), expected_messages(ticks)
    assert (messages[0], messages[-1]) == (everything[0], everything[-1])
    assert len(messages) < 10


async def test_fields_follow_symbol_and_seq_in_the_order_given(feed, start_daemon, capfd):
    daemon = await start_daemon(feed.url, {"url": "-", "fields": ["price", "seq", "time"]})
    async with viewer(daemon) as take:
        await feed.send(walk(5))
        whole = await take(5)
    assert whole == expected_messages(walk(5))
    wanted = [[(name, message[name]) for name in ("symbol", "seq", "price", "time")] for message in whole]
    assert [list(message.items()) for message in printed(capfd)] == wanted


@pytest.mark.parametrize("fields", [None, ["time", "price_lo", "price_hi"]])
async def test_a_silent_symbol_gets_ever_wider_predictions_and_its_filter_is_untouched(
    fields, feed, mosquitto, start_daemon
):
    sink = {"url": mosquitto.url("out/{symbol}"), "stale_after": 0.2, "fields": fields}
    daemon, ticks = await start_daemon(feed.url, sink), walk(401)
    async with mqtt_peer(mosquitto, "out/A") as peer, viewer(daemon, "?symbol=A") as take:
        await feed.send(ticks[:400])
        async with Load(feed.send, walk(30_000, "B")):
            last, *stale = (await peer.estimates(403))[399:403]
        await feed.send(ticks[400])
        assert await take(401) == expected_messages(ticks)
    assert [(message["seq"], message["status"]) for message in stale] == [(400, "stale")] * 3
    assert list(stale[0]) == list(last | {"status": "stale"})
    assert all(b["time"] - a["time"] > 0.15 for a, b in pairwise([last, *stale]))
    widths = [message["price_hi"] - message["price_lo"] for message in (last, *stale)]
    assert widths == sorted(set(widths))
    assert (await daemon.scrape())("sink_stale_total") >= 3


async def test_symbols_that_are_silent_since_before_a_restart_are_stale_too(
    feed, start_daemon, tmp_path, capfd
):
    symbols, state = [f"S{number}" for number in range(300)], {"directory": tmp_path}
    daemon = await start_daemon(feed.url, state=state)
    await feed.send(walk(300, symbols))
    await daemon.reaches("sink_published_total", 300)
    await daemon.stop()
    printed(capfd)
    daemon = await start_daemon(feed.url, {"url": "-", "stale_after": 0.3}, state=state)
    await daemon.reaches("sink_stale_total", 300)
    assert {(m["symbol"], m["seq"], m["status"]) for m in printed(capfd)} == {
        (s, 1, "stale") for s in symbols
    }


async def test_no_stale_message_piles_up_while_the_sink_is_down(feed, mosquitto, start_daemon):
    sinks = [{"url": url, "stale_after": 0.02} for url in (mosquitto.url("out/{symbol}"), "-")]
    daemon = await start_daemon(feed.url, sinks, limits={"flush": 0})
    mosquitto.stop()
    await daemon.ready(False)
    await feed.send(*walk(1))
    assert (await daemon.reaches("sink_stale_total", 5, sink="stdout"))("sink_queued") == 1


async def test_doubt_goes_out_at_once_with_its_reason(feed, start_daemon, capfd):
    sink = {"url": "-", "interval": 3600, "fields": ["status", "reason", "venue_count"]}
    daemon, ticks = await start_daemon(feed.url, sink), walk(400)
    ticks += [ticks[-1] | {"time": ticks[-1]["time"] + second} for second in range(1, 600)]
    await feed.send(ticks)
    await daemon.reaches("ticks_filtered_total", len(ticks))
    first = next(message for message in expected_messages(ticks) if message["status"] == "doubtful")
    wanted = {"symbol": "A", "seq": first["seq"], "status": "doubtful", "reason": "stuck", "venue_count": 1}
    assert wanted in printed(capfd)
