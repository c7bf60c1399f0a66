"""Workers and brokers that come, go, die or stall. The output must always be that of a single process."""

import asyncio
import json
import signal
import threading
from collections import defaultdict

import pytest
from confluent_kafka import Producer

from examples.repeats import Repeats
from tests.daemons import PATIENCE, until
from tests.kafka.apache import Cluster
from tests.kafka.topics import NO_TIMED_COMMIT, Topics, by_symbol
from tests.peers import expected_messages, walk
from tests.pipeline.feeding import tape_of_venues

pytestmark = pytest.mark.kafka

SYMBOLS = tuple(f"S{number}" for number in range(12))


async def filtered(worker):
    return (await worker.scrape())("ticks_filtered_total")


class Stream:
    """Sends ticks without a pause for the length of an `async with` block."""

    def __init__(self, topics):
        self.sent = []
        self._topics, self._ending = topics, False

    async def flows_through(self, worker):
        """Wait until all that has been sent, and some more, has been committed."""
        topics, count = self._topics, len(self.sent) + len(SYMBOLS)
        await until(lambda: worker.assert_running() or len(topics.read(topics.output)) >= count, "a commit")

    async def assert_output_is_a_single_processes(self):
        assert await self._topics.estimates(len(self.sent)) == by_symbol(expected_messages(self.sent))

    async def _send(self):
        ticks = walk(50_000, SYMBOLS)
        while not self._ending:
            batch = ticks[len(self.sent) : len(self.sent) + len(SYMBOLS)]
            await asyncio.to_thread(self._topics.send, batch)
            self.sent += batch
            await asyncio.sleep(0.1)

    async def __aenter__(self):
        self._sending = asyncio.create_task(self._send())
        return self

    async def __aexit__(self, *_):
        self._ending = True
        await self._sending


async def test_workers_join_and_leave_in_mid_stream(new_topics, start_worker):
    topics = new_topics(partitions=4)
    async with Stream(topics) as stream:
        workers = []
        for _ in range(3):
            workers.append(await start_worker(topics.config()))
            await workers[-1].reaches("sink_published_total", 1)
        for worker in workers[:2]:
            await worker.stop()
            await stream.flows_through(workers[-1])
    await stream.assert_output_is_a_single_processes()
    # No tick was filtered twice, so each handover came with a commit.
    assert sum(worker.daemon.metrics.filtered for worker in workers) == len(stream.sent)


async def test_a_worker_is_killed_with_work_uncommitted(new_topics, worker_process):
    topics = new_topics(partitions=4)
    ticks = [
        tick
        for turn in zip(*(tape_of_venues(40, symbol) for symbol in SYMBOLS), strict=True)
        for tick in turn
    ]
    # The victim commits only when its partitions are taken, or after 20 s.
    victim = await worker_process(config=topics.config(state={"interval": 20}))
    topics.send(ticks[:240])
    await victim.ready()
    await victim.reaches("ticks_filtered_total", 240)
    survivor = await worker_process(config=topics.config())
    await survivor.ready()
    await victim.ready()
    await topics.commits(240)

    topics.send(ticks[240:360])
    await topics.records(topics.output, 360, "read_uncommitted")
    uncommitted = (await victim.scrape())("sink_queued")
    assert 0 < uncommitted < 120
    assert await victim.stop(signal.SIGKILL) == -signal.SIGKILL
    topics.send(ticks[360:])

    assert await topics.estimates(480) == by_symbol(expected_messages(ticks))
    # A consumer that does not wait for commits gets repeats, with the same bytes.
    hasty = await topics.records(topics.output, 480 + uncommitted, "read_uncommitted")
    assert {record.value() for record in hasty} == {record.value() for record in topics.read(topics.output)}
    repeats, messages = defaultdict(Repeats), [json.loads(record.value()) for record in hasty]
    kept = [each for each in messages if not repeats[each["symbol"]].is_repeat(each)]
    assert by_symbol(kept) == by_symbol(expected_messages(ticks))
    # It has its own directory and read none of the first half, so those filters came from the changelog.
    assert await filtered(survivor) == 240
    assert await survivor.stop() == 0
    await topics.commits(480)
    assert "error" not in survivor.log


async def test_a_worker_that_froze_and_was_replaced_commits_nothing(topics, worker_process, start_worker):
    ticks = walk(30)
    # Its transaction outlasts its session, so only its loss of membership stands in the way of a commit.
    frozen = await worker_process(config=topics.config(state={"interval": 30}))
    await frozen.ready()
    topics.send(ticks[:10])
    await topics.records(topics.output, 10, "read_uncommitted")
    frozen.process.send_signal(signal.SIGSTOP)
    assert topics.committed() == 0
    topics.send(ticks[10:20])
    successor = await start_worker(topics.config())
    await successor.reaches("sink_published_total", 20)

    frozen.process.send_signal(signal.SIGCONT)
    await until(lambda: "a transaction of 1" in frozen.log, "the old worker to give up its transaction")
    await frozen.stop()
    await successor.stop()
    topics.send(ticks[20:])
    await start_worker(topics.config())
    assert await topics.estimates(30) == by_symbol(expected_messages(ticks))


