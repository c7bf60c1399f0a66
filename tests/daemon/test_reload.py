"""Changes of config under load, with every tick accounted for."""

import asyncio
import json
import os
import signal
import socket
import subprocess
from operator import itemgetter

import pytest

from streamfilter import GH, Langevin, save_model
from streamfilter.daemon.resets import reset_symbol
from tests.connectors.venue_servers import OkxServer
from tests.daemons import Load, printed, to_toml, until
from tests.peers import Feed, Relay, expected_messages, mqtt_peer, walk

TICKS = walk(30_000, "AB")
MODEL = Langevin(theta=-0.5, driver=GH(lam=-0.8, delta=1.0, gamma=0.01, sigma_w=0.1), sigma_eps=0.01)


def of(messages, symbols):
    return [message for message in messages if message["symbol"] in symbols]


async def test_sources_and_sinks_come_and_go_and_the_others_lose_nothing(
    feed, mosquitto, start_daemon, capfd
):
    daemon = await start_daemon(steady := {"url": feed.url, "name": "steady"})
    added = {"url": mosquitto.url("out/{symbol}"), "qos": 1}
    async with Feed() as other, mqtt_peer(mosquitto, "out/#", qos=1) as peer:
        async with Load(feed.send, TICKS) as load:
            sources = [steady, {"url": other.url, "rename": {"c": "C"}}]
            assert await daemon.reload(source=sources, sink=[{"url": "-"}, added]) is None
            await other.send(*walk(5, "c"))
            await until(lambda: any(str(message.topic) == "out/C" for message in peer.messages))
            await daemon.reaches("ticks_received_total", 5, source=other.url)
            late = daemon.daemon.metrics.sinks[1]
            assert await daemon.reload(source=[steady], sink=[{"url": "-"}]) is None
            await until(lambda: other.socket is None)
        scrape = await daemon.reaches("ticks_filtered_total", len(load.sent) + 5)
        messages = printed(capfd)
        assert await peer.estimates(late.published) == messages[late.skipped :][: late.published]
    assert of(messages, "AB") == expected_messages(load.sent)
    assert of(messages, "C") == expected_messages(walk(5, "C"))
    assert (late.queued, scrape("source_reconnects_total"), scrape("ready")) == (0, 0, 1)


async def test_an_exchange_takes_on_a_symbol_on_the_same_connection_and_label(start_daemon):
    async with OkxServer(["A", "B"]) as venue:

        async def trade(*ticks):
            for tick in ticks:
                await venue.trade("A", tick["id"], round(1000 * tick["time"]), tick["price"])

        daemon = await start_daemon(venue.spec("A"))
        async with Load(trade, walk(30_000, ids=True)) as load:
            assert await daemon.reload(source=[{"url": venue.spec("A", "B")}]) is None
            await until(lambda: "B" in venue.subscribed())
            await venue.trade("B", 1, 1_700_000_000_000, 5.0)
        scrape = await daemon.reaches("ticks_received_total", len(load.sent) + 1, source="okx")
    assert (len(venue.attempts), scrape("ticks_dropped_total"), scrape("ticks_missed_total")) == (1, 0, 0)


async def test_a_new_password_loses_and_repeats_nothing_between_brokers(
    start_mosquitto, start_daemon, tmp_path
):
    (passwords := tmp_path / "passwords").touch()
    for user in "old", "new":
        subprocess.run(["mosquitto_passwd", "-b", passwords, user, f"{user}-secret"], check=True)
    broker = start_mosquitto(f"allow_anonymous true\npassword_file {passwords}")

    def ends(user):
        login = {"qos": 1, "username": user, "password": f"{user}-secret"}
        source = {"url": broker.url("ticks/#"), "client_id": "in", "persistent": True} | login
        return {"source": [source], "sink": [{"url": broker.url("out/{symbol}"), "client_id": "out"} | login]}

    daemon = await start_daemon(**ends("old"))
    async with mqtt_peer(broker, "out/#", qos=1) as peer:
        async with Load(lambda *ticks: peer.publish(*ticks, qos=1), TICKS) as load:
            assert await daemon.reload(**ends("new")) is None
        assert await peer.estimates(len(load.sent)) == expected_messages(load.sent)
    scrape = await daemon.scrape()
    assert (scrape("source_reconnects_total"), scrape("sink_reconnects_total")) == (1, 1)
    assert (broker.folder / "broker.log").read_text().count("u'new'") == 2


