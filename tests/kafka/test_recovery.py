"""Workers that die, stall or lose their broker, and the output that must not show it."""

import json
import signal
import threading

import pytest

from streamfilter.kafka.filters import Filters
from tests.daemons import PATIENCE, until
from tests.kafka.cluster import SHORT_SESSION, by_symbol
from tests.peers import expected_messages, walk

SYMBOLS = tuple(f"S{number}" for number in range(12))
NO_TIMED_COMMIT = {"interval": 3600}


async def filtered(worker):
    return (await worker.scrape())("ticks_filtered_total")


async def test_a_worker_killed_in_mid_stream_leaves_the_output_of_a_single_process(
    new_topics, worker_process
):
    topics, ticks = new_topics(partitions=4), walk(480, SYMBOLS)
    # The victim commits only when its partitions are taken. So it is sure to die with work uncommitted.
    victim = await worker_process(config=topics.config(state=NO_TIMED_COMMIT))
    topics.send(ticks[:240])
    await topics.estimates(240)
    survivor = await worker_process(config=topics.config())
    await survivor.ready()
    await victim.ready()
    assert topics.committed() == 240

    topics.send(ticks[240:360])
    await topics.estimates(360)
    uncommitted = await filtered(victim) - 240
    assert 0 < uncommitted < 120
    for start in range(360, 480, 20):
        topics.send(ticks[start : start + 20])
        if start == 400:
            assert await victim.stop(signal.SIGKILL) == -signal.SIGKILL

    assert await topics.estimates(480) == by_symbol(expected_messages(ticks))
    assert len(topics.read(topics.output)) >= 480 + uncommitted
    # It has its own directory and read none of the first half, so those filters came from the changelog.
    assert await filtered(survivor) == 240
    assert await survivor.stop() == 0
    assert topics.committed() == 480
    assert "error" not in survivor.log


async def test_a_worker_that_stalled_and_was_replaced_saves_nothing(topics, start_worker, monkeypatch):
    stalled, resume, flush = threading.Event(), threading.Event(), Filters.flush

    def stall_the_first_commit(filters):
        if not stalled.is_set():
            stalled.set()
            resume.wait(PATIENCE)
        flush(filters)

    monkeypatch.setattr(Filters, "flush", stall_the_first_commit)
    ticks = walk(20)
    topics.send(ticks[:10])
    replaced = await start_worker(topics.config(SHORT_SESSION | {"max.poll.interval.ms": 2500}))
    await until(stalled.is_set, "a commit")
    await until(topics.group_is_empty, "the group to drop the worker")
    topics.send(ticks[10:])
    await start_worker(topics.config(SHORT_SESSION))
    await topics.commits(20)
    saved = topics.length(topics.changelog)

    resume.set()
    with pytest.raises(OSError, match="took no commit"):
        await replaced.wait()
    assert (topics.committed(), topics.length(topics.changelog)) == (20, saved)
    assert replaced.daemon.metrics.checkpoint_failures >= 1
    assert await topics.estimates(20) == by_symbol(expected_messages(ticks))


async def test_an_outage_replays_the_same_bits_whatever_the_clock(tansu, topics, start_worker, monkeypatch):
    worker = await start_worker(topics.config(SHORT_SESSION, state=NO_TIMED_COMMIT, limits={"flush": 0}))
    ticks = [tick | {"time": round(tick["time"], 3)} for tick in walk(20)]
    for tick in ticks:
        topics.write([("A", json.dumps({"price": tick["price"]}))], timestamp=round(tick["time"] * 1000))
    # An hour ahead of its record, though years behind the clock.
    wild = ticks[-1] | {"time": ticks[-1]["time"] + 3600}
    topics.send([wild], timestamp=round(ticks[-1]["time"] * 1000))
    await worker.reaches("ticks_dropped_total", 1, reason="future")
    await worker.ready()

    # The session ends with nothing committed, so the filter in memory is ahead of the store.
    tansu.freeze()
    await worker.ready(False)
    assert "partitions away" in (await worker.get("/readyz")).text
    assert (await worker.get("/healthz")).code == 200
    tansu.thaw()

    await worker.reaches("ticks_dropped_total", 2, reason="future")
    await until(lambda: len(topics.read(topics.output)) >= 40, "the repeats")
    assert await topics.estimates(20) == by_symbol(expected_messages(ticks))

    # Nor does an outage hold up a stop.
    monkeypatch.setattr("streamfilter.kafka.worker._GRACE_SECONDS", 0.2)
    tansu.freeze()
    with pytest.raises(OSError, match="no last commit"):
        await worker.stop()
    tansu.thaw()
    await until(lambda: all(thread.name != "engine" for thread in threading.enumerate()), "the engine's end")