async def test_recovery_waits_for_a_transaction_that_hides_later_states(topics, start_worker):
    ticks = walk(20)
    topics.send(ticks[:10])
    first = await start_worker(topics.config(state=NO_TIMED_COMMIT))
    await first.reaches("ticks_filtered_total", 10)
    # A replaced worker's last write, which the first worker's state then follows.
    replaced = Producer(topics.client | {"transactional.id": f"{topics.group}-replaced"})
    replaced.init_transactions(PATIENCE)
    replaced.begin_transaction()
    replaced.produce(
        topics.changelog, b"never committed", b"track|A", headers={"__column_family__": "default"}
    )
    replaced.flush(PATIENCE)
    await first.stop()

    topics.send(ticks[10:])
    second = await start_worker(topics.config())

    async def is_waiting():
        return "another worker's transaction" in (await second.get("/readyz")).text

    await until(is_waiting, "the second worker to wait")
    replaced.abort_transaction(PATIENCE)
    assert await topics.estimates(20) == by_symbol(expected_messages(ticks))
    assert (await second.scrape())("state_damaged_total") == 0


async def test_one_of_three_brokers_is_killed_in_mid_stream(start_worker, tmp_path):
    with Cluster(tmp_path, size=3) as cluster, Topics(cluster, partitions=6, changelog=False) as topics:
        worker = await start_worker(topics.config())
        async with Stream(topics) as stream:
            await stream.flows_through(worker)
            # It leads a third of each topic's partitions too.
            cluster.nodes[topics.describe_group().coordinator.id].kill()
            await stream.flows_through(worker)
            # A rebalance follows the change of leaders. The states are whole on the two brokers left.
            newcomer = await start_worker(topics.config())
            await newcomer.reaches("sink_published_total", 1)
            await stream.flows_through(worker)
            await worker.stop()
            await stream.flows_through(newcomer)
        await stream.assert_output_is_a_single_processes()
        await newcomer.stop()


async def test_an_outage_replays_the_same_bits_whatever_the_clock(topics, start_worker, monkeypatch):
    broker = topics.cluster.nodes[0]
    worker = await start_worker(topics.config(state=NO_TIMED_COMMIT, limits={"flush": 0}))
    ticks = [tick | {"time": round(tick["time"], 3)} for tick in walk(20)]
    for tick in ticks:
        topics.write([("A", json.dumps({"price": tick["price"]}))], timestamp=round(tick["time"] * 1000))
    # An hour ahead of its record, though years behind the clock.
    wild = ticks[-1] | {"time": ticks[-1]["time"] + 3600}
    topics.send([wild], timestamp=round(ticks[-1]["time"] * 1000))
    await worker.reaches("ticks_dropped_total", 1, reason="future")
    await topics.records(topics.output, 20, "read_uncommitted")
    await worker.ready()

    # The session ends with nothing committed, so the filter in memory is ahead of the store.
    with broker.frozen():
        scrape = await worker.reaches("sink_failed_total", 20)
        assert scrape("sink_published_total") == scrape("sink_superseded_total") == 0
        await worker.ready(False)
        assert (await worker.get("/healthz")).code == 200
    dropped = worker.daemon.metrics.sources[0].dropped
    await until(lambda: worker.assert_running() or dropped["future"] == 2, "the ticks to be read again")
    assert await topics.estimates(40, "read_uncommitted") == {"A": 2 * expected_messages(ticks)}

    # Nor does an outage hold up a stop.
    monkeypatch.setattr("streamfilter.kafka.worker._GRACE_SECONDS", 0.2)
    with broker.frozen(), pytest.raises(OSError, match="no last commit"):
        await worker.stop()
    await until(lambda: all(thread.name != "engine" for thread in threading.enumerate()), "the engine's end")
    assert await topics.estimates(20) == {"A": expected_messages(ticks)}


async def test_a_stranded_worker_exits_to_be_restarted(topics, start_worker, strand):
    worker = await (await start_worker(topics.config())).ready()
    strand()
    with pytest.raises(OSError, match="needs a restart"):
        await worker.wait()


async def test_an_estimate_that_the_broker_refuses_is_counted_and_not_committed(topics, start_worker):
    topics.configure(topics.output, {"max.message.bytes": "100"})
    topics.send(walk(1))
    worker = await start_worker(topics.config())
    with pytest.raises(OSError, match="too large"):
        await worker.wait()
    sink = worker.daemon.metrics.sinks[0]
    assert (sink.failed, sink.published, sink.superseded, topics.committed()) == (1, 0, 0, 0)
