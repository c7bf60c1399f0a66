"""A tick file as a daemon's source."""

import gzip
import json
import time

import pytest

from streamfilter.errors import ConfigError
from tests.daemons import filtered_file, printed, until
from tests.peers import expected_messages, mqtt_peer, walk


def write_csv(path, ticks):
    path.write_text("time,price\n" + "".join(f"{tick['time']!r},{tick['price']!r}\n" for tick in ticks))
    return path


async def test_a_replay_waits_for_its_sink_and_loses_nothing(mosquitto, start_daemon, tmp_path):
    ticks = walk(3000, ("EURUSD",))
    async with mqtt_peer(mosquitto, "out/#") as peer:
        mosquitto.freeze()
        file, sink = write_csv(tmp_path / "EURUSD.csv", ticks), mosquitto.url("out/{symbol}")
        daemon = await start_daemon(file, sink, limits={"queue": 200}, ready=False)
        await until(lambda: daemon.url)
        await daemon.reaches("sink_queued", 100)
        mosquitto.thaw()
        await daemon.wait()
        assert await peer.estimates(len(ticks)) == expected_messages(ticks)


async def test_a_replay_keeps_to_its_speed(start_daemon, tmp_path, capfd):
    ticks = [{"symbol": "X", "time": 1.7e9 + 1000 * step, "price": 1.5} for step in range(4)]
    source = {"url": str(write_csv(tmp_path / "ticks.csv", ticks)), "speed": 10_000, "symbol": "X"}
    daemon = await start_daemon(source, ready=False)
    await until(lambda: daemon.daemon.metrics.running or daemon.task.done())
    await daemon.wait()
    assert time.time() - daemon.daemon.metrics.started_at >= 0.3
    assert printed(capfd) == expected_messages(ticks)


async def test_replaying_what_is_no_tick_file_is_an_error(start_daemon, tmp_path):
    (tmp_path / "notes.txt").write_text("some words\nand more\n")
    with pytest.raises(ConfigError, match=r"notes\.txt"):
        await start_daemon(tmp_path / "notes.txt")


async def test_filter_and_a_replay_give_the_same_estimates_of_an_untidy_file(start_daemon, tmp_path, capfd):
    ticks = walk(400, "AB")
    for row, seconds in (50, -3), (100, -60), (150, 30), (200, 240), (250, 1e9), (300, -1e6):
        ticks[row]["time"] += seconds
    ticks[120]["price"] = 0
    # Far in the future, where a live feed's ticks would be dropped.
    ticks += [tick | {"symbol": "C", "time": tick["time"] + 1e9} for tick in walk(20)]
    rows = [f"{t['symbol']},{t['time']!r},{t['price']!r},V{n // 2 % 18},7" for n, t in enumerate(ticks)]
    (file := tmp_path / "untidy.csv").write_text("\n".join(["symbol,time,price,venue,id", *rows]))
    await (await start_daemon(file, ready=False)).wait()
    messages = printed(capfd)
    assert messages == await filtered_file(file)
    assert ticks[100]["time"] in [message["time"] for message in messages]


async def test_files_replayed_into_one_state_are_one_series_and_old_ticks_are_late(
    start_daemon, tmp_path, capfd
):
    ticks, state = walk(600), {"directory": tmp_path / "state"}
    for name, part in ("monday", ticks[:300]), ("tuesday", ticks[:100] + ticks[300:]):
        source = {"url": str(write_csv(tmp_path / f"{name}.csv", part)), "symbol": "A"}
        daemon = await start_daemon(source, state=state, ready=False)
        await daemon.wait()
    assert printed(capfd) == expected_messages(ticks)
    assert daemon.daemon.metrics.sources[0].dropped["late"] == 100


async def test_a_replay_can_stay_up_after_its_file_ends(start_daemon, tmp_path):
    daemon = await start_daemon(write_csv(tmp_path / "A.csv", walk(10)), stay=True)
    await until(lambda: daemon.daemon.metrics.sources[0].finished)
    assert json.loads((await daemon.get("/latest")).text) == expected_messages(walk(10))[-1:]
    await daemon.ready()


async def test_each_tick_of_a_file_is_filtered_once_through_a_reload_a_stop_and_a_second_run(
    feed, start_daemon, tmp_path, capfd
):
    ticks = [tick | {"time": 1.7e9 + number // 7} for number, tick in enumerate(walk(3000))]
    source = {"url": str(write_csv(tmp_path / "A.csv", ticks)), "speed": 20}
    state = {"directory": tmp_path / "state"}
    daemon = await start_daemon(source, state=state)
    await daemon.reaches("ticks_filtered_total", 10)
    assert await daemon.reload(source=[source | {"speed": 30}]) is None
    await daemon.reaches("ticks_filtered_total", daemon.daemon.metrics.filtered + 10)
    for sources in [{"url": feed.url}], [source]:
        assert await daemon.reload(source=sources) is None
    await daemon.reaches("ticks_filtered_total", daemon.daemon.metrics.filtered + 10)
    await daemon.stop()
    for _ in range(2):
        await (await start_daemon(source["url"], state=state, ready=False)).wait()
    assert printed(capfd) == expected_messages(ticks)


async def test_a_file_that_breaks_off_ends_no_other_source(feed, start_daemon, tmp_path):
    whole = gzip.compress(write_csv(tmp_path / "B.csv", walk(200_000)).read_bytes(), 1)
    (broken := tmp_path / "B.csv.gz").write_bytes(whole[:-8] + bytes(8))
    daemon = await start_daemon(feed.url, {"url": "-", "interval": 60})
    assert await daemon.reload(source=[{"url": feed.url}, {"url": str(broken)}]) is None
    await until(lambda: daemon.assert_running() or daemon.daemon.metrics.sources[1].finished)
    assert "B.csv.gz" in (await daemon.status())["sources"][1]["problem"]
    await feed.send(*walk(1))
    await daemon.reaches("ticks_received_total", 1, source=feed.url)
