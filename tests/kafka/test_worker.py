"""One worker: what it reads, writes, counts and shows."""

import itertools
import json
import threading
import time
from contextlib import suppress

import pytest
import quixstreams.kafka.consumer
import quixstreams.kafka.producer
import quixstreams.models.topics.admin
from confluent_kafka import KafkaError, KafkaException
from quixstreams.exceptions import PartitionAssignmentError

import streamfilter.kafka.client
from streamfilter.errors import ConfigError
from tests.daemons import PATIENCE, until
from tests.kafka.apache import PASSWORD
from tests.kafka.raw_record import write_with_header
from tests.kafka.topics import NO_TIMED_COMMIT, by_symbol
from tests.peers import expected_messages, viewer, walk

pytestmark = pytest.mark.kafka


@pytest.fixture
def clients(monkeypatch):
    """The kind and the properties of each librdkafka client that the engine makes."""
    made = []

    def watch(module, name):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda given: made.append((name, dict(given))) or real(given))

    watch(quixstreams.kafka.consumer, "ConfluentConsumer")
    watch(quixstreams.kafka.producer, "ConfluentProducer")
    watch(quixstreams.models.topics.admin, "AdminClient")
    watch(streamfilter.kafka.client, "AdminClient")
    return made


async def test_ticks_become_estimates_and_metrics_with_telemetry_off(new_topics, start_worker, clients):
    topics, ticks = new_topics(partitions=2, changelog=False), walk(90, ("BTC/USD", "<b>|é", "A"))
    worker = await start_worker(topics.config(kafka={"client": {"client": {"id": "mine"}}}))
    await worker.ready()
    async with viewer(worker, "?symbol=A") as take:
        await worker.reaches("stream_clients", 1)
        topics.send(ticks)
        expected = by_symbol(expected_messages(ticks))
        assert await take(30) == expected["A"]
    assert await topics.estimates(90) == expected

    await worker.reaches("sink_published_total", 90, sink=f"kafka:{topics.output}")
    scrape = await worker.reaches("checkpoints_total", 1)
    scrape.assert_balanced()
    assert scrape("latency_seconds_count") == scrape("ticks_received_total") == 90
    assert scrape("symbol_price", symbol="BTC/USD") == expected["BTC/USD"][-1]["price"]
    assert {row["symbol"] for row in (await worker.status())["symbols"]} == set(expected)

    assert {kind for kind, _ in clients} == {"ConfluentConsumer", "ConfluentProducer", "AdminClient"}
    for _, properties in clients:
        assert properties["enable.metrics.push"] is False
        assert properties["bootstrap.servers"] == topics.cluster.address
        assert properties["client.id"] == "mine"

    assert await worker.reload(filter={"level": 0.5}) == "a change of filter.level needs a restart"
    assert await worker.reload(filter={}, http={"listen": "127.0.0.1:0", "token": "sesame"}) is None
    assert (await worker.get("/metrics")).code == 401


async def test_tls_with_a_scram_login_and_the_rights_in_the_guide(new_topics, worker_process):
    topics, ticks = new_topics(changelog=False), walk(60, ("A", "B"))
    topics.send(ticks)
    allow = topics.cluster.allow
    allow("topic", topics.input, "describe_configs", "read")
    allow("topic", topics.output, "describe_configs", "write")
    allow("topic", topics.changelog, "describe_configs", "create", "read", "write")
    allow("group", topics.group, "read")

    async def start(**changes):
        kafka = {"brokers": topics.cluster.secure_address, "client": topics.cluster.login | changes}
        return await worker_process(config=topics.config(kafka=kafka))

    wrong_password = await start(**{"sasl.password": "not-" + PASSWORD})
    await until(lambda: "Authentication failed" in wrong_password.log, "a refused login")
    assert (await wrong_password.get("/readyz")).code == 503
    assert await wrong_password.stop() == 0

    # The rights that were enough before workers used transactions.
    refused = await start()
    assert await refused.wait() == 1
    assert "Transactional Id authorization failed" in refused.log

    allow("transactional_id", f"{topics.group}-", "write", pattern="prefixed")
    worker = await start()
    assert await topics.estimates(60) == by_symbol(expected_messages(ticks))
    assert await worker.stop() == 0
    assert PASSWORD not in wrong_password.log + refused.log + worker.log


