"""MQTT versions, QoS, retained output, the status topic, and when an input is acknowledged."""

import signal

import pytest

from tests.daemons import until
from tests.peers import Relay, expected_messages, mqtt_peer, walk

DURABLE = {"qos": 1, "client_id": "durable", "persistent": True}


@pytest.mark.parametrize("qos", [0, 1])
@pytest.mark.parametrize(
    ("broker", "protocol"),
    [("nats", "3.1.1"), ("mosquitto", "3.1.1"), ("mosquitto", "5")],
    indirect=["broker"],
)
async def test_every_version_and_qos(broker, protocol, qos, start_daemon):
    options, ticks = {"protocol": protocol, "qos": qos}, walk(600, ("A", "B"))
    daemon = await start_daemon(
        {"url": broker.url("ticks/#")} | options, {"url": broker.url("out/{symbol}")} | options
    )
    async with mqtt_peer(broker, "out/#", qos=1) as peer:
        await peer.publish(*ticks[:100], qos=qos)
        # One batch that is larger than the window of unacknowledged messages.
        await peer.publish(ticks[100:], qos=qos)
        assert await peer.estimates(len(ticks)) == expected_messages(ticks)
    assert {message.qos for message in peer.messages} == {qos}
    assert (await daemon.reaches("sink_published_total", len(ticks)))("sink_queued") == 0


async def test_a_broker_without_mqtt_5_is_explained(nats, start_daemon, caplog):
    await start_daemon({"url": nats.url("ticks/#"), "protocol": 5}, ready=False)
    await until(lambda: "cannot connect" in caplog.text)
    assert "`protocol`" in caplog.text


async def test_retained_output_greets_a_late_subscriber(feed, broker, start_daemon):
    daemon = await start_daemon(feed.url, {"url": broker.url("out/{symbol}"), "retain": True, "qos": 1})
    await feed.send(*walk(5))
    await daemon.reaches("sink_published_total", 5)
    async with mqtt_peer(broker, "out/A") as peer:
        assert await peer.estimates(1) == expected_messages(walk(5))[-1:]


async def test_the_status_topic_tells_of_a_stop_and_of_a_death(feed, broker, start_daemon, daemon_process):
    sink = {"url": broker.url("out/{symbol}"), "status_topic": "status"}
    async with mqtt_peer(broker, "status") as peer:
        await (await start_daemon(feed.url, sink)).stop()
        await until(lambda: len(peer.messages) == 2)
        await (await daemon_process("--source", "-", config={"sink": [sink]})).stop(signal.SIGKILL)
        await until(lambda: len(peer.messages) == 4)
    assert [message.payload for message in peer.messages] == [b"online", b"offline"] * 2
    async with mqtt_peer(broker, "status") as latecomer:
        assert (await until(lambda: latecomer.messages))[0].payload == b"offline"


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_a_crash_loses_no_input_whose_estimate_was_not_handed_on(
    protocol, mosquitto, start_daemon, daemon_process
):
    source, ticks = {"url": mosquitto.url("ticks/#"), "protocol": protocol} | DURABLE, walk(10)
    async with Relay(mosquitto) as relay, mqtt_peer(mosquitto, "out/#") as peer:
        sink = {"url": relay.url("out/{symbol}"), "qos": 1}
        doomed = await daemon_process(config={"source": [source], "sink": [sink]})
        relay.mute = True
        await peer.publish(*ticks, qos=1)
        assert (await doomed.reaches("ticks_filtered_total", 10))("sink_queued") == 10
        await doomed.stop(signal.SIGKILL)
        relay.cut()
        await start_daemon(source, sink)
        assert await peer.estimates(10) == expected_messages(ticks)


async def test_lost_acknowledgements_do_not_filter_a_tick_twice(mosquitto, start_daemon):
    ticks = walk(15)
    async with Relay(mosquitto) as relay, mqtt_peer(mosquitto, "out/#") as peer:
        daemon = await start_daemon({"url": relay.url("ticks/#")} | DURABLE, mosquitto.url("out/{symbol}"))
        relay.mute = True
        await peer.publish(*ticks[:10], qos=1)
        await peer.estimates(10)
        relay.cut()
        await peer.publish(*ticks[10:], qos=1)
        assert await peer.estimates(15) == expected_messages(ticks)
        assert (await daemon.scrape())("ticks_dropped_total", reason="duplicate") == 10


async def test_estimates_that_the_broker_never_confirmed_are_sent_again(feed, broker, start_daemon):
    ticks = walk(400)
    async with Relay(broker) as relay, mqtt_peer(broker, "out/#") as peer:
        daemon = await start_daemon(feed.url, {"url": relay.url("out/{symbol}"), "qos": 1})
        relay.mute = True
        await feed.send(ticks)
        await daemon.reaches("sink_queued", 400)
        relay.cut()
        assert await peer.estimates(400) == expected_messages(ticks)
        await daemon.stop()


