"""Warming the filters on tick files, before the sources start."""

import json
import threading

import pandas as pd
import pytest

from streamfilter.errors import ConfigError
from streamfilter.files.merge import merged
from tests.daemons import printed, until
from tests.peers import expected_messages, walk

TICKS = walk(1000, "AB")


def write(path, ticks, columns=None):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(ticks, columns=columns).to_csv(path, index=False)
    return path


async def test_the_first_live_estimate_goes_on_from_files_of_which_nothing_is_published(
    feed, daemon_process, tmp_path
):
    write(tmp_path / "days" / "late.csv", TICKS[400:800])
    early = write(tmp_path / "early.csv", TICKS[:400])
    files = "--history", tmp_path / "days", "--history", early
    daemon = await daemon_process("--source", feed.url, *files, "--record", tmp_path / "record.jsonl")
    everything = expected_messages(TICKS)
    assert json.loads((await daemon.get("/latest?symbol=B")).text) == [everything[799]]
    await feed.send(TICKS[800:])
    assert (await daemon.reaches("ticks_filtered_total", 200))("ticks_received_total") == 200
    assert await daemon.stop() == 0
    assert daemon.output == everything[800:]
    assert "history: filtered 800 ticks, and skipped 0" in daemon.log
    assert len((tmp_path / "record.jsonl").read_text().splitlines()) == 200


async def test_what_the_saved_state_has_had_is_skipped(feed, start_daemon, tmp_path, capfd, caplog):
    state = {"directory": tmp_path / "state", "history": [tmp_path / "*.csv"]}
    for past, live in (TICKS[:300], TICKS[300:400]), (TICKS[:800], TICKS[800:]):
        write(tmp_path / "ticks.csv", past)
        daemon = await start_daemon(feed.url, state=state)
        await feed.send(live)
        await daemon.reaches("ticks_filtered_total", len(live))
        await daemon.stop()
    everything = expected_messages(TICKS)
    assert printed(capfd) == everything[300:400] + everything[800:]
    assert "dropped" not in caplog.text


async def test_a_file_with_no_symbols_goes_by_its_name_or_by_the_config(
    feed, start_daemon, tmp_path, capfd, caplog
):
    one = write(tmp_path / "A.monday.csv", TICKS[:800:2], ["time", "price"])
    other = write(tmp_path / "yesterday.csv", TICKS[1:800:2], ["time", "price"])
    daemon = await start_daemon(feed.url, state={"history": [one, {"path": other, "symbol": "B"}]})
    await feed.send(TICKS[800:])
    await daemon.reaches("ticks_filtered_total", 200)
    assert printed(capfd) == expected_messages(TICKS)[800:]
    assert caplog.text.count("names no symbol") == 1


async def test_it_is_alive_but_not_ready_meanwhile(feed, start_daemon, tmp_path, monkeypatch, caplog):
    may_go_on = threading.Event()

    def slowly(inputs):
        may_go_on.wait()
        yield from merged(inputs)

    caplog.set_level("INFO", "streamfilter")
    monkeypatch.setattr("streamfilter.daemon.history._PROGRESS_SECONDS", 0.01)
    monkeypatch.setattr("streamfilter.files.merge.merged", slowly)
    daemon = await start_daemon(feed.url, state={"history": [write(tmp_path / "t.csv", TICKS)]}, ready=False)
    try:
        await until(lambda: "history: reading the files" in caplog.text)
        assert [(await daemon.get(path)).code for path in ("/healthz", "/readyz")] == [200, 503]
        assert feed.socket is None
    finally:
        may_go_on.set()
    await daemon.ready()


@pytest.mark.parametrize("name", ["absent.csv", "notes.txt", "/dev/null"])
async def test_a_bad_file_is_named_before_anything_starts(name, start_daemon, tmp_path):
    (tmp_path / "notes.txt").write_text("some words\nand more\n")
    with pytest.raises(ConfigError, match=f"state.history: .*{name}"):
        await start_daemon("-", state={"history": [tmp_path / name]})


async def test_no_venue_is_forgotten_for_being_only_in_the_files_or_only_live(
    feed, start_daemon, tmp_path, capfd
):
    ticks = [tick | {"venue": "XYZ"[number % 3]} for number, tick in enumerate(walk(600))]
    days = [ticks[:150], [t for t in ticks[150:300] if t["venue"] != "Z"]]
    days += [t for t in ticks[300:450] if t["venue"] != "X"], ticks[450:]
    state = {"directory": tmp_path / "state", "history": [tmp_path / "ticks.csv"]}
    for past, live in days[:2], days[2:]:
        write(tmp_path / "ticks.csv", past)
        daemon = await start_daemon(feed.url, state=state)
        await feed.send(*live)
        await daemon.reaches("ticks_filtered_total", len(live))
        await daemon.stop()
    assert printed(capfd)[-150:] == expected_messages([tick for day in days for tick in day])[-150:]
