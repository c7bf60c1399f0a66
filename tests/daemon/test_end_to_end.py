"""A daemon process between real sockets gives, bit for bit, what the library gives."""

import csv
import gzip
import json
from itertools import islice

import pytest

from tests.peers import expected_messages, mqtt_peer, walk
from tests.shared_data import DATA

PER_SYMBOL = 500


@pytest.fixture(scope="module")
def ticks():
    """Three real series in turn, where the data is present."""
    if not DATA.is_dir():
        return walk(3 * PER_SYMBOL, ("gbpjpy", "ibm", "gold"))
    series = []
    for symbol in "gbpjpy", "ibm", "gold":
        with gzip.open(next((DATA / "ticks").glob(f"{symbol}_*")), "rt") as file:
            rows = islice(csv.DictReader(file), PER_SYMBOL)
            series.append(
                [{"symbol": symbol, "time": float(r["time"]), "price": float(r["price"])} for r in rows]
            )
    return [tick for turn in zip(*series, strict=True) for tick in turn]


async def test_websocket_to_mqtt(ticks, feed, broker, daemon_process):
    daemon = await daemon_process("--source", feed.url, "--sink", broker.url("filtered/{symbol}"))
    async with mqtt_peer(broker, "filtered/#") as subscriber:
        await feed.send(*ticks)
        assert await subscriber.estimates(len(ticks)) == expected_messages(ticks)
    assert [str(message.topic) for message in subscriber.messages] == [
        f"filtered/{t['symbol']}" for t in ticks
    ]
    scrape = await daemon.scrape()
    assert scrape("latency_seconds_count") == scrape("update_seconds_count") == len(ticks)
    assert await daemon.stop() == 0


async def test_mqtt_to_mqtt(ticks, broker, daemon_process):
    daemon = await daemon_process(
        "--source", broker.url("ticks/#"), "--sink", broker.url("filtered/{symbol}")
    )
    async with mqtt_peer(broker, "filtered/#") as peer:
        for tick in ticks:
            await peer.publish(
                {"time": tick["time"], "price": tick["price"]}, topic=f"ticks/{tick['symbol']}"
            )
        assert await peer.estimates(len(ticks)) == expected_messages(ticks)
    assert await daemon.stop() == 0


async def test_a_pipe_loses_nothing_and_ends_with_its_input(ticks, daemon_process):
    daemon = await daemon_process("--source", "-", ready=False)
    lines = [json.dumps(tick) for tick in ticks]
    # A blank line, junk, a Windows line end, and no line end at the last.
    daemon.process.stdin.write("\n".join(["", "junk\r", *lines]).encode())
    daemon.process.stdin.close()
    assert await daemon.wait() == 0
    assert daemon.output == expected_messages(ticks)
    assert daemon.log.count("dropped (not_json)") == 1
