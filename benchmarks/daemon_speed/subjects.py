"""The processes under test, each with a feed and a subscriber of its own on a shared broker."""

import itertools
import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path

from benchmarks.daemon_speed.wire import PATIENCE, START, Market, Subscriber
from streamfilter import Filter
from streamfilter.daemon.store import Store
from streamfilter.pipeline.symbol_state import SymbolState
from tests.brokers import free_port
from tests.daemons import to_toml

WARM_TICKS = 400
"""More than a filter needs to leave `warming`, as `warm_state` checks."""

_numbers = itertools.count()


class Subject(ExitStack):
    """Use it in a `with` block."""

    def __init__(self, broker, feed, symbols, venues=0):
        super().__init__()
        self.name = f"n{next(_numbers):03}"
        self.market = Market(symbols, venues)
        self.feed = self.enter_context(closing(feed(broker, self.name)))
        self.subscriber = self.enter_context(closing(Subscriber(broker, self.name)))

    def _spawn(self, *arguments, **options):
        self.process = self.enter_context(subprocess.Popen([sys.executable, "-m", *arguments], **options))
        self.callback(self.process.kill)
        self.feed.accept()

    def frames(self, count):
        return self.feed.frames(self.market.ticks(count))

    def processor_time(self):
        """Seconds, in user and kernel mode, over all its threads."""
        threads = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def peak_memory(self):
        return 1024 * int(
            re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1]
        )

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)


class Relay(Subject):
    def start(self, size):
        words = self.feed.url, self.subscriber.url, str(size), str(self.feed.qos)
        self._spawn("benchmarks.daemon_speed.relay", *words, stdout=subprocess.PIPE)
        assert self.process.stdout.readline() == b"ready\n"
        return self


class Daemon(Subject):
    """`streamfilter run`."""

    def start(self, folder, environment=(), source=({},), sink=({},), **tables):
        """Return once it is ready. The config's tables are as given, but for the addresses."""
        self.port = free_port()
        config, self._log = folder / f"{self.name}.toml", folder / f"{self.name}.log"
        addresses = {
            "source": [source[0] | {"url": self.feed.url}],
            "sink": [sink[0] | {"url": self.subscriber.url}],
            "http": {"listen": f"127.0.0.1:{self.port}"},
        }
        config.write_text(to_toml(tables | addresses))
        with self._log.open("wb") as log:
            self._spawn("streamfilter", "run", config, stderr=log, env=os.environ | dict(environment))
        self._until(lambda: self._get("/readyz") == "ready\n")
        return self

    def metric(self, name):
        return float(re.search(rf"^streamfilter_{name} (.*)", self._get("/metrics"), re.MULTILINE)[1])

    def await_checkpoint(self):
        """One that began after this call."""
        wanted = self.metric("checkpoints_total") + 2
        self._until(lambda: self.metric("checkpoints_total") >= wanted)

    def _get(self, path):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)) as http:
            try:
                http.request("GET", path)
            except ConnectionRefusedError:
                return ""
            return http.getresponse().read().decode()

    def _until(self, holds):
        deadline = time.monotonic() + 3 * PATIENCE
        while not holds():
            assert self.process.poll() is None and time.monotonic() < deadline, self._log.read_text()
            time.sleep(0.02)


@contextmanager
def own_core(broker, *subjects):
    """Give the subjects, which take turns, one core, and the broker and this process the others."""
    cores = os.sched_getaffinity(0)
    own = {max(cores)}
    for subject in subjects:
        _confine(subject.process.pid, own)
    for pid in os.getpid(), broker.process.pid:
        _confine(pid, cores - own or cores)
    try:
        yield
    finally:
        for pid in os.getpid(), broker.process.pid:
            _confine(pid, cores)


def _confine(pid, cores):
    for thread in Path(f"/proc/{pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), cores)


def warm_state(directory, symbols):
    """A state directory whose filters are past warming, which would take 10,000 of them a minute."""
    tracker, ticks = Filter(), Market(1).ticks(WARM_TICKS)
    for number, tick in enumerate(ticks):
        estimate = tracker.update(START - 0.1 * (len(ticks) - number), json.loads(tick)["price"])
    assert estimate.status == "ok"
    saved = SymbolState(symbol="", filter=tracker, seq=tracker.count).to_bytes()
    with closing(Store(directory)) as store:
        store.save(((f"S{number:05}", saved) for number in range(symbols)), {}, {})
    return directory
