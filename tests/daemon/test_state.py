"""Checkpoints, restarts, a failing disk, and the record."""

import asyncio
import json
import resource
import signal
import sqlite3
import subprocess
import zlib
from contextlib import closing

import pytest

from streamfilter.daemon.store import FILE_NAME
from streamfilter.errors import CheckpointError, ConfigError, NewerFormatError
from streamfilter.pipeline.saved_state import FORMAT
from tests.daemons import filtered_file
from tests.peers import expected_messages, viewer, walk

TICKS = walk(1200, ("A", "B"), ids=True)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def run(feed, start_daemon, folder):
    """Start a daemon on the folder, send ticks, stop it, and return the estimates and the last scrape."""

    async def once(ticks, **tables):
        daemon = await start_daemon(feed.url, **{"state": {"directory": folder}} | tables)
        async with viewer(daemon) as take:
            await feed.send(ticks)
            scrape = await daemon.reaches("ticks_received_total", len(ticks))
            estimates = await take(int(scrape("ticks_filtered_total")))
        await daemon.stop()
        return estimates, scrape

    return once


def sql(folder, statement, *values):
    with closing(sqlite3.connect(folder / FILE_NAME)) as database, database:
        return database.execute(statement, values).fetchall()


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


async def test_a_restart_after_sigterm_is_bit_for_bit_and_so_is_the_record(
    feed, daemon_process, folder, tmp_path
):
    record, output = tmp_path / "record.jsonl", []
    late, junk = TICKS[-1] | {"time": TICKS[-1]["time"] - 1, "id": 601}, TICKS[-1] | {"price": 0, "id": 602}
    # The second run begins with trades that the first has seen.
    for ticks in TICKS[:800], [*TICKS[790:], late, junk]:
        daemon = await daemon_process("--source", feed.url, "--state", folder, "--record", record)
        await feed.send(*ticks)
        await daemon.reaches("ticks_received_total", len(ticks))
        assert await daemon.stop() == 0
        output += daemon.output
    assert output == expected_messages([*TICKS, late])
    assert await filtered_file(record) == output


async def test_after_sigkill_amid_saving_it_resumes_warm_from_a_checkpoint(feed, daemon_process, run, folder):
    config = {"source": [{"url": feed.url}], "state": {"directory": folder, "interval": 0.001}}
    daemon = await daemon_process(config=config)
    await feed.send(TICKS[:1000])
    scrape = await daemon.reaches("ticks_filtered_total", 1000)
    await daemon.reaches("checkpoints_total", scrape("checkpoints_total") + 2)
    for tick in TICKS[1000:1100]:
        await feed.send(tick)
        await asyncio.sleep(0.001)
    await daemon.stop(signal.SIGKILL)
    estimates, scrape = await run(TICKS[900:])
    assert scrape("state_damaged_total") == 0
    assert 100 <= len(estimates) <= 200
    assert {estimate["status"] for estimate in estimates} == {"ok"}
    unbroken = expected_messages(TICKS)
    assert all(estimate in unbroken for estimate in estimates)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
async def test_with_no_space_filtering_goes_on_and_the_last_state_stands(feed, daemon_process, run, folder):
    def allow(size, process=0):
        resource.prlimit(process, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    await run(TICKS[:100])
    config = {
        "source": [{"url": feed.url}],
        "state": {"directory": folder, "interval": 0.02, "record": folder / "r"},
    }
    # The limit leaves room for the log, but not for a page of the database or a hundred recorded ticks.
    daemon = await daemon_process(config=config, stdout=subprocess.DEVNULL, preexec_fn=lambda: allow(4000))
    async with viewer(daemon) as take:
        await feed.send(TICKS[100:200])
        assert await take(100) == expected_messages(TICKS[:200])[100:]
    await daemon.reaches("checkpoint_failures_total", 1)
    await daemon.reaches("record_lost_total", 100)
    assert (folder / "r").read_bytes() == b""
    allow(resource.RLIM_INFINITY, daemon.process.pid)
    await daemon.reaches("checkpoints_total", (await daemon.scrape())("checkpoints_total") + 2)
    allow(4000, daemon.process.pid)
    await feed.send(TICKS[200:300])
    await daemon.reaches("ticks_filtered_total", 200)
    assert await daemon.stop() == 1
    assert "cannot save the state" in daemon.log
    assert (await run(TICKS[200:300]))[0] == expected_messages(TICKS[:300])[200:]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: b"x" * 99,
        lambda data: data[:4096] * 9,
    ],
    ids=["empty", "cut short", "not a database", "bad pages"],
)
async def test_a_damaged_file_is_set_aside_and_reported(damage, run, folder, caplog):
    await run(TICKS[:10])
    damaged = damage((folder / FILE_NAME).read_bytes())
    (folder / FILE_NAME).write_bytes(damaged)
    estimates, scrape = await run(TICKS[10:20])
    assert estimates == expected_messages(TICKS[10:20])
    assert scrape("state_damaged_total") == 1
    (aside,) = folder.glob("*.damaged-*[0-9]")
    assert aside.read_bytes() == damaged
    assert str(aside) in caplog.text


