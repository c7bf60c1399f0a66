"""A bounded chaos run: does the daemon account for every tick, and does its memory stay flat?

    python -m benchmarks.chaos

Of 100 symbols, 90 come by websocket and 10 by MQTT, and the estimates leave by MQTT at QoS 1. The feed is
cut, both Mosquitto brokers are restarted, the sink is stalled past its queue, and the daemon is stopped
and killed. Every scrape must balance, and each estimate that arrives must be that of `Filter.run`.
"""

import argparse
import asyncio
import json
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import AsyncExitStack
from pathlib import Path

import msgspec
import numpy as np
from mqttium.api import AsyncClient, ReconnectPolicy

from streamfilter import Filter
from tests.brokers import Mosquitto
from tests.daemons import DaemonProcess, until
from tests.peers import Feed

SYMBOLS, BY_WEBSOCKET = 100, 90
# A turn is one tick of every symbol.
TURNS_PER_STEP = 20
TURNS_PER_CYCLE = 2000
TURNS_AROUND_RESTARTS = 1000
TURNS_STALLED = 600
MOST_GROWTH = 0.05
COMPARED = ["price", "velocity_hi", "expected_lo"]
TOTALS = "ticks_received", "ticks_filtered", "ticks_dropped", "sink_published", "sink_superseded"
RECONNECT = ReconnectPolicy(initial_delay=0.1, max_delay=0.5)


class Market:
    """Seeded heavy-tailed walks, and the estimates that they should give."""

    def __init__(self, turns):
        rng = np.random.default_rng(0)
        self.times = 1.7e9 + rng.exponential(0.01, (SYMBOLS, turns)).cumsum(axis=1)
        self.prices = (100 + 0.01 * rng.standard_t(3, (SYMBOLS, turns)).cumsum(axis=1)).round(3)
        frames = (Filter().run(*series) for series in zip(self.times, self.prices, strict=True))
        self.expected = np.stack([frame[COMPARED].to_numpy() for frame in frames])
        self.arrived = np.zeros((SYMBOLS, turns), bool)
        self.messages = self.wrong = 0

    def tick(self, symbol, turn):
        time, price = self.times.item(symbol, turn), self.prices.item(symbol, turn)
        return json.dumps({"symbol": f"S{symbol}", "time": time, "price": price, "id": turn + 1})

    def on_estimate(self, message):
        estimate = msgspec.json.decode(message.payload)
        place = int(estimate["symbol"][1:]), estimate["seq"] - 1
        expected = [None if value != value else value for value in self.expected[place].tolist()]
        self.messages += 1
        self.wrong += [estimate[field] for field in COMPARED] != expected
        self.arrived[place] = True


