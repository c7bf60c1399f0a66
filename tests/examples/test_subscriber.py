import asyncio
import signal
import socket
import subprocess
import sys
from pathlib import Path

from tests.daemons import PATIENCE
from tests.peers import expected_messages, mqtt_peer, walk

EXAMPLE = Path(__file__).parents[2] / "examples" / "subscriber.py"


async def test_it_prints_the_estimates_and_notices_a_gap(feed, nats, start_daemon):
    await start_daemon(feed.url, nats.url("filtered/{symbol}"))
    example = await asyncio.create_subprocess_exec(
        sys.executable, EXAMPLE, "--port", str(nats.port), stdout=-1
    )
    ticks = walk(600)
    last = expected_messages(ticks)[-1]
    try:
        async with asyncio.timeout(PATIENCE), mqtt_peer(nats) as peer:
            await example.stdout.readline()
            await feed.send(ticks)
            lines = [(await example.stdout.readline()).decode() for _ in ticks]
            await peer.publish(last | {"seq": 604}, topic="filtered/A")
            assert await example.stdout.readline() == b"A: missed 3\n"
            await example.stdout.readline()
            await peer.publish(last | {"seq": 604, "status": "stale"}, topic="filtered/A")
            assert b"(stale" in await example.stdout.readline()
            await peer.publish(
                last | {"seq": 605, "status": "doubtful", "reason": "split"}, topic="filtered/A"
            )
            assert b"(doubtful: split)" in await example.stdout.readline()
    finally:
        example.send_signal(signal.SIGINT)
    assert await example.wait() == 0
    assert lines[0].endswith("(warming)\n")
    assert lines[-1].startswith(f"A #600 {last['price']:.8g} [{last['price_lo']:.8g}, ")


def test_with_no_broker_it_names_the_address_in_one_line():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        port = str(unheard.getsockname()[1])
        done = subprocess.run([sys.executable, EXAMPLE, "--port", port], capture_output=True, text=True)
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    assert f"127.0.0.1:{port}" in line
