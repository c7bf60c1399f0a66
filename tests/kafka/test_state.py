"""What is kept in the changelog, and what happens to state that is old or does not fit."""

import base64
import json
import shutil
import struct
import zlib
from pathlib import Path

import pytest
from confluent_kafka.admin import ConfigResource

from streamfilter import Filter, load_model
from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.pipeline.saved_state import SavedState, decode_state, encode_state
from tests.daemons import until
from tests.kafka.topics import NO_TIMED_COMMIT, by_symbol
from tests.peers import expected_messages, walk

pytestmark = pytest.mark.kafka

VERSION_1 = Path(__file__).parent / "state_v1"
UNUSED = encode_state(SavedState(filter=Filter().to_bytes()))


def seed_changelog(topics, states):
    """As the engine writes it. These keys are a stored format: a worker must always find them."""
    topics.write(states.items(), topics.changelog, headers={"__column_family__": "default"})


async def test_state_is_saved_once_a_commit_and_damage_is_set_aside(topics, start_worker):
    ticks, damaged = walk(100, ("A", "B")), UNUSED[:-1]
    seed_changelog(topics, {"track|B": damaged})
    topics.send(ticks)
    worker = await start_worker(topics.config(state=NO_TIMED_COMMIT))
    await topics.records(topics.output, 100, "read_uncommitted")
    scrape = await worker.scrape()
    assert (scrape("state_damaged_total"), scrape("sink_queued"), scrape("sink_published_total")) == (
        1,
        100,
        0,
    )
    assert (topics.committed(), topics.read(topics.output)) == (0, [])
    await worker.stop()

    assert await topics.estimates(100) == by_symbol(expected_messages(ticks))
    written = [(record.key(), record.value()) for record in (await topics.records(topics.changelog, 5))[1:]]
    assert sorted(key for key, _ in written) == [
        b"damaged|B",
        b"settings|partition 0",
        b"track|A",
        b"track|B",
    ]
    assert dict(written)[b"damaged|B"] == damaged
    assert decode_state("A", dict(written)[b"track|A"]).seq == 50


def from_a_later_release():
    body = struct.pack("<H", 999) + UNUSED[6:]
    return struct.pack("<I", zlib.crc32(body)) + body


@pytest.mark.parametrize(
    ("key", "saved", "settings", "error", "message"),
    [
        (
            "track|B",
            from_a_later_release(),
            {},
            NewerFormatError,
            r"state of B: upgrade\. Nothing was changed",
        ),
        (
            "track|B",
            UNUSED,
            {"half_life": 5.0},
            CheckpointError,
            "half_life.*Nothing was changed.*another group",
        ),
        # Here both symbols are new, and only the partition's own record tells of the change.
        ("settings|partition 0", UNUSED, {"half_life": 5.0}, CheckpointError, "half_life.*another group"),
    ],
    ids=["newer", "other settings", "other settings and symbols"],
)
async def test_state_that_does_not_fit_is_refused(topics, run_worker, key, saved, settings, error, message):
    seed_changelog(topics, {key: saved})
    topics.send(walk(2, ("A", "B")))
    with pytest.raises(error, match=message):
        await run_worker(topics.config(state=NO_TIMED_COMMIT, filter=settings))
    assert (topics.committed(), topics.length(topics.changelog)) == (0, 1)


@pytest.mark.parametrize("local_copy", [False, True])
async def test_state_of_version_1_carries_on(new_topics, start_worker, tmp_path, local_copy):
    """The fixture is what the first release's worker stored after the first 600 of these ticks."""
    ticks = [
        tick | {"time": round(tick["time"], 3), "price": round(tick["price"], 4)}
        for tick in walk(700, ("A/B", "MODELLED"), ids=True)
    ]
    topics = new_topics(name="v1")
    topics.send(ticks[:600])
    topics.set_offset(600)
    stored = {}
    for record in map(json.loads, (VERSION_1 / "changelog.jsonl").read_text().splitlines()):
        stored[record["key"]] = value = base64.b64decode(record["value"])
        topics.write([(record["key"], value)], topics.changelog, headers=record["headers"])
    if local_copy:
        shutil.unpack_archive(VERSION_1 / "directory.tar.gz", tmp_path, filter="data")
    model = VERSION_1 / "model.toml"
    config = topics.config(state={"directory": tmp_path}, filter={"models": {"MODELLED": model}})
    worker = await start_worker(config)
    topics.send(ticks[596:])

    resumed = await topics.estimates(100)
    unbroken = by_symbol(expected_messages(ticks, {"MODELLED": load_model(model)})[600:])
    assert (await worker.scrape())("ticks_dropped_total", reason="duplicate") == 4
    for messages in resumed.values():
        assert [(each["seq"], each["status"]) for each in messages] == [(301 + n, "ok") for n in range(50)]

    # A model's numbers are fixed, so they equal those of an unbroken run.
    for got, wanted in zip(resumed["MODELLED"], unbroken["MODELLED"], strict=True):
        assert abs(got["price"] - wanted["price"]) < 1e-6 * wanted["price_sd"]
    # The default filter has changed since. It must go on as the library does from the same bytes.
    tracker = Filter.from_bytes(decode_state("A/B", stored["track|A/B"]).filter)
    prices = [tracker.update(tick["time"], tick["price"]).price for tick in by_symbol(ticks[600:])["A/B"]]
    assert [each["price"] for each in resumed["A/B"]] == prices


async def test_a_worker_recovers_from_a_compacted_changelog(new_topics, start_worker):
    topics, ticks = new_topics(changelog=False), walk(400, ("A", "B", "C", "D"))
    first = await start_worker(topics.config(state={"interval": 0.1}))
    await first.ready()
    changelog = ConfigResource("topic", topics.changelog)
    assert (
        topics.cluster.admin.describe_configs([changelog])[changelog].result()["cleanup.policy"].value
        == "compact"
    )
    topics.configure(topics.changelog, {"segment.ms": "100", "min.cleanable.dirty.ratio": "0.01"})
    # D falls silent after the first commit, so its only state is among the oldest records.
    early = ticks[:40] + [tick for tick in ticks[40:300] if tick["symbol"] != "D"]
    for start in range(0, len(early), 40):
        topics.send(early[start : start + 40])
        await topics.estimates(min(start + 40, len(early)))
    await first.stop()

    async def is_compacted():
        topics.stop_reading()
        keys = await until(
            lambda: [record.key() for record in topics.read(topics.changelog)], "the changelog"
        )
        return keys.count(b"track|A") <= 3

    assert topics.length(topics.changelog) >= 6 * 3
    await until(is_compacted, "compaction")
    topics.send(ticks[300:])
    await start_worker(topics.config())
    assert await topics.estimates(len(early) + 100) == by_symbol(expected_messages(early + ticks[300:]))
