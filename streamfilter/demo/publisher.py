"""Publish the simulated trades to a broker, for ever. The Compose stack runs it as its feed.

python -m streamfilter.demo.publisher 'mqtt://127.0.0.1:1883/ticks/{symbol}'
"""

import argparse
import asyncio
import logging
import time
from contextlib import suppress

from connectors import SetupError
from connectors.mqtt.client import Broker
from connectors.mqtt.sink import MqttSink
from connectors.mqtt.topics import parse_url
from streamfilter.config.schema import LogConfig
from streamfilter.demo.feed import in_real_time
from streamfilter.demo.market import trades
from streamfilter.monitoring.logs import start_logging

log = logging.getLogger("streamfilter.demo.publisher")


class _LoggingSender:
    """Trades that fall while the broker is away are not kept, as on a real feed."""

    def on_connected(self) -> None:
        log.info("connected: publishing simulated trades")

    def on_disconnected(self, why: str) -> None:
        log.warning("not connected: %s", why)

    def on_writable(self) -> None: ...

    def on_confirmed(self) -> None: ...

    def on_rejected(self, why: str) -> None:
        log.warning("the broker refused a trade: %s", why)


async def publish(sink: MqttSink) -> None:
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(sink.run(_LoggingSender()))
        async for symbol, message in in_real_time(trades(time.time())):
            sink.send(symbol, message, time.time())


def main() -> None:
    parser = argparse.ArgumentParser(description="Publish simulated trades to an MQTT broker.")
    parser.add_argument("url", help="such as mqtt://127.0.0.1:1883/ticks/{symbol}")
    try:
        sink = MqttSink("broker", Broker(url=parse_url(parser.parse_args().url)))
    except SetupError as error:
        parser.error(str(error))
    start_logging(LogConfig())
    with suppress(KeyboardInterrupt):
        asyncio.run(publish(sink))


if __name__ == "__main__":
    main()