async def test_what_a_sink_is_sent_changes_on_the_same_connection(feed, mosquitto, start_daemon):
    sink = {"url": mosquitto.url("out/{symbol}"), "qos": 1}
    daemon = await start_daemon(feed.url, sink | {"interval": 3600})
    async with mqtt_peer(mosquitto, "out/#", qos=1) as peer:
        async with Load(feed.send, TICKS) as load:
            assert await daemon.reload(sink=[sink | {"fields": ["price"]}]) is None
        scrape = await daemon.reaches("ticks_filtered_total", len(load.sent))
        messages = await peer.estimates(len(load.sent) - scrape("sink_skipped_total"))
    expected = expected_messages(load.sent)
    assert messages[:2] == expected[:2]
    assert messages[-20:] == [{key: m[key] for key in ("symbol", "seq", "price")} for m in expected[-20:]]
    assert scrape("sink_reconnects_total") == 0


async def test_a_sink_that_is_down_takes_its_queue_to_a_new_address(feed, start_mosquitto, start_daemon):
    old, new = start_mosquitto(), start_mosquitto()
    daemon = await start_daemon(feed.url, {"url": old.url("out/{symbol}"), "name": "out"})
    old.stop()
    await daemon.ready(False)
    async with mqtt_peer(new, "out/#") as peer:
        async with Load(feed.send, TICKS) as load:
            assert await daemon.reload(sink=[{"url": new.url("out/{symbol}"), "name": "out"}]) is None
        assert await peer.estimates(len(load.sent)) == expected_messages(load.sent)


async def test_the_http_token_is_read_again(feed, start_daemon, tmp_path):
    (token := tmp_path / "token").write_text("first")
    daemon = await start_daemon(feed.url, http={"token_file": token})
    token.write_text("second")
    assert await daemon.reload() is None
    answers = [await daemon.get("/status", {"Authorization": f"Bearer {t}"}) for t in ("first", "second")]
    assert [answer.code for answer in answers] == [401, 200]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"log": {"levle": "info"}}, "unknown key `levle`"),
        (
            {"filter": {"seed": 5}, "limits": {"late": 1}},
            "of filter.seed, limits.late,",
        ),
        ({"http": {"listen": "127.0.0.1:1"}}, "http.listen needs a restart"),
        ({"state": {"interval": 5}}, "state.interval needs a restart"),
        ({"sink": [{"url": "mqtt://localhost/out", "password_file": "absent"}]}, "cannot read"),
        ({"source": [{"url": __file__}]}, "test_reload.py"),
        ({"state": {"history": ["absent.csv"]}}, "absent.csv"),
    ],
)
async def test_a_refused_reload_is_named_and_none_of_it_is_applied(
    change, words, feed, start_daemon, capfd, caplog
):
    daemon = await start_daemon(feed.url)
    before = daemon.config
    async with Load(feed.send, TICKS) as load:
        assert words in await daemon.reload(**{"source": [{"url": feed.url, "prefix": "X"}]} | change)
    scrape = await daemon.reaches("ticks_filtered_total", len(load.sent))
    assert (scrape("reload_ok"), scrape("reloads_refused_total")) == (0, 1)
    assert words in caplog.text
    assert printed(capfd) == expected_messages(load.sent)
    daemon.config = before
    assert await daemon.reload() is None
    assert (await daemon.scrape())("reload_ok") == 1


async def test_only_a_symbol_with_no_filter_yet_can_be_given_a_model(feed, start_daemon, tmp_path, capfd):
    save_model(MODEL, model := tmp_path / "model.toml")
    daemon, ticks = await start_daemon(feed.url), [*walk(3, "A"), *walk(3, "B")]
    await feed.send(ticks[:3])
    await daemon.reaches("ticks_filtered_total", 3)
    assert "the model of A needs a restart" in await daemon.reload(filter={"models": {"A": model}})
    assert await daemon.reload(filter={"models": {"B": model}}) is None
    await feed.send(ticks[3:])
    await daemon.reaches("ticks_filtered_total", 6)
    assert printed(capfd) == expected_messages(ticks, {"B": MODEL})


async def test_sighup_reloads_a_process_and_systemd_is_told_of_each_stage(feed, daemon_process, tmp_path):
    (path := tmp_path / "daemon.toml").write_text(to_toml(config := {"source": [{"url": feed.url}]}))
    notices, address = [], f"streamfilter-test-{os.getpid()}"

    def has_heard(notice, times=1):
        try:
            while True:
                notices.append(systemd.recv(4096).decode().split()[0])
        except BlockingIOError:
            return notices.count(notice) >= times

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.setblocking(False)
        environment = os.environ | {"NOTIFY_SOCKET": f"@{address}", "WATCHDOG_USEC": "600000"}
        daemon = await daemon_process(path, "--level", 0.8, "--half-life", 5, env=environment, ready=False)
        await until(lambda: has_heard("READY=1"))
        async with Load(feed.send, TICKS) as load:
            path.write_text(to_toml(config | {"log": {"format": "json"}}))
            daemon.process.send_signal(signal.SIGHUP)
            await until(lambda: has_heard("READY=1", 2) and has_heard("WATCHDOG=1", 2))
        await until(lambda: has_heard("READY=1") and len(daemon.output) == len(load.sent))
        assert await daemon.stop() == 0
        assert has_heard("STOPPING=1")
    assert [n for n in notices if n != "WATCHDOG=1"] == ["READY=1", "RELOADING=1", "READY=1", "STOPPING=1"]
    assert daemon.output == expected_messages(load.sent, level=0.8, half_life=5)
    assert json.loads(daemon.log.splitlines()[-1])["message"].startswith("stopped")


