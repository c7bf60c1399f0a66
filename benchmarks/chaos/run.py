"""A daemon among its feeds and brokers, and the faults that befall them.

The MQTT sink gets every estimate while a fault is under way. In the calm between faults a reload gives it an
`interval`, which makes a long run cheaper. Standard output always gets every estimate.
"""

import asyncio
import json
import os
import signal
from collections import Counter

from mqttium.api import AsyncClient, ReconnectPolicy

from benchmarks.chaos.ledger import Ledger
from benchmarks.chaos.market import RESET, TWO_SOURCES, Market
from streamfilter.daemon.resets import reset_symbol
from streamfilter.daemon.store import read_symbols
from streamfilter.pipeline.saved_state import decode_state
from tests.brokers import Mosquitto
from tests.daemons import DaemonProcess, to_toml, until
from tests.peers import Feed

TURNS_PER_STEP = 20
QUEUE, TURNS_STALLED, TURNS_OF_BURST = 10_000, 140, 80
TURNS_OF_FAULTS = TURNS_STALLED + TURNS_OF_BURST + 8 * TURNS_PER_STEP
TURNS_OF_RESTARTS = 14 * TURNS_PER_STEP
STEPS_PER_SCRAPE = 25
RECONNECT = ReconnectPolicy(initial_delay=0.1, max_delay=0.5)
TOTALS = (
    *("ticks_received", "ticks_filtered", "ticks_dropped", "ticks_missed", "ticks_stray"),
    *("stamps_corrected", "clock_steps", "reloads", "reloads_refused", "sink_skipped", "sink_superseded"),
)
# Loaded into the daemon's interpreter, so that SIGUSR1 sets its clock back an hour, and then forward two.
CLOCK_SETTER = """
import itertools, signal, time
true_time, offsets = time.time, itertools.cycle([-3600.0, 3600.0])
offset = [0.0]
signal.signal(signal.SIGUSR1, lambda *_: offset.__setitem__(0, next(offsets)))
time.time = lambda: true_time() + offset[0]
"""


