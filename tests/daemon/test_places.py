"""What has gone gives up its place, and loses nothing that can be kept."""

import json
import sqlite3

from streamfilter.daemon.store import Store
from tests.brokers import free_port
from tests.daemons import printed, until
from tests.peers import expected_messages, walk


def symbols(first, count):
    return [f"S{number}" for number in range(first, first + count)]


async def test_a_sink_that_is_down_keeps_no_estimate_for_every_symbol_there_ever_was(feed, start_daemon):
    limits = {"symbols": 50, "queue": 10, "symbol_idle": 0.02, "flush": 0}
    daemon = await start_daemon(feed.url, f"mqtt://127.0.0.1:{free_port()}/out", limits=limits, ready=False)
    for wave in range(3):
        await feed.send(walk(40, symbols(40 * wave, 40)))
        scrape = await daemon.reaches("symbols_expired_total", 40 * (wave + 1))
    assert (scrape("ticks_filtered_total"), scrape("sink_queued")) == (120, 10 + 50)


async def test_a_symbol_with_no_sound_tick_takes_no_place(feed, start_daemon):
    daemon = await start_daemon(feed.url, limits={"symbols": 2})
    await feed.send([tick | {"time": 9e9} for tick in walk(10, symbols(0, 10))], walk(4, "AB"))
    scrape = await daemon.reaches("ticks_received_total", 14)
    assert (scrape("ticks_filtered_total"), scrape("ticks_dropped_total", reason="future")) == (4, 10)


async def test_an_idle_symbol_that_cannot_be_saved_stays_until_a_live_one_needs_its_place(
    feed, start_daemon, monkeypatch, caplog, capfd
):
    def no_space(*_):
        raise sqlite3.OperationalError("database or disk is full")

    async def idle():
        failures = (await daemon.scrape())("checkpoint_failures_total")
        await daemon.reaches("checkpoint_failures_total", failures + 3)

    monkeypatch.setattr(Store, "save", no_space)
    daemon, ticks = await start_daemon(feed.url, limits={"symbols": 1, "symbol_idle": 0.02}), walk(2)
    for count, tick in enumerate([*ticks, *walk(1, "B")], start=1):
        await feed.send(tick)
        await daemon.reaches("ticks_received_total", count)
        await idle()
    assert printed(capfd) == expected_messages([*ticks, *walk(1, "B")])
    assert "A: idle and not saved" in caplog.text


async def test_the_last_estimate_is_served_after_the_close_and_takes_no_place(feed, start_daemon):
    daemon = await start_daemon(feed.url, limits={"symbol_idle": 0.02})
    await feed.send(walk(5))
    await daemon.reaches("symbols_expired_total", 1)
    assert json.loads((await daemon.get("/latest?symbol=A&symbol=B")).text) == expected_messages(walk(5))[-1:]
    assert (await daemon.scrape())("symbols") == 0


async def test_saved_estimates_wait_for_a_sink_that_is_absent_but_not_for_one_that_was_removed(
    feed, start_daemon, tmp_path, capfd
):
    down = [{"url": f"mqtt://127.0.0.1:{free_port()}/out", "name": name} for name in ("absent", "removed")]
    tables = {"state": {"directory": tmp_path}, "limits": {"flush": 0}}
    daemon = await start_daemon(feed.url, down, ready=False, **tables)
    await feed.send(walk(3))
    await daemon.reaches("ticks_filtered_total", 3)
    await daemon.stop()
    daemon = await start_daemon(feed.url, down[1], ready=False, **tables)
    await until(lambda: daemon.daemon.metrics.running)
    assert await daemon.reload(sink=[{"url": "-"}]) is None
    await daemon.stop()
    for name, expected in ("removed", []), ("absent", expected_messages(walk(3))):
        await (await start_daemon(feed.url, {"url": "-", "name": name}, **tables)).stop()
        assert printed(capfd) == expected
