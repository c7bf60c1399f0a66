"""`streamfilter forward`, and the worker behind it."""

import json
import random
import signal

import pytest

from connectors.messages.parser import Parser
from streamfilter import Filter
from streamfilter.errors import ConfigError
from tests.daemons import until
from tests.kafka.topics import by_symbol
from tests.kafka.workers import ForwarderProcess, InProcessForwarder
from tests.peers import Feed, expected_messages, mqtt_peer, walk

pytestmark = pytest.mark.kafka


def config(topics, *sources, **tables):
    kafka = {"brokers": topics.cluster.address, "topic": topics.input}
    return {"source": list(sources), "kafka": kafka, "http": {"listen": "127.0.0.1:0"}, **tables}


def tape(count):
    """Trades and quotes of one instrument, from two venues in turn, whose trade ids overlap."""
    rng, ticks = random.Random(1), []
    for index, tick in enumerate(walk(count)):
        price, venue = round(tick["price"], 3), ("north", "south")[index % 2]
        if index % 4 < 2:
            rest = {
                "price": price,
                "size": rng.uniform(0, 5),
                "side": rng.choice(["buy", "sell"]),
                "id": index // 4,
            }
        else:
            rest = {"bid": price - 0.01, "ask": price + 0.01, "bid_size": rng.uniform(1, 9), "ask_size": 2.0}
        ticks.append({"time": tick["time"], "venue": venue, **rest})
    return ticks


async def test_whole_ticks_of_several_venues_reach_one_filter(new_topics, start_worker):
    topics, ticks = new_topics(partitions=3), tape(200)
    spellings = {"north": "BTC-USD", "south": "XBT/USD"}
    async with Feed() as north, Feed() as south:
        feeds = {"north": north, "south": south}
        sources = [
            {"url": feeds[name].url, "name": name, "rename": {spellings[name]: "BTC"}} for name in feeds
        ]
        forwarder = await InProcessForwarder(config(topics, *sources)).ready()

        async def send(tick):
            """The venue is not in the message, and must come from the source's name."""
            before, rest = forwarder.daemon.metrics.filtered, dict(tick)
            venue = rest.pop("venue")
            await feeds[venue].send(rest | {"symbol": spellings[venue]})
            await until(lambda: forwarder.daemon.metrics.filtered > before)

        worker = await start_worker(topics.config())
        for tick in ticks[:120]:
            await send(tick)
        await topics.estimates(120)
        await worker.stop()
        # The next worker knows each venue's ids and last quote only from the changelog.
        worker = await start_worker(topics.config())
        for tick in ticks[116:118] + ticks[120:]:
            await send(tick)
        await north.send("not JSON")
        await forwarder.reaches("ticks_dropped_total", 1, reason="not_json")
        await forwarder.stop()

    tracker = Filter()
    updates = [tracker.update(**{key: tick[key] for key in tick if key != "id"}) for tick in ticks]
    messages = (await topics.estimates(200))["BTC"]
    assert [(each["seq"], each["price"], each["velocity_sd"]) for each in messages] == [
        (seq, each.price, each.velocity_sd) for seq, each in enumerate(updates, start=1)
    ]
    scrape = await worker.scrape()
    assert (scrape("ticks_dropped_total", reason="duplicate"), scrape("ticks_missed_total")) == (2, 0)


async def test_a_file_is_forwarded_to_the_partitions_of_a_java_producer(new_topics, tmp_path):
    topics, ticks = new_topics(partitions=5), walk(3000, ("A", "BTC/USD", "é", "Z"))
    file = tmp_path / "ticks.jsonl"
    file.write_text("".join(json.dumps(tick) + "\n" for tick in ticks))
    kafka = {"brokers": topics.cluster.secure_address, "client": topics.cluster.login}
    topics.cluster.allow("topic", topics.input, "write")
    forwarder = ForwarderProcess(tmp_path / "forwarder")
    await forwarder.start(
        "--source", file, "--topic", topics.input, config={"kafka": kafka, "limits": {"queue": 200}}
    )
    assert await forwarder.wait() == 0, forwarder.log

    records = list(await topics.records(topics.input, 3000))
    read_back = [Parser().parse(record.value(), 0.0)[0][0] for record in records]
    assert [record.key().decode() for record in records] == [tick.symbol for tick in read_back]
    assert by_symbol(
        {"symbol": each.symbol, "time": each.time, "price": each.price} for each in read_back
    ) == by_symbol(ticks)
    # The tests' own producer uses Java's murmur2.
    topics.send(ticks[:4])
    assert (
        len({(record.key(), record.partition()) for record in await topics.records(topics.input, 3004)}) == 4
    )


