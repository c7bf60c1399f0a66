"""Start the demo's parts in order, and take them down in reverse."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from connectors.mqtt.client import Broker, Connection
from connectors.mqtt.topics import parse_url
from streamfilter.config.loading import to_config
from streamfilter.config.schema import Config, LogConfig
from streamfilter.daemon.service import Daemon
from streamfilter.demo import screen
from streamfilter.demo.broker import find_broker, running_broker
from streamfilter.demo.feed import simulated_feed
from streamfilter.filter import warm_up
from streamfilter.monitoring.logs import start_logging

_TOPICS = "filtered/#"
_POLL_SECONDS = 0.02


def run_demo(listen: str | None) -> None:
    """Returns after a signal to stop."""
    program = find_broker()
    start_logging(LogConfig(level="warning"))
    _compile()
    asyncio.run(_until_signalled(program, listen))
    print("Stopped.")


def _compile() -> None:
    """Compile the filter before there is anything to clean up, so that a signal may end the process."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    print("Starting. The first run compiles the filter, which takes a little while.", flush=True)
    warm_up()


async def _until_signalled(program: Path, listen: str | None) -> None:
    demo = asyncio.create_task(_demonstrate(program, listen))

    def stop() -> None:
        # Ctrl-C stops the broker too, so a warning that it has gone would only mislead.
        logging.disable(logging.WARNING)
        if not demo.cancelling():
            demo.cancel()

    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        asyncio.get_running_loop().add_signal_handler(number, stop)
    with suppress(asyncio.CancelledError):
        await demo


async def _demonstrate(program: Path, listen: str | None) -> None:
    opened = asyncio.Event()
    async with (
        running_broker(program) as port,
        simulated_feed(opened) as feed_url,
        _subscription(port) as payloads,
    ):
        daemon = Daemon(_config(feed_url, port, listen))
        running = asyncio.create_task(daemon.run())
        showing = asyncio.create_task(_show_when_ready(daemon, port, opened, payloads))
        try:
            # Neither task ends unless it fails.
            await asyncio.wait([running, showing], return_when=asyncio.FIRST_COMPLETED)
        finally:
            showing.cancel()
            daemon.stop()
            await running
        await showing


async def _show_when_ready(
    daemon: Daemon, broker_port: int, opened: asyncio.Event, payloads: asyncio.Queue[bytes]
) -> None:
    while daemon.url is None or daemon.metrics.not_ready():  # noqa: ASYNC110 (only at the start)
        await asyncio.sleep(_POLL_SECONDS)
    print(screen.directions(daemon.url, broker_port, _TOPICS), flush=True)
    opened.set()
    await screen.show(payloads)


@asynccontextmanager
async def _subscription(broker_port: int) -> AsyncIterator[asyncio.Queue[bytes]]:
    payloads: asyncio.Queue[bytes] = asyncio.Queue()
    broker = Broker(url=parse_url(f"mqtt://127.0.0.1:{broker_port}/{_TOPICS}"))
    connection = Connection(broker, on_message=lambda message: payloads.put_nowait(message.payload))
    try:
        await connection.open()
        await connection.subscribe(_TOPICS, qos=0)
        yield payloads
    finally:
        await connection.close()


def _config(feed_url: str, broker_port: int, listen: str | None) -> Config:
    return to_config(
        {
            "source": [{"url": feed_url, "name": "simulated feed"}],
            "sink": [{"url": f"mqtt://127.0.0.1:{broker_port}/filtered/{{symbol}}", "name": "demo broker"}],
            "http": {"listen": listen},
            "limits": {"flush": 0},
        }
    )
