"""What is kept in the changelog, and what happens to state that does not fit."""

import asyncio
import struct
import zlib

import pytest

from streamfilter import Filter
from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.pipeline.admission import Admission
from streamfilter.pipeline.symbol_state import SymbolState
from tests.daemons import until
from tests.kafka.cluster import SHORT_SESSION, by_symbol
from tests.peers import expected_messages, walk


def saved(ticks):
    tracker = Filter()
    for tick in ticks:
        tracker.update(tick["time"], tick["price"])
    return SymbolState("", tracker, Admission()).to_bytes()


def seed_changelog(topics, states):
    """As the engine writes it. These keys are a stored format: a worker must always find them."""
    topics.write(states.items(), topics.changelog, headers={"__column_family__": "default"})


async def test_state_is_saved_once_a_commit_and_damage_is_set_aside(topics, start_worker):
    ticks = walk(200, ("A", "B"))
    own = by_symbol(ticks)
    damaged = saved(own["B"][:50])[:-1]
    seed_changelog(topics, {"track|A": saved(own["A"][:50]), "track|B": damaged})
    topics.send(ticks[100:])
    worker = await start_worker(topics.config(state={"interval": 3600}))
    assert await topics.estimates(100) == {
        "A": expected_messages(own["A"])[50:],
        "B": expected_messages(own["B"][50:]),
    }
    assert (await worker.scrape())("state_damaged_total") == 1
    assert topics.committed() == 0
    await worker.stop()

    assert topics.committed() == 100
    await until(lambda: len(topics.read(topics.changelog)) >= 6, "the changelog")
    written = [(record.key(), record.value()) for record in topics.read(topics.changelog)[2:]]
    assert sorted(key for key, _ in written) == [
        b"damaged|B",
        b"settings|partition 0",
        b"track|A",
        b"track|B",
    ]
    assert dict(written)[b"damaged|B"] == damaged
    assert SymbolState.from_bytes("A", dict(written)[b"track|A"]).filter.count == 100


async def test_state_that_does_not_fit_is_refused_and_nothing_is_committed(new_topics, run_worker):
    async def refused(states, error, message, **tables):
        topics = new_topics()
        seed_changelog(topics, states)
        topics.send(walk(2, ("A", "B")))
        with pytest.raises(error, match=message):
            await run_worker(topics.config(SHORT_SESSION, state={"interval": 3600}, **tables))
        assert (topics.committed(), topics.length(topics.changelog)) == (0, 1)

    body = struct.pack("<H", 999) + saved([])[6:]
    newer = struct.pack("<I", zlib.crc32(body)) + body
    changed = r"half_life.*Nothing was changed.*another group"
    # Together, since each spends its time waiting for the group.
    await asyncio.gather(
        refused({"track|B": newer}, NewerFormatError, r"state of B: upgrade\. Nothing was changed"),
        refused({"track|B": saved([])}, CheckpointError, changed, filter={"half_life": 5.0}),
        # Here both symbols are new, and only the partition's own record tells of the change.
        refused({"settings|partition 0": saved([])}, CheckpointError, changed, filter={"half_life": 5.0}),
    )