async def test_one_damaged_symbol_costs_only_itself(run, folder, caplog):
    await run(TICKS[:10])
    ((state,),) = sql(folder, "SELECT state FROM symbols WHERE symbol = 'B'")
    damaged = state[:20] + bytes([state[20] ^ 1]) + state[21:]
    sql(folder, "UPDATE symbols SET state = ? WHERE symbol = 'B'", damaged)
    estimates, scrape = await run(TICKS[10:12])
    assert [(estimate["symbol"], estimate["seq"]) for estimate in estimates] == [("A", 6), ("B", 1)]
    assert scrape("state_damaged_total") == 1
    assert "state of B is damaged" in caplog.text
    assert sql(folder, "SELECT * FROM damaged") == [("B", damaged)]
    assert [estimate["seq"] for estimate in (await run(TICKS[12:14]))[0]] == [7, 2]


async def test_changed_settings_are_refused_and_destroy_nothing(run, folder):
    await run(TICKS[:10])
    before = contents(folder)
    with pytest.raises(
        CheckpointError, match=r"state of A was saved with another model.*another state directory"
    ):
        await run(TICKS[10:20], filter={"seed": 1})
    assert contents(folder) == before


@pytest.mark.parametrize("part", ["file", "symbol"])
async def test_a_newer_format_is_refused_and_destroys_nothing(part, run, folder):
    await run(TICKS[:10])
    if part == "file":
        sql(folder, "PRAGMA user_version = 2")
    else:
        body = (FORMAT + 1).to_bytes(2, "little") + b"what a later release writes"
        sql(folder, "UPDATE symbols SET state = ?", zlib.crc32(body).to_bytes(4, "little") + body)
    before = contents(folder)
    with pytest.raises(NewerFormatError, match="later release"):
        await run(TICKS[10:20])
    assert contents(folder) == before


async def test_resumed_symbols_show_their_last_estimates_and_give_way_to_new_ones(
    run, feed, start_daemon, folder
):
    estimates, _ = await run(TICKS[:10])
    daemon = await start_daemon(feed.url, state={"directory": folder}, limits={"symbols": 2})
    assert json.loads((await daemon.get("/latest")).text) == estimates[-2:]
    await feed.send(TICKS[11], *walk(2, "CD"))
    assert (await daemon.reaches("ticks_received_total", 3))("ticks_dropped_total") == 1
    assert [each["symbol"] for each in (await daemon.status())["symbols"]] == ["B", "C"]


async def test_a_second_daemon_on_the_directory_is_refused(feed, start_daemon, folder):
    first = await start_daemon(feed.url, state={"directory": folder})
    with pytest.raises(OSError, match="another daemon is using"):
        await start_daemon(feed.url, state={"directory": folder})
    await feed.send(TICKS[:2])
    await first.reaches("ticks_filtered_total", 2)


async def test_the_record_never_spoils_another_file_and_mends_a_torn_line(run, tmp_path):
    record = tmp_path / "record.jsonl"
    record.write_text("time,price\n")
    with pytest.raises(ConfigError, match="other than JSON lines"):
        await run(TICKS[:1], state={"record": record})
    record.write_text('{"symbol":"A","ti')
    await run([{"symbol": "A", "time": 5, "price": 7, "id": 1}], state={"record": record})
    torn, whole = record.read_text().splitlines()
    assert torn == '{"symbol":"A","ti'
    assert whole.startswith('{"record":3,"symbol":"A","time":5.0,"price":7.0,"venue":"ws://')