async def test_a_failure_is_named_though_partitions_come_while_closing(topics, run_worker, monkeypatch):
    def fail_once_assigned(_):
        deadline = time.monotonic() + PATIENCE
        while not any(member.assignment.topic_partitions for member in topics.describe_group().members):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        time.sleep(0.5)  # For the broker's answer to reach the worker's queue.
        raise KafkaException("the first failure")

    topics.set_offset(0)  # A group can be described only once it exists.
    monkeypatch.setattr(quixstreams.kafka.producer.Producer, "begin_transaction", fail_once_assigned)
    with pytest.raises(OSError, match="the first failure"):
        await run_worker(topics.config())


async def test_a_failure_in_a_rebalance_is_named_though_the_client_loses_it(topics, run_worker, monkeypatch):
    def fail(*_):
        raise KafkaException("the first failure")

    def losing(poll):
        def lose(*arguments, **options):
            with suppress(PartitionAssignmentError):
                return poll(*arguments, **options)

        return lose

    consumer = quixstreams.kafka.consumer.BaseConsumer
    monkeypatch.setattr("streamfilter.kafka.engine.EndOffsets", fail)
    monkeypatch.setattr(consumer, "poll", losing(consumer.poll))
    with pytest.raises(OSError, match="the first failure"):
        await run_worker(topics.config(state=NO_TIMED_COMMIT))


async def test_a_failure_is_named_though_closing_blocks(topics, run_worker, monkeypatch):
    def fail(_):
        raise KafkaException("the first failure")

    released, close = threading.Event(), quixstreams.kafka.consumer.BaseConsumer.close
    monkeypatch.setattr(quixstreams.kafka.producer.Producer, "begin_transaction", fail)
    monkeypatch.setattr(
        quixstreams.kafka.consumer.BaseConsumer, "close", lambda own: released.wait(PATIENCE) and close(own)
    )
    monkeypatch.setattr("streamfilter.kafka.worker._GRACE_SECONDS", 0.2)
    with pytest.raises(OSError, match="the first failure"):
        await run_worker(topics.config(limits={"flush": 0}))
    released.set()


@pytest.mark.parametrize("blocks", [False, True])
async def test_a_failure_to_leave_is_only_logged(topics, start_worker, monkeypatch, caplog, blocks):
    released = threading.Event()

    def close_and_fail(own, close=quixstreams.kafka.consumer.BaseConsumer.close):
        released.wait(PATIENCE * blocks)
        close(own)
        raise KafkaException("no answer")

    topics.send(walk(5))
    worker = await start_worker(topics.config(state=NO_TIMED_COMMIT, limits={"flush": 5}))
    await worker.reaches("ticks_filtered_total", 5)
    monkeypatch.setattr(quixstreams.kafka.consumer.BaseConsumer, "close", close_and_fail)
    await worker.stop()
    released.set()
    await topics.commits(5)
    assert "leaving the group failed: no answer" in caplog.text