class Run:
    def __init__(self, turns, folder):
        self.market = Market()
        self.folder, self.state, self.record = folder, folder / "state", folder / "record.jsonl"
        self.printed, self.published = Ledger(folder / "printed", turns), Ledger(folder / "published", turns)
        self.totals, self.faults = Counter(), Counter()
        self._unentered = []

    @property
    def turn(self):
        return self.market.turn

    async def open(self, at_exit):
        self.inbound = at_exit.enter_context(Mosquitto(self.folder / "in", persistent=True))
        self.outbound = at_exit.enter_context(Mosquitto(self.folder / "out", persistent=True))
        self.feed = await at_exit.enter_async_context(Feed(ping_interval=None))
        self.publisher = await at_exit.enter_async_context(AsyncClient("publisher", reconnect=RECONNECT))
        await self.publisher.connect("127.0.0.1", self.inbound.port)
        subscriber = AsyncClient(
            "subscriber", clean_start=False, reconnect=RECONNECT, message_delivery="callback"
        )
        subscriber.on_message = lambda message: self._unentered.append(message.payload)
        await (await at_exit.enter_async_context(subscriber)).connect("127.0.0.1", self.outbound.port)
        await subscriber.subscribe("filtered/#", qos=1)
        (self.folder / "sitecustomize.py").write_text(CLOCK_SETTER)
        await self.start_daemon()
        at_exit.push_async_callback(lambda: self.daemon.stop(signal.SIGKILL))

    def write_config(self, interval=0.0, **tables):
        durable = {"url": self.inbound.url("ticks/#"), "qos": 1, "client_id": "daemon", "persistent": True}
        broker = {"url": self.outbound.url("filtered/{symbol}"), "qos": 1, "interval": interval}
        config = {
            "source": [{"url": self.feed.url, "stall_timeout": 0}, durable],
            "sink": [{"url": "-"}, broker],
            "state": {"directory": self.state, "interval": 2.0, "record": self.record},
            "limits": {"flush": 1.0, "queue": QUEUE},
        }
        (self.folder / "daemon.toml").write_text(to_toml(config | tables))

    async def start_daemon(self):
        self.write_config()
        environment = os.environ | {"PYTHONPATH": f"{self.folder}:{os.environ.get('PYTHONPATH', '')}"}
        self.daemon = await DaemonProcess(self.folder / "daemon").start(
            self.folder / "daemon.toml", env=environment, stdout=asyncio.subprocess.PIPE
        )
        self._reading = asyncio.create_task(self._read_output(self.daemon.process.stdout))
        await self.daemon.ready()

    async def _read_output(self, output):
        rest = b""
        while chunk := await output.read(2**20):
            lines, _, rest = (rest + chunk).rpartition(b"\n")
            self.printed.enter(lines)
            # Fewer, larger reads cost less, and the daemon's queue holds what the pipe cannot.
            await asyncio.sleep(0.002)

    async def stop_daemon(self, how):
        scrape = await self.daemon.scrape()
        self.totals.update({name: int(scrape(f"{name}_total")) for name in TOTALS})
        for reason in "duplicate", "late", "not_json":
            self.totals[reason] += int(scrape("ticks_dropped_total", reason=reason))
        assert await self.daemon.stop(how) == (0 if how == signal.SIGTERM else -how), self.daemon.log
        await self._reading
        await until(lambda: self.feed.socket is None)

    async def reload(self, outcome="reloads_total", **changes):
        before = (await self.daemon.scrape())(outcome)
        self.write_config(**changes)
        self.daemon.process.send_signal(signal.SIGHUP)
        await self.daemon.reaches(outcome, before + 1)

    async def send_by_mqtt(self, step):
        receipts = [await self.publisher.publish("ticks/all", message, qos=1) for message in step.by_mqtt]
        await receipts[-1].wait()

    async def send(self, turns=TURNS_PER_STEP):
        step = self.market.step(turns)
        await self.feed.send(*step.by_websocket, *step.bad)
        await self.send_by_mqtt(step)
        return step

    async def websocket_is_filtered(self):
        await until(lambda: self.printed.latest[: TWO_SOURCES.start].min() == self.turn, "the estimates")
        self.published.enter(b"\n".join(self._unentered))
        self._unentered.clear()

    async def flow(self, turns):
        """Send step by step, so as never to be far ahead of the daemon."""
        for number in range(turns // TURNS_PER_STEP):
            await self.send()
            await self.websocket_is_filtered()
            if number % STEPS_PER_SCRAPE == 0:
                await self.daemon.scrape()

    async def settle(self):
        async def has_everything():
            await self.websocket_is_filtered()
            if min(self.printed.latest.min(), self.published.latest.min()) < self.turn:
                return False
            return not (await self.daemon.scrape())("sink_queued")

        await until(has_everything, "the last estimates")

    async def cut_feed(self):
        """With ticks in flight. Like a venue, the feed then sends some again."""
        before = await self.send()
        await self.settle()
        step = self.market.step(TURNS_PER_STEP)
        await self.feed.send(*step.by_websocket)
        self.feed.cut()
        await self.send_by_mqtt(step)
        await self.feed.send(*before.by_websocket, *step.by_websocket, *step.bad)
        self.faults["feed cuts"] += 1

    async def restart_brokers(self):
        """With ticks, estimates and acknowledgements in flight."""
        await self.send()
        for broker in self.outbound, self.inbound:
            broker.stop()
            broker.start()
            self.faults["broker restarts"] += 1

    async def stall_sink(self):
        self.outbound.freeze()
        await self.flow(TURNS_STALLED)
        self.outbound.thaw()
        self.faults["sink stalls"] += 1

    async def burst(self):
        await self.send(TURNS_OF_BURST)
        self.faults["bursts"] += 1

    async def step_clock(self):
        await self.send()
        self.daemon.process.send_signal(signal.SIGUSR1)
        await self.send()
        self.faults["clock steps"] += 1

    async def refuse_reload(self):
        await asyncio.gather(self.send(), self.reload("reloads_refused_total", filter={"level": 0.5}))
        self.faults["bad reloads"] += 1

    async def reset(self):
        await asyncio.gather(self.send(), asyncio.to_thread(reset_symbol, self.state, f"S{RESET}"))
        self.faults["resets"] += 1

    async def round(self, turns):
        """Each fault that the daemon must live through, then a calm. Returns its resident memory."""
        end = self.turn + turns
        connections = self.cut_feed, self.restart_brokers, self.stall_sink, self.burst
        for fault in *connections, self.step_clock, self.refuse_reload, self.reset:
            await fault()
            await self.settle()
        await asyncio.gather(self.send(), self.reload(interval=0.25))
        await self.flow(end - self.turn)
        await self.reload()
        await self.settle()
        return (await self.daemon.scrape())("process_resident_memory_bytes")

    async def terminate_with_the_sink_down(self):
        await self.flow(10 * TURNS_PER_STEP)
        await self.settle()
        self.outbound.stop()
        await self.flow(3 * TURNS_PER_STEP)
        await self.stop_daemon(signal.SIGTERM)
        self.outbound.start()
        await self.start_daemon()
        await self.settle()
        self.faults["SIGTERM with the sink down"] += 1

    async def kill(self):
        """Past the last checkpoint come only ticks that the feed will send again."""
        await self.daemon.reaches("checkpoints_total", (await self.daemon.scrape())("checkpoints_total") + 2)
        size, seq = self.record.stat().st_size, self.turn
        step = self.market.step(TURNS_PER_STEP, faulty=False)
        await self.feed.send(*step.by_websocket)
        ticks = sum(message.count(b"{") for message in step.by_websocket)
        await until(lambda: self.record.read_bytes()[size:].count(b"\n") == ticks, "the record")
        await self.stop_daemon(signal.SIGKILL)
        self._cut_record_to_checkpoint(size, seq)
        await self.start_daemon()
        await self.feed.send(*step.by_websocket)
        await until(lambda: self.record.read_bytes()[size:].count(b"\n") == ticks, "the record")
        await self.send_by_mqtt(step)
        await self.settle()
        self.faults["SIGKILL"] += 1

    def _cut_record_to_checkpoint(self, size, seq):
        """A record does not replay across a crash, since it has ticks that the filters then forgot."""
        saved = {symbol: decode_state(symbol, data).seq - seq for symbol, data in read_symbols(self.state)}
        with self.record.open("r+b") as file:
            file.seek(size)
            lines = file.readlines()
            file.truncate(file.seek(size))
            for line in lines:
                saved[symbol := json.loads(line)["symbol"]] -= 1
                if saved[symbol] >= 0:
                    file.write(line)
