"""Persistent sessions, and messages that must not block those behind them."""

import asyncio
import json
import tracemalloc

import paho.mqtt.publish
import pytest

from tests.brokers import free_port
from tests.connectors.listening import Heard, feed_of, listening, source_of
from tests.daemons import until
from tests.peers import mqtt_peer, walk

SESSION = {"qos": 1, "persistent": True, "client_id": "in"}


async def subscribe_and_leave(url, **keys):
    async with listening(source_of(url, **keys)) as heard:
        await until(lambda: heard.connected)


def publish(broker, *payloads, topic="ticks/A"):
    paho.mqtt.publish.multiple([(topic, payload, 1) for payload in payloads], "127.0.0.1", broker.port)


async def test_a_backlog_that_overruns_the_window_of_mqtt_5_all_arrives(start_mosquitto):
    broker, ticks = start_mosquitto("allow_anonymous true\nmax_inflight_messages 1000"), walk(1500)
    await subscribe_and_leave(broker.url("ticks/#"), protocol=5, **SESSION)
    publish(broker, *map(json.dumps, ticks))
    async with listening(source_of(broker.url("ticks/#"), protocol=5, **SESSION)) as heard:
        await until(lambda: len(heard.ticks) >= len(ticks))
    assert (heard.prices, heard.outages) == ([tick["price"] for tick in ticks], [])


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_a_huge_message_is_counted_named_and_acknowledged_but_never_held(protocol, mosquitto):
    keys = {"limits": {"message_bytes": 1000}, "protocol": protocol, **SESSION}
    await subscribe_and_leave(mosquitto.url("ticks/#"), **keys)
    publish(mosquitto, b"1.5", b"0" * 40_000_000, b"2.5", b"0" * 80_000, b"3.5")
    tracemalloc.start()
    try:
        async with listening(source_of(mosquitto.url("ticks/#"), **keys)) as heard:
            await until(lambda: 3.5 in heard.prices)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (heard.prices, heard.reasons["too_large"]) == ([1.5, 2.5, 3.5], 2) and peak < 5e6
    assert heard.drops[-1].detail.startswith("ticks/A: a message is over limits.message_bytes")
    publish(mosquitto, b"4.5")
    async with listening(source_of(mosquitto.url("ticks/#"), **keys)) as later:
        await until(lambda: later.ticks)
    assert (later.prices, later.drops) == ([4.5], [])


async def test_without_a_session_a_huge_message_costs_one_connection(mosquitto):
    async with listening(source_of(mosquitto.url("ticks/#"), limits={"message_bytes": 1000})) as heard:
        for connections in 1, 2:
            await until(lambda: heard.connections == connections)  # noqa: B023
            publish(mosquitto, b"0" * 30_000_000, b"1.5")
        await until(lambda: heard.ticks)
    assert (heard.reasons, len(heard.outages)) == ({"too_large": 2}, 1)


async def test_over_a_slow_websocket_a_huge_message_is_not_awaited(start_mosquitto, monkeypatch):
    """An idle Mosquitto 2.0 sends about 40 kB a second over a websocket, and a packet as one frame."""
    monkeypatch.setattr("connectors.mqtt.sieve._SKIP_SECONDS", 0.5)
    port = free_port()
    broker = start_mosquitto(
        f"allow_anonymous true\nlistener {port} 127.0.0.1\nsocket_domain ipv4\nprotocol websockets"
    )
    async with listening(source_of(f"mqtt+ws://127.0.0.1:{port}/ticks/#", **SESSION)) as heard:
        await until(lambda: heard.connected)
        publish(broker, b"0" * 17 * 2**20, b"1.5")
        await until(lambda: heard.ticks)
    assert (heard.prices, heard.reasons["too_large"]) == ([1.5], 1)


async def test_a_topic_that_left_the_config_is_counted_and_not_filtered(mosquitto):
    await subscribe_and_leave(mosquitto.url("old/#"), **SESSION)
    async with listening(source_of(mosquitto.url("ticks/#"), **SESSION)) as heard:
        await until(lambda: heard.connected)
        publish(mosquitto, b"1.5", topic="old/A")
        publish(mosquitto, b"2.5")
        await until(lambda: heard.ticks)
    assert (heard.prices, heard.reasons) == ([2.5], {"unsubscribed": 1})
    assert heard.drops[0].detail.startswith("old/A: ")


async def test_a_session_that_the_broker_has_lost_is_reported(mosquitto, caplog):
    await subscribe_and_leave(mosquitto.url("ticks/#"), **SESSION)
    caplog.clear()
    async with listening(source_of(mosquitto.url("ticks/#"), **SESSION)) as heard:
        await until(lambda: heard.connected)
        assert "no session" not in caplog.text
        mosquitto.stop()
        mosquitto.start()
        await until(lambda: heard.connections == 2)
    assert caplog.text.count("no session") == heard.new_sessions == 1


async def test_a_successor_repeats_no_unacknowledged_tick_and_leaves_the_old_topic(mosquitto):
    class SinkIsDown(Heard):
        async def handed_on(self, mark):
            await asyncio.Future()

    old, new = (feed_of(url=mosquitto.url(topic), **SESSION) for topic in ("ticks/#", "ticks/A"))
    running = asyncio.create_task(old.source.run(before := SinkIsDown()))
    await until(lambda: before.connected)
    publish(mosquitto, b"1.5", b"2.5")
    await until(lambda: len(before.ticks) == 2)
    await until(lambda: not running.cancel())
    new.succeed([old])
    async with listening(new.source) as after, mqtt_peer(mosquitto) as peer:
        await until(lambda: after.connected)
        await peer.publish(b"9.5", topic="ticks/B", qos=1)
        await peer.publish(b"2.5", topic="ticks/A", qos=1)
        await until(lambda: after.ticks)
    assert (after.prices, after.reasons) == ([2.5], {"duplicate": 2})
