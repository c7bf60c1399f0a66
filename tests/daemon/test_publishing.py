"""A sink's `interval`, `fields` and `stale_after`. Every scrape also checks that the accounts balance."""

import asyncio
import time
from itertools import pairwise

import msgspec
import pytest

from streamfilter import Filter
from streamfilter.config.schema import StdoutConfig
from streamfilter.daemon import publisher
from streamfilter.daemon.sink_queue import SinkQueue
from streamfilter.monitoring.metrics import Metrics
from tests.daemons import Load, printed, until
from tests.peers import expected_messages, mqtt_peer, viewer, walk


class Collector:
    """A sink that notes each message, and when it was sent."""

    confirms = False

    def __init__(self):
        self.sent = []

    def send(self, symbol, message):
        self.sent.append((time.monotonic(), msgspec.json.decode(message)))
        return True


def publishing(**settings):
    sink, metrics = Collector(), Metrics(0.95)
    queue = SinkQueue(sink, metrics.add_sink("sink"), 100, metrics.latency, asyncio.Event())
    return publisher.Publisher(StdoutConfig(url="-", **settings), queue, {}), sink.sent


def test_the_first_and_each_change_of_trend_go_at_once_and_nothing_else_is_encoded(monkeypatch):
    encoded, encode = [], publisher.encode_message
    monkeypatch.setattr(publisher, "encode_message", lambda *parts: encoded.append(parts) or encode(*parts))
    (paced, sent), estimate = publishing(interval=3600), Filter().update(0.0, 1.0)
    for seq, trend in enumerate(["flat", "flat", "flat", "up", "flat", "flat", "flat"], start=1):
        paced.put([("A", seq, msgspec.structs.replace(estimate, trend=trend), time.time(), seq)])
    assert [message["seq"] for _, message in sent] == [1, 4, 5]
    assert (len(encoded), paced.queue.counts.skipped, paced.queue.counts.queued) == (3, 3, 1)


async def test_messages_keep_their_distance_and_after_a_quiet_spell_the_first_goes_at_once():
    (paced, sent), estimate = publishing(interval=0.05), Filter().update(0.0, 1.0)
    timer, seq = asyncio.create_task(paced.end_intervals()), 0
    while len(sent) < 4:
        paced.put([("A", seq := seq + 1, estimate, time.time(), seq)])
        await asyncio.sleep(0.005)
    await until(lambda: sent[-1][1]["seq"] == seq)
    # A message is noted a moment after its interval begins.
    assert all(later - earlier > 0.04 for (earlier, _), (later, _) in pairwise(sent))
    await asyncio.sleep(0.1)
    await asyncio.sleep(0.01)
    paced.put([("A", seq + 1, estimate, time.time(), seq + 1)])
    assert sent[-1][1]["seq"] == seq + 1
    timer.cancel()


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
