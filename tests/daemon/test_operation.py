"""Exit codes, dying tasks, logs, and `streamfilter check`."""

import asyncio
import json
import os
import sys

import pytest

from streamfilter.daemon.store import Store
from streamfilter.monitoring import logs
from streamfilter.pipeline.processor import Processor
from tests.brokers import free_port
from tests.daemons import to_toml
from tests.peers import expected_messages, mqtt_peer, walk


async def test_bad_config_exits_with_2(daemon_process):
    daemon = await daemon_process("--source", "-", config={"limits": {"queeu": 1}}, ready=False)
    assert await daemon.wait() == 2
    assert daemon.log == "streamfilter: limits: unknown key `queeu`; did you mean `queue`?\n"


async def test_a_slow_reader_loses_nothing_and_a_closed_pipe_exits_with_1(daemon_process):
    reading, writing = os.pipe()
    config = {"log": {"format": "json"}, "limits": {"queue": 1000}}
    daemon = await daemon_process("--source", "-", config=config, stdout=writing)
    os.close(writing)
    ticks = walk(3000)
    daemon.process.stdin.write(
        "".join(["junk\n"] * 100 + [json.dumps(tick) + "\n" for tick in ticks]).encode()
    )
    assert (await daemon.reaches("sink_queued", 500))("ticks_filtered_total") < len(ticks)
    with os.fdopen(reading) as pipe:
        lines = await asyncio.to_thread(lambda: [pipe.readline() for _ in ticks])
    assert list(map(json.loads, lines)) == expected_messages(ticks)
    daemon.process.stdin.write(json.dumps(ticks[-1]).encode() + b"\n")
    assert await daemon.wait() == 1
    entries = [json.loads(line) for line in daemon.log.splitlines()]
    assert sum("not_json" in entry["message"] for entry in entries) == logs.BURST
    assert (entries[-1]["level"], entries[-1]["message"]) == (
        "error",
        "cannot write to standard output: Broken pipe",
    )


async def test_an_endless_line_is_one_drop(daemon_process):
    daemon = await daemon_process("--source", "-", config={"limits": {"message_bytes": 1000}})
    daemon.process.stdin.write(b"1" * 1_000_000 + b'\n{"symbol": "A", "price": 1}\n')
    scrape = await daemon.reaches("ticks_filtered_total", 1)
    assert scrape("ticks_dropped_total") == scrape("ticks_dropped_total", reason="too_large") == 1


def explode(*_):
    raise ZeroDivisionError


@pytest.mark.parametrize("source", ["websocket", "mqtt", "durable mqtt"])
async def test_a_bug_on_the_path_of_a_tick_stops_the_daemon(source, feed, nats, start_daemon, monkeypatch):
    monkeypatch.setattr(Processor, "take", explode)
    durable = {"qos": 1, "client_id": "c", "persistent": True} if source == "durable mqtt" else {}
    daemon = await start_daemon(feed.url if source == "websocket" else {"url": nats.url("ticks/#")} | durable)
    async with mqtt_peer(nats) as peer:
        await (feed.send(*walk(1)) if source == "websocket" else peer.publish(*walk(1), qos=1))
        with pytest.raises(ZeroDivisionError):
            await daemon.wait()
    with pytest.raises(ConnectionRefusedError):
        await daemon.get("/healthz")


async def test_a_bug_in_a_checkpoint_stops_the_daemon(feed, start_daemon, monkeypatch):
    monkeypatch.setattr(Store, "save", explode)
    daemon = await start_daemon(feed.url, state={"interval": 0.01}, ready=False)
    with pytest.raises(ZeroDivisionError):
        await daemon.wait()


async def check(folder, config, *arguments):
    (folder / "checked.toml").write_text(to_toml(config))
    command = [sys.executable, "-m", "streamfilter", "check", folder / "checked.toml", *arguments]
    return await asyncio.create_subprocess_exec(*command, stdout=-1, stderr=-2)


async def test_check_shows_ticks_and_leaves_a_running_daemon_alone(mosquitto, start_daemon, tmp_path):
    source = {"url": mosquitto.url("ticks/#"), "qos": 1, "client_id": "live", "persistent": True}
    sink = {"url": mosquitto.url("out/{symbol}"), "client_id": "live-out", "status_topic": "status"}
    state = {"directory": tmp_path / "state"}
    daemon = await start_daemon(source, sink, state=state)
    async with mqtt_peer(mosquitto, "status") as peer:
        config = {"source": [source], "sink": [sink], "state": state}
        process = await check(tmp_path, config, "--connect", "--timeout", "120")
        await process.stdout.readuntil(b"ticks/#: connected")
        await peer.publish(b"junk", *[{"symbol": "A", "time": 1700000000250, "bid": 1, "ask": 2}] * 7)
        output = (await process.communicate())[0].decode()
        await daemon.reaches("ticks_filtered_total", 7)
    assert process.returncode == 0
    assert output.count("A time=1700000000.25 bid=1.0 ask=2.0") == 5
    assert "dropped (not_json)" in output
    assert [message.payload for message in peer.messages] == [b"online"]
    scrape = await daemon.scrape()
    assert scrape("source_reconnects_total") == scrape("sink_reconnects_total") == 0


@pytest.mark.parametrize(
    ("tables", "arguments", "code", "words"),
    [
        ({}, (), 0, "is valid"),
        ({}, ("--connect", "--timeout", "0.3"), 1, "no tick or no connection"),
        ({"filter": {"level": 2}}, (), 2, "level"),
    ],
)
async def test_check_exit_codes(tables, arguments, code, words, tmp_path):
    process = await check(
        tmp_path, {"source": [{"url": f"ws://127.0.0.1:{free_port()}"}]} | tables, *arguments
    )
    assert words in (await process.communicate())[0].decode()
    assert process.returncode == code
