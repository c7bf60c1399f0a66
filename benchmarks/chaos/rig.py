"""A daemon among its feeds and brokers, with a ledger for each of its two sinks."""

import asyncio
import os
import signal
from collections import Counter

from mqttium.api import AsyncClient, ReconnectPolicy

from benchmarks.chaos.ledger import Digests, Ledger, key_of
from benchmarks.chaos.market import Market, encoded
from tests.brokers import Mosquitto
from tests.daemons import DaemonProcess, to_toml, until
from tests.peers import Feed

TURNS_PER_STEP = 20
QUEUE = 10_000
_STEPS_PER_SCRAPE = 25
_RECONNECT = ReconnectPolicy(initial_delay=0.1, max_delay=0.5)
# Loaded into the daemon's interpreter, so that SIGUSR2 sets its clock back an hour, and then forward two.
_CLOCK_SETTER = """
import itertools, signal, time
true_time, offsets = time.time, itertools.cycle([-3600.0, 3600.0])
offset = [0.0]
signal.signal(signal.SIGUSR2, lambda *_: offset.__setitem__(0, next(offsets)))
time.time = lambda: true_time() + offset[0]
"""


class Rig:
    """`expected` has the counters that the running daemon must show.

    While `digests` is set, the daemon records its ticks, and the estimates on standard output go in it.
    """

    def __init__(self, folder):
        self.market = Market()
        self.folder, self.state, self.record = folder, folder / "state", folder / "record.jsonl"
        self.printed, self.published, self.digests = Ledger(), Ledger(), Digests()
        self.sent = self.given_up = 0
        self.expected = Counter()
        self._unentered = []

    async def open(self, at_exit):
        self.inbound = at_exit.enter_context(Mosquitto(self.folder / "in", persistent=True))
        self.outbound = at_exit.enter_context(Mosquitto(self.folder / "out", persistent=True))
        self.feed = await at_exit.enter_async_context(Feed(ping_interval=None))
        self.publisher = await at_exit.enter_async_context(AsyncClient("publisher", reconnect=_RECONNECT))
        await self.publisher.connect("127.0.0.1", self.inbound.port)
        subscriber = AsyncClient(
            "subscriber", clean_start=False, reconnect=_RECONNECT, message_delivery="callback"
        )
        subscriber.on_message = lambda message: self._unentered.append(bytes(message.payload))
        await (await at_exit.enter_async_context(subscriber)).connect("127.0.0.1", self.outbound.port)
        await subscriber.subscribe("filtered/#", qos=1)
        self.websocket = {"url": self.feed.url, "stall_timeout": 0}
        self.session = {
            "url": self.inbound.url("ticks/#"),
            "qos": 1,
            "client_id": "daemon",
            "persistent": True,
        }
        (self.folder / "sitecustomize.py").write_text(_CLOCK_SETTER)
        await self.start_daemon()
        at_exit.push_async_callback(lambda: self.daemon.stop(signal.SIGKILL))

    async def start_daemon(self, *, after_a_kill=False):
        self._write_config()
        self.expected.clear()
        self._given_up_before, self._was_killed, self._has_forgotten = 0, after_a_kill, after_a_kill
        environment = os.environ | {"PYTHONPATH": f"{self.folder}:{os.environ.get('PYTHONPATH', '')}"}
        self.daemon = await DaemonProcess(self.folder / "daemon").start(
            self.folder / "daemon.toml", env=environment, stdout=asyncio.subprocess.PIPE
        )
        self._reading = asyncio.create_task(self._read_output(self.daemon.process.stdout))
        await self.daemon.ready()

    async def stop_daemon(self, how):
        assert await self.daemon.stop(how) == (0 if how == signal.SIGTERM else -how), self.daemon.log
        await self._reading
        await until(lambda: self.feed.socket is None)

    async def reload(self, outcome="reloads_total", **changes):
        before = (await self.daemon.scrape())(outcome)
        self._write_config(**changes)
        self.daemon.process.send_signal(signal.SIGHUP)
        await self.daemon.reaches(outcome, before + 1)

    def await_estimates(self, ticks):
        keys = list(map(key_of, ticks))
        self.sent += len(keys)
        for ledger in self.printed, self.published:
            ledger.awaited.update(keys)

    def next_step(self, turns=TURNS_PER_STEP, **options):
        """The caller is to send all of it."""
        before = self.market.faults["wrong stamps"]
        step = self.market.step(turns, **options)
        self.await_estimates(step.ticks)
        self.expected.update(step.bad.keys(), stamps_corrected=self.market.faults["wrong stamps"] - before)
        return step

    async def send_by_mqtt(self, messages):
        receipts = [await self.publisher.publish("ticks/all", message, qos=1) for message in messages]
        await receipts[-1].wait()

    async def send(self, turns=TURNS_PER_STEP, **options):
        step = self.next_step(turns, **options)
        await self.feed.send(*encoded(step.by_websocket), *step.bad.values())
        await self.send_by_mqtt(encoded(step.by_mqtt))
        return step

    async def is_printed(self, tick):
        await until(lambda: self.daemon.assert_running() or key_of(tick) not in self.printed.awaited, tick)
        self._enter_published()

    async def flow(self, turns, **options):
        """Send step by step, so as never to be far ahead of the daemon. Returns the last step."""
        for number in range(max(turns // TURNS_PER_STEP, 1)):
            step = await self.send(**options)
            await self.is_printed(step.by_websocket[-1][0])
            if number % _STEPS_PER_SCRAPE == _STEPS_PER_SCRAPE - 1:
                await self.daemon.scrape()
        return step

    async def settle(self):
        """Wait until every tick is accounted for at both sinks, or fail with what is amiss."""
        amiss = None

        async def is_settled():
            nonlocal amiss
            self.daemon.assert_running()
            amiss = await self._amiss()
            return not amiss or self.printed.surplus or self.published.surplus

        try:
            await until(is_settled)
        finally:
            assert not amiss, f"after {self.sent:,} ticks, {amiss}\n{self.daemon.log[-3000:]}"
        self.given_up += self.published.awaited.total()
        self._given_up_before += self.published.awaited.total()
        self._was_killed = False
        for kept in self.published.awaited, self.published.lines, self.printed.lines:
            kept.clear()

    async def _amiss(self):
        self._enter_published()
        printed, published = self.printed, self.published
        if surplus := printed.surplus or published.surplus:
            return f"{len(surplus)} estimates are of no tick, or pass for new: {surplus[:3]}"
        if printed.awaited:
            return f"standard output lacks {printed.awaited.total()} ticks: {list(printed.awaited)[:5]}"
        scrape = await self.daemon.scrape()
        given_up = scrape("sink_skipped_total") + scrape("sink_superseded_total") - self._given_up_before
        if scrape("sink_queued") or published.awaited.total() != given_up:
            lacking = f"{published.awaited.total()} ticks: {list(published.awaited)[:5]}"
            return f"{given_up:.0f} estimates were given up, and the MQTT subscriber lacks {lacking}"
        # A killed daemon may have sent an estimate to one sink only.
        if not (self._was_killed or published.lines <= printed.lines):
            return f"{len(published.lines - printed.lines)} messages by MQTT were not on standard output"
        return self._wrong_counters(scrape)

    def _wrong_counters(self, scrape):
        shown = Counter({name: scrape(f"{name}_total") for name in ("stamps_corrected", "clock_steps")})
        for sample in scrape.samples:
            if sample.name == "streamfilter_ticks_dropped_total" and sample.labels["reason"] != "duplicate":
                shown[sample.labels["reason"]] += sample.value
        # The ticks that a kill made the filters forget are a true gap.
        shown["missed"] = 0 if self._has_forgotten else scrape("ticks_missed_total")
        if shown != self.expected:
            return f"the daemon counts {dict(+shown)}, and should count {dict(+self.expected)}"
        return None

    def _write_config(self, interval=0.0, more_sources=(), **tables):
        broker = {"url": self.outbound.url("filtered/{symbol}"), "qos": 1, "interval": interval}
        record = {"record": self.record} if self.digests else {}
        config = {
            "source": [self.websocket, self.session, *more_sources],
            "sink": [{"url": "-"}, broker],
            "state": {"directory": self.state, "interval": 2.0, **record},
            "limits": {"flush": 1.0, "queue": QUEUE, "symbol_idle": 3.0, "symbols": 500},
        }
        (self.folder / "daemon.toml").write_text(to_toml(config | tables))

    def _enter_published(self):
        self.published.enter(self._unentered)
        self._unentered.clear()

    async def _read_output(self, output):
        rest = b""
        while chunk := await output.read(2**20):
            *lines, rest = (rest + chunk).split(b"\n")
            kept = self.printed.enter(lines)
            if self.digests:
                self.digests.add_messages(kept)
            # Fewer, larger reads cost less, and the daemon's queue holds what the pipe cannot.
            await asyncio.sleep(0.002)
