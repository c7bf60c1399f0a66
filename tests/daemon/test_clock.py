"""Wrong stamps and steps of the machine's clock, through a daemon and its record."""

import time

import pytest

from tests.daemons import filtered_file, printed
from tests.peers import expected_messages, walk


def live(ticks):
    """The same ticks, stamped so that the last is now."""
    shift = time.time() - ticks[-1]["time"]
    return [tick | {"time": tick["time"] + shift} for tick in ticks]


async def test_wrong_stamps_leave_no_trace_across_a_restart_and_the_record_replays_exactly(
    feed, start_daemon, tmp_path, capfd
):
    state = {"directory": tmp_path / "state", "record": tmp_path / "record.jsonl"}
    ticks, wrong = [*live(walk(300, "A")), *walk(300, "B")], (150, 300, 400, 500)
    sent = [tick | {"time": tick["time"] + 240} if n in wrong else tick for n, tick in enumerate(ticks)]
    # The first run ends on a wrong stamp.
    for part in sent[:401], sent[401:]:
        daemon = await start_daemon(feed.url, state=state)
        await feed.send(*part)
        assert (await daemon.reaches("ticks_received_total", len(part)))("ticks_dropped_total") == 0
        await daemon.stop()
    messages = printed(capfd)
    honest = [message | {"seq": 0} for n, message in enumerate(messages) if n not in wrong]
    expected = expected_messages([tick for n, tick in enumerate(ticks) if n not in wrong])
    assert honest == [message | {"seq": 0} for message in expected]

    assert await filtered_file(state["record"]) == messages
    await (await start_daemon(state["record"], ready=False)).wait()
    assert printed(capfd) == messages


@pytest.mark.parametrize("step", [-3600, 7200])
async def test_a_step_of_the_machines_clock_drops_and_distorts_nothing(
    step, feed, start_daemon, monkeypatch, tmp_path, capfd, caplog
):
    record, true_time = tmp_path / "record.jsonl", time.time
    daemon = await start_daemon(feed.url, state={"record": record, "interval": 0.02})
    stamped, unstamped, began = live(walk(40, "A")), [{"symbol": "U", "price": 1.0}] * 5, true_time()
    await feed.send(*stamped[:20], *unstamped)
    await daemon.reaches("ticks_filtered_total", 25)
    monkeypatch.setattr(time, "time", lambda: true_time() + step)
    await feed.send(*stamped[20:], *unstamped, {"symbol": "NEW", "time": true_time(), "price": 1.0})
    scrape = await daemon.reaches("ticks_received_total", 51)
    await daemon.stop()
    counts = map(scrape, ("clock_steps_total", "ticks_dropped_total", "symbols_expired_total"))
    assert list(counts) == [1, 0, 0]
    assert f"clock stepped by {step:+}" in caplog.text
    messages = printed(capfd)
    assert [message for message in messages if message["symbol"] == "A"] == expected_messages(stamped)
    assert all(began - 1 < m["time"] < true_time() + 1 for m in messages if m["symbol"] == "U")
    await (await start_daemon(record, ready=False)).wait()
    assert printed(capfd) == messages