class Run:
    def __init__(self, market, folder):
        self.market, self.folder = market, folder
        self.turn = 0
        self.totals = Counter()
        self.faults = Counter()

    async def open(self, at_exit):
        self.inbound = at_exit.enter_context(Mosquitto(self.folder / "in", persistent=True))
        self.outbound = at_exit.enter_context(Mosquitto(self.folder / "out", persistent=True))
        self.feed = await at_exit.enter_async_context(Feed(ping_interval=None))
        self.publisher = await at_exit.enter_async_context(AsyncClient("publisher", reconnect=RECONNECT))
        await self.publisher.connect("127.0.0.1", self.inbound.port)
        subscriber = AsyncClient(
            "subscriber", clean_start=False, reconnect=RECONNECT, message_delivery="callback"
        )
        subscriber.on_message = self.market.on_estimate
        await (await at_exit.enter_async_context(subscriber)).connect("127.0.0.1", self.outbound.port)
        await subscriber.subscribe("filtered/#", qos=1)
        await self.start_daemon()
        at_exit.push_async_callback(lambda: self.daemon.stop(signal.SIGKILL))

    async def start_daemon(self):
        durable = {"url": self.inbound.url("ticks/#"), "qos": 1, "client_id": "daemon", "persistent": True}
        config = {
            "source": [{"url": self.feed.url, "name": "feed", "stall_timeout": 0}, durable],
            "sink": [{"url": self.outbound.url("filtered/{symbol}"), "qos": 1}],
            "state": {"directory": self.folder / "state", "interval": 1.0},
            "limits": {"flush": 1.0},
        }
        self.daemon = await DaemonProcess(self.folder / "daemon").start(config=config)
        await self.daemon.ready()

    async def stop_daemon(self, how):
        scrape = await self.daemon.scrape()
        self.totals.update({name: int(scrape(f"{name}_total")) for name in TOTALS})
        self.totals["missed"] += int(scrape("ticks_missed_total"))
        self.totals["duplicates"] += int(scrape("ticks_dropped_total", reason="duplicate"))
        assert await self.daemon.stop(how) == (0 if how == signal.SIGTERM else -how), self.daemon.log
        await until(lambda: self.feed.socket is None)

    async def send_by_websocket(self, turns):
        for turn in turns:
            await self.feed.send(*(self.market.tick(symbol, turn) for symbol in range(BY_WEBSOCKET)))

    async def send_by_mqtt(self, turns):
        for turn in turns:
            for symbol in range(BY_WEBSOCKET, SYMBOLS):
                receipt = await self.publisher.publish(
                    f"ticks/S{symbol}", self.market.tick(symbol, turn), qos=1
                )
        await receipt.wait()

    def next_turns(self, count=TURNS_PER_STEP):
        self.turn += count
        return range(self.turn - count, self.turn)

    async def filtered(self, symbol):
        async def is_up_to_date():
            symbols = (await self.daemon.status())["symbols"]
            return any(each["symbol"] == f"S{symbol}" and each["seq"] == self.turn for each in symbols)

        await until(is_up_to_date, f"S{symbol} to reach {self.turn}")

    async def flow(self, turns, sink_works=True):
        """Send step by step, never far ahead of the daemon or the subscriber."""
        for _ in range(turns // TURNS_PER_STEP):
            step = self.next_turns()
            await self.send_by_websocket(step)
            await self.send_by_mqtt(step)
            await self.filtered(BY_WEBSOCKET - 1)
            await self.daemon.scrape()
            if sink_works:
                await until(lambda: self.market.arrived[:, step.start].all())  # noqa: B023

    async def settle(self):
        await until(lambda: self.market.arrived[:, self.turn - 1].all(), "the last estimates")

        async def is_empty():
            return not (await self.daemon.scrape())("sink_queued")

        await until(is_empty)

    async def cut_feed(self):
        """With ticks in flight. Like a venue, the feed then goes back a little."""
        step = self.next_turns()
        await self.send_by_websocket(step)
        self.feed.cut()
        await self.send_by_mqtt(step)
        await self.send_by_websocket(range(step.start - TURNS_PER_STEP, step.stop))
        self.faults["feed cuts"] += 1

    async def restart_brokers(self):
        """With ticks, estimates and acknowledgements in flight."""
        step = self.next_turns()
        await self.send_by_websocket(step)
        await self.send_by_mqtt(step)
        for broker in self.outbound, self.inbound:
            broker.stop()
            broker.start()
            self.faults["broker restarts"] += 1

    async def stall_sink(self):
        self.outbound.freeze()
        await self.flow(TURNS_STALLED, sink_works=False)
        self.outbound.thaw()
        await self.settle()
        self.faults["sink stalls"] += 1

    async def terminate_with_the_sink_down(self):
        await self.settle()
        self.outbound.stop()
        await self.flow(100, sink_works=False)
        await self.stop_daemon(signal.SIGTERM)
        self.outbound.start()
        await self.start_daemon()
        self.faults["SIGTERM with the sink down"] += 1

    async def kill(self):
        """Past the last checkpoint come only ticks that the feed will send again."""
        await self.settle()
        await self.daemon.reaches("checkpoints_total", (await self.daemon.scrape())("checkpoints_total") + 2)
        step = self.next_turns()
        await self.send_by_websocket(step)
        await self.filtered(BY_WEBSOCKET - 1)
        await self.stop_daemon(signal.SIGKILL)
        await self.send_by_mqtt(step)
        await self.start_daemon()
        await self.send_by_websocket(step)
        self.faults["SIGKILL"] += 1

    async def cycle(self):
        """One of each fault that the daemon must live through. Returns its resident memory afterwards."""
        end = self.turn + TURNS_PER_CYCLE
        for fault in self.cut_feed, self.restart_brokers, self.stall_sink:
            await self.flow(200)
            await fault()
        await self.flow(end - self.turn)
        await self.settle()
        return (await self.daemon.scrape())("process_resident_memory_bytes")


async def chaos(cycles):
    turns = cycles * TURNS_PER_CYCLE + TURNS_AROUND_RESTARTS
    market, memory = Market(turns), []
    async with AsyncExitStack() as at_exit:
        run = Run(market, Path(at_exit.enter_context(tempfile.TemporaryDirectory())))
        await run.open(at_exit)
        await run.flow(400)
        await run.terminate_with_the_sink_down()
        for _ in range(cycles):
            memory.append(await run.cycle())
            print(f"{run.turn * SYMBOLS:>9,} ticks: {memory[-1] / 1e6:.1f} MB", flush=True)
        await run.kill()
        await run.flow(turns - run.turn)
        await run.settle()
        await run.stop_daemon(signal.SIGTERM)
    return report(market, run, memory)


def report(market, run, memory):
    """Print the outcome, and return whether it is good. The first cycle is the warm-up."""
    arrived, totals, growth = int(market.arrived.sum()), run.totals, max(memory[1:]) / memory[0] - 1
    print(", ".join(f"{name}: {count}" for name, count in run.faults.items()))
    print(", ".join(f"{name}: {count:,}" for name, count in totals.items()))
    print(
        f"sent: {market.arrived.size:,}, arrived: {arrived:,}, arrived again: {market.messages - arrived:,}"
    )
    verdicts = {
        "every tick's estimate arrived or was counted as superseded": (
            market.arrived.size == arrived + totals["sink_superseded"]
        ),
        "only duplicates were dropped, and no trade was missed": (
            totals["ticks_dropped"] == totals["duplicates"] and not totals["missed"]
        ),
        f"estimates that differ from Filter.run: {market.wrong}": not market.wrong,
        f"memory growth after warm-up: {growth:+.1%}": growth < MOST_GROWTH,
    }
    for claim, holds in verdicts.items():
        print("ok  " if holds else "FAIL", claim)
    return all(verdicts.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cycles", type=int, default=5, help="of 200,000 ticks each; at least 2")
    began = time.monotonic()
    good = asyncio.run(chaos(max(2, parser.parse_args().cycles)))
    print(f"took {time.monotonic() - began:.0f} s")
    sys.exit(not good)
