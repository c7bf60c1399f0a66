"""`streamfilter reset`, on a running daemon and on a stopped one."""

import asyncio

import pytest

from streamfilter.daemon.resets import reset_symbol
from streamfilter.errors import ConfigError
from tests.daemons import Load, command, filtered_file, printed
from tests.peers import expected_messages, walk

TICKS = walk(60_000, ("A/B", "C"), ids=True)


def with_reset(ticks, symbol, after_seq):
    """The messages to expect, by symbol and seq, if that symbol's filter starts afresh there."""
    later = [tick for tick in ticks if tick["symbol"] == symbol][after_seq:]
    afresh = [message | {"seq": message["seq"] + after_seq} for message in expected_messages(later)]
    return list({(m["symbol"], m["seq"]): m for m in expected_messages(ticks) + afresh}.values())


async def test_under_load_seq_goes_on_and_the_record_replays_exactly(feed, start_daemon, tmp_path, capfd):
    folder, record = tmp_path / "state", tmp_path / "record.jsonl"
    daemon = await start_daemon(feed.url, state={"directory": folder, "record": record})
    async with Load(feed.send, TICKS) as load:
        await asyncio.to_thread(reset_symbol, folder, "A/B")
        with pytest.raises(ConfigError, match="has no symbol D"):
            await asyncio.to_thread(reset_symbol, folder, "D")
    scrape = await daemon.reaches("ticks_filtered_total", len(load.sent))
    await daemon.stop()
    messages = printed(capfd)
    _, afresh = (m["seq"] for m in messages if m["symbol"] == "A/B" and m["expected"] is None)
    assert messages == with_reset(load.sent, "A/B", afresh - 1)
    assert (scrape("resets_total"), scrape("checkpoints_total")) == (1, 1)
    assert {file.name for file in folder.iterdir()} == {"lock", "state.sqlite"}

    assert await filtered_file(record) == messages
    await (await start_daemon(record, ready=False)).wait()
    assert printed(capfd) == messages


async def test_a_stopped_daemon_finds_the_reset_and_records_it(feed, start_daemon, tmp_path, capfd):
    folder, record = tmp_path / "state", tmp_path / "record.jsonl"
    # The second run begins with trades that the first has seen.
    for ticks in TICKS[:20], TICKS[16:40]:
        if folder.exists():
            assert (await command("reset", "A/B", "--state", folder))[0] == 0
        daemon = await start_daemon(feed.url, state={"directory": folder, "record": record})
        await feed.send(ticks)
        await daemon.reaches("ticks_received_total", len(ticks))
        await daemon.stop()
    assert printed(capfd) == with_reset(TICKS[:40], "A/B", 10)
    await (await start_daemon(record, ready=False)).wait()
    assert printed(capfd) == with_reset(TICKS[:40], "A/B", 10)


def test_a_directory_with_no_state_is_refused_and_not_made(tmp_path):
    with pytest.raises(ConfigError, match="holds no saved state"):
        reset_symbol(tmp_path / "mistyped", "A")
    assert not list(tmp_path.iterdir())