async def test_an_outage_fills_the_queue_and_what_is_lost_is_counted(topics, feed, start_worker):
    ticks = walk(30)
    forwarder = await InProcessForwarder(config(topics, {"url": feed.url}, limits={"queue": 20})).ready()
    with topics.cluster.nodes[0].frozen():
        await feed.send(*ticks)
        scrape = await forwarder.reaches("sink_failed_total", 10)
        assert (scrape("sink_queued"), scrape("sink_published_total")) == (20, 0)
    await forwarder.stop()
    await start_worker(topics.config())
    assert await topics.estimates(20) == by_symbol(expected_messages(ticks[:20]))


async def test_a_stranded_client_is_replaced_and_its_ticks_are_sent(
    topics, feed, strand, start_worker, caplog
):
    ticks = walk(30, ids=True)
    forwarder = await InProcessForwarder(config(topics, {"url": feed.url})).ready()
    await feed.send(*ticks[:10])
    await forwarder.reaches("sink_published_total", 10)
    with topics.cluster.nodes[0].frozen():
        await feed.send(*ticks[10:20])
        await forwarder.reaches("sink_queued", 10)
        strand()
        await until(lambda: "so it is replaced" in caplog.text)
        await feed.send(*ticks[20:])
        await forwarder.reaches("sink_queued", 20)
    await forwarder.stop()
    assert forwarder.daemon.metrics.sinks[0].published == 30
    # What the first client had in flight may be written twice, and the worker knows those by their ids.
    await start_worker(topics.config())
    assert await topics.estimates(30) == by_symbol(expected_messages(ticks))


async def test_a_message_larger_than_every_buffer_loses_no_tick_nor_does_a_reload(topics, mosquitto):
    ticks = walk(3000, ("A", "B"))
    source = {"url": mosquitto.url("ticks/#"), "qos": 1, "persistent": True, "client_id": "forwarder"}
    settings = config(topics, source, limits={"queue": 200})
    settings["kafka"]["client"] = {"queue.buffering.max.messages": 50}
    forwarder = await InProcessForwarder(settings).ready()
    async with mqtt_peer(mosquitto) as peer:
        with topics.cluster.nodes[0].frozen():
            await peer.publish(ticks[:2000], qos=1)
            await forwarder.reaches("sink_queued", 100)
            assert await forwarder.reload(source=[source | {"keepalive": 20}]) is None
        await peer.publish(ticks[2000:], qos=1)
        scrape = await forwarder.reaches("sink_published_total", 3000)
    await forwarder.stop()
    assert scrape("sink_failed_total") == scrape("sink_superseded_total") == scrape("sink_queued") == 0
    records = await topics.records(topics.input, 3000)
    assert [json.loads(record.value())["price"] for record in records] == [tick["price"] for tick in ticks]


async def test_a_persistent_mqtt_tick_is_acknowledged_only_once_kafka_has_it(topics, mosquitto, tmp_path):
    ticks = walk(10)
    source = {"url": mosquitto.url("ticks/#"), "qos": 1, "persistent": True, "client_id": "forwarder"}
    topics.configure(topics.input, {"max.message.bytes": "10"})
    refused = await ForwarderProcess(tmp_path / "refused").start(config=config(topics, source))
    await refused.ready()
    async with mqtt_peer(mosquitto) as peer:
        await peer.publish(*ticks, qos=1)
    assert await refused.wait() == 1
    assert "too large" in refused.log

    topics.configure(topics.input, {"max.message.bytes": "1000000"})
    second = await ForwarderProcess(tmp_path / "second").start(config=config(topics, source))
    records = await topics.records(topics.input, 10)
    assert await second.stop(signal.SIGTERM) == 0
    assert [json.loads(record.value())["price"] for record in records] == [tick["price"] for tick in ticks]


async def test_a_missing_topic_is_named_and_not_made(topics, feed):
    forwarder = InProcessForwarder(
        config(topics, {"url": feed.url}, kafka={"brokers": topics.cluster.address, "topic": "typo"})
    )
    with pytest.raises(ConfigError, match="no topic typo"):
        await forwarder.wait()
    assert "typo" not in topics.names()