async def test_bad_records_are_counted_and_the_rest_flow(topics, start_worker):
    worker = await start_worker(topics.config(limits={"message_bytes": 1000}))
    good, other = walk(4, ("BTC/USD",), ids=True), {"symbol": "USD", "time": 1.7e9, "price": 1.0}
    bad = {
        "bad_symbol": [
            (None, json.dumps(good[0])),
            ("", json.dumps(good[0])),
            (b"\xff", json.dumps(good[0])),
            ("BTC/USD", json.dumps(other)),
            ("a\nb", '{"price": 1.0}'),
            ("x" * 129, '{"price": 1.0}'),
        ],
        "not_json": [("A", None), ("A", b"\xff"), ("A", "{")],
        "too_deep": [("A", "[" * 200 + "]" * 200)],
        "too_large": [("A", " " * 1001)],
        "not_a_tick": [("A", "{}")],
        "bad_price": [("A", '{"price": "x"}'), ("A", '{"price": 1e60}')],
        "duplicate": [("BTC/USD", json.dumps(good[0]))],
    }
    topics.send(good[:1])
    for records in bad.values():
        topics.write(records)
    topics.send(good[:1], timestamp=-1)
    write_with_header(topics.cluster.nodes[0], topics.input, b"A", b'{"price": 1.0}', header_name=b"\xff")
    topics.send(good[1:2], headers=[("trace", None), ("content-type", b"text/plain")])
    unnamed = {key: value for key, value in good[3].items() if key != "symbol"}
    topics.write([("BTC/USD", json.dumps([good[2], other, unnamed]))])

    assert await topics.estimates(4) == by_symbol(expected_messages(good))
    assert not any(record.headers() for record in topics.read(topics.output))
    scrape = await worker.reaches("sink_published_total", 4)
    scrape.assert_balanced()
    counts = {reason: len(records) for reason, records in bad.items()} | {"bad_time": 1}
    counts["bad_symbol"] += 1
    counts["not_a_tick"] += 1
    assert {reason: scrape("ticks_dropped_total", reason=reason) for reason in counts} == counts


async def test_a_flood_of_symbols_is_committed_early_and_none_is_refused(topics, start_worker):
    ticks = walk(100, tuple(f"S{number}" for number in range(50)))
    topics.write((tick["symbol"], json.dumps({"t": tick["time"], "p": [tick["price"]]})) for tick in ticks)
    fields = {"time": "t", "price": "p.0"}
    worker = await start_worker(
        topics.config(kafka={"fields": fields}, state=NO_TIMED_COMMIT, limits={"symbols": 20})
    )
    assert await topics.estimates(100) == by_symbol(expected_messages(ticks))
    await worker.reaches("backlog_seconds", 0.001)
    scrape = await worker.reaches("checkpoints_total", 5)
    assert scrape("symbols") == 20


@pytest.mark.parametrize("key", ["input", "output"])
async def test_a_missing_topic_is_named_and_not_made(topics, run_worker, key):
    with pytest.raises(ConfigError, match="no topic typo"):
        await run_worker(topics.config(kafka={key: "typo"}))
    assert "typo" not in topics.names()


async def test_a_topic_that_shows_a_moment_late_is_waited_for(topics, start_worker, monkeypatch):
    real, answers = streamfilter.kafka.client.AdminClient.list_topics, itertools.count()

    def lagging(admin, *arguments, **options):
        cluster = real(admin, *arguments, **options)
        if next(answers) < 3:
            del cluster.topics[topics.input]
        return cluster

    monkeypatch.setattr(streamfilter.kafka.client.AdminClient, "list_topics", lagging)
    worker = await start_worker(topics.config())
    await worker.ready()
    assert next(answers) > 3


async def test_a_client_that_knows_only_a_former_leader_is_replaced(topics, start_worker, monkeypatch):
    real, asked = streamfilter.kafka.client.AdminClient.list_offsets, []

    def stale_in_the_first_client(admin, *arguments, **options):
        asked.append(admin)
        if admin is asked[0]:
            raise KafkaException(KafkaError(KafkaError.FENCED_LEADER_EPOCH))
        return real(admin, *arguments, **options)

    monkeypatch.setattr(streamfilter.kafka.client.AdminClient, "list_offsets", stale_in_the_first_client)
    topics.send(ticks := walk(5))
    await (await start_worker(topics.config())).ready()
    assert await topics.estimates(5) == by_symbol(expected_messages(ticks))


async def test_an_input_that_gained_partitions_is_refused(new_topics, run_worker):
    topics = new_topics(partitions=3, changelog=False)
    topics.create(topics.changelog, partitions=2)
    with pytest.raises(ConfigError, match="gained partitions"):
        await run_worker(topics.config())


async def test_an_unknown_property_is_named(topics, run_worker):
    with pytest.raises(ConfigError, match=r"kafka\.client: .*sasl\.pasword") as caught:
        await run_worker(topics.config(kafka={"client": {"sasl.pasword": "sesame"}}))
    assert "sesame" not in str(caught.value)