async def test_restarts_in_mid_stream_neither_lose_nor_repeat(mosquitto, start_daemon, tmp_path):
    ends = {"url": mosquitto.url("ticks/#")} | DURABLE, {"url": mosquitto.url("out/{symbol}"), "qos": 1}
    state, ticks, filtered = {"directory": tmp_path / "state"}, walk(2000, ("A", "B")), 0
    await (await start_daemon(*ends, state=state)).stop()
    async with mqtt_peer(mosquitto, "out/#") as peer:
        await peer.publish(*ticks, qos=1)
        while filtered < len(ticks):
            daemon = await start_daemon(*ends, state=state, ready=False)
            metrics = daemon.daemon.metrics
            await until(lambda: metrics.filtered >= min(200, len(ticks) - filtered))  # noqa: B023
            await daemon.stop()
            filtered += metrics.filtered
        assert await peer.estimates(len(ticks)) == expected_messages(ticks)


async def test_a_stop_with_the_sink_down_keeps_the_estimates_for_the_next_run(
    broker, start_mosquitto, start_daemon, tmp_path
):
    output, ticks = start_mosquitto(), walk(12)
    source = {"url": broker.url("ticks/#")} | DURABLE
    settings = {"state": {"directory": tmp_path / "state"}, "limits": {"flush": 0.05}}
    daemon = await start_daemon(source, output.url("out/{symbol}"), **settings)
    output.stop()
    await daemon.ready(False)
    async with mqtt_peer(broker) as publisher:
        await publisher.publish(*ticks[:10], qos=1)
        await daemon.reaches("sink_queued", 10)
        await daemon.stop()
        await publisher.publish(*ticks[10:], qos=1)
    output.start()
    async with mqtt_peer(output, "out/#") as peer:
        daemon = await start_daemon(source, output.url("out/{symbol}"), **settings)
        assert await peer.estimates(12) == expected_messages(ticks)
    scrape = await daemon.scrape()
    assert (scrape("sink_restored_total"), scrape("ticks_received_total")) == (10, 2)


async def test_an_estimate_that_the_broker_forbids_is_not_counted_as_published(
    feed, start_mosquitto, start_daemon, tmp_path, caplog
):
    (tmp_path / "acl").write_text("topic readwrite other/#\n")
    broker = start_mosquitto(f"allow_anonymous true\nacl_file {tmp_path / 'acl'}")
    sink = {"url": broker.url("out/{symbol}"), "qos": 1, "protocol": "5"}
    daemon = await start_daemon(feed.url, sink, limits={"flush": 0})
    await feed.send(*walk(1))
    await until(lambda: "check its access rules" in caplog.text)
    assert [*map(await daemon.scrape(), ("sink_published_total", "sink_failed_total"))] == [0, 1]


async def test_a_shared_subscription_works_but_is_warned_of(mosquitto, start_daemon, caplog):
    daemon = await start_daemon(mosquitto.url("$share/group/ticks/#"))
    assert "shared subscription" in caplog.text
    async with mqtt_peer(mosquitto) as peer:
        await peer.publish(*walk(1))
        await daemon.reaches("ticks_filtered_total", 1)


@pytest.mark.parametrize("restart", [False, True])
async def test_a_message_far_longer_than_the_queue_waits_for_the_sink_and_loses_nothing(
    restart, feed, mosquitto, start_daemon, tmp_path
):
    """Nor does a source that cannot wait push its estimates out."""
    ticks, sources = walk(1000), [{"url": mosquitto.url("ticks/#")} | DURABLE, feed.url]
    settings = {"state": {"directory": tmp_path / "state"}, "limits": {"queue": 100, "flush": 0}}
    async with Relay(mosquitto) as relay, mqtt_peer(mosquitto, "out/A", qos=1) as peer:
        sink = {"url": relay.url("out/{symbol}"), "qos": 1}
        daemon = await start_daemon(sources, sink, **settings)
        relay.mute = True
        await peer.publish(ticks, qos=1)
        filtered = (await daemon.reaches("sink_queued", 50))("ticks_filtered_total")
        await feed.send(walk(500, "B"))
        await daemon.reaches("sink_superseded_total", 100)
        scrape = await daemon.reaches("ticks_received_total", 500, source=feed.url)
        assert scrape("ticks_filtered_total") == filtered + 500 < 700
        if restart:
            await daemon.stop()
        relay.cut()
        if restart:
            await start_daemon(sources, sink, **settings)
        assert await peer.estimates(len(ticks)) == expected_messages(ticks)