@pytest.mark.parametrize("change", [{"keepalive": 20}, {"name": "another"}])
async def test_unacknowledged_ticks_are_filtered_once_when_their_source_changes(
    change, mosquitto, start_daemon, monkeypatch
):
    monkeypatch.setattr("streamfilter.service.tasks.GRACE_SECONDS", 0.05)
    source, ticks = (
        {"url": mosquitto.url("ticks/#"), "qos": 1, "client_id": "in", "persistent": True},
        walk(15),
    )
    async with Relay(mosquitto) as relay, mqtt_peer(mosquitto, "out/#", qos=1) as peer:
        daemon = await start_daemon(source, {"url": relay.url("out/{symbol}"), "qos": 1})
        relay.mute = True
        await peer.publish(*ticks[:10], qos=1)
        await daemon.reaches("sink_queued", 10)
        assert await daemon.reload(source=[source | change]) is None
        await peer.publish(*ticks[10:], qos=1)
        relay.cut()
        assert await peer.estimates(15) == expected_messages(ticks)


async def test_another_level_is_taken_by_a_reload_and_by_a_restart(feed, start_daemon, tmp_path, capfd):
    ticks, state = walk(900), {"directory": tmp_path}
    daemon = await start_daemon(feed.url, state=state)
    await feed.send(ticks[:300])
    await daemon.reaches("ticks_filtered_total", 300)
    assert await daemon.reload(filter={"level": 0.5}) is None
    await feed.send(ticks[300:600])
    assert (await daemon.reaches("ticks_filtered_total", 600))("band_level") == 0.5
    await daemon.stop()
    daemon = await start_daemon(feed.url, state=state, filter={"level": 0.999})
    await feed.send(ticks[600:])
    await daemon.reaches("ticks_filtered_total", 300)
    messages, band = printed(capfd), itemgetter("seq", "price", "price_lo", "price_hi")
    for level, part in (0.5, slice(300, 600)), (0.999, slice(600, 900)):
        assert [*map(band, messages[part])] == [*map(band, expected_messages(ticks, level=level)[part])]


async def test_a_symbol_that_was_reset_takes_a_model_and_keeps_it(feed, start_daemon, tmp_path, capfd):
    save_model(MODEL, model := tmp_path / "model.toml")
    ticks, state, models = walk(30), {"directory": tmp_path / "state"}, {"models": {"A": model}}
    daemon = await start_daemon(feed.url, state=state)
    await feed.send(ticks[:10])
    await daemon.reaches("ticks_filtered_total", 10)
    await asyncio.to_thread(reset_symbol, state["directory"], "A")
    assert await daemon.reload(filter=models) is None
    await feed.send(ticks[10:20])
    await daemon.reaches("ticks_filtered_total", 20)
    await daemon.stop()
    daemon = await start_daemon(feed.url, state=state, filter=models)
    await feed.send(ticks[20:])
    await daemon.reaches("ticks_filtered_total", 10)
    afresh = expected_messages(ticks[10:], {"A": MODEL})
    assert printed(capfd)[10:] == [message | {"seq": message["seq"] + 10} for message in afresh]


@pytest.mark.parametrize("venue", [None, "named by its ticks"])
async def test_a_removed_source_stops_counting_at_once(venue, feed, start_daemon, tmp_path, capfd):
    ticks, record = walk(320), tmp_path / "record.jsonl"
    async with Feed() as other:
        sources = [{"url": feed.url, "name": "good"}, {"url": other.url, "name": "high"}]
        daemon = await start_daemon(sources, state={"record": record})
        for start in range(0, 300, 20):
            part = ticks[start : start + 20]
            await feed.send(part)
            await other.send([tick | {"price": 1.08 * tick["price"], "venue": venue} for tick in part])
            await daemon.reaches("ticks_filtered_total", 2 * (start + 20))
        assert await daemon.reload(source=sources[:1]) is None
    await feed.send(ticks[300:])
    assert '"high"' not in (await daemon.reaches("ticks_filtered_total", 620)).text
    await daemon.stop()
    messages = printed(capfd)
    assert all(m["price"] == pytest.approx(m["observed"], rel=0.002) for m in messages[600:])
    assert {message["venue_count"] for message in messages[600:]} == {1}
    await (await start_daemon(record, ready=False)).wait()
    assert printed(capfd) == messages
