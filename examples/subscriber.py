"""Print the daemon's estimates as they come, and say when some were missed.

It expects every field, so the sink must not set `fields`. With `interval`, missing some is normal.

pip install aiomqtt
python examples/subscriber.py --port 1883 --topic 'filtered/#'
"""

import argparse
import asyncio
import json
import sys
from contextlib import suppress

import aiomqtt


async def follow(host: str, port: int, topic: str) -> None:
    last_seq: dict[str, int] = {}
    async with aiomqtt.Client(host, port) as client:
        await client.subscribe(topic)
        print(f"subscribed to {topic}", flush=True)
        async for message in client.messages:
            estimate = json.loads(message.payload)
            symbol, seq = estimate["symbol"], estimate["seq"]
            if (missed := seq - last_seq.get(symbol, seq) - 1) > 0:
                print(f"{symbol}: missed {missed}")
            last_seq[symbol] = seq
            print(f"{symbol} #{seq} {describe(estimate)}", flush=True)


def describe(estimate: dict) -> str:
    if estimate["status"] == "warming":
        return f"{estimate['price']:.8g} (warming)"
    if estimate["status"] == "stale":
        return f"{estimate['price']:.8g} (stale: no tick lately)"
    if estimate["status"] == "doubtful":
        return "between {price_lo:.8g} and {price_hi:.8g} (doubtful: {reason})".format(**estimate)
    text = "{price:.8g} [{price_lo:.8g}, {price_hi:.8g}] moving {velocity:+.3g}/s, {trend}".format(**estimate)
    return f"{text} (ignored a bad print of {estimate['observed']:.8g})" if estimate["stray"] > 0.5 else text


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Print streamfilter's estimates from an MQTT broker.")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--topic", default="filtered/#")
    options = parser.parse_args()
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(follow(options.host, options.port, options.topic))
    except (aiomqtt.MqttError, OSError) as error:
        sys.exit(f"subscriber of {options.host}:{options.port}: {error}")
