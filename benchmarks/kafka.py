"""Ticks per CPU second of a Kafka worker, beside a Quix Streams relay with the same guarantee.

python -m benchmarks.kafka [--ticks N] [--rounds N], or `make bench-kafka`, which fetches the broker first.

The relay reads the same records, and writes messages of the same size in transactions of the same length.
A second relay, without transactions, shows what they cost. CPU time holds up better than wall time on a
busy machine, and includes librdkafka's threads. The broker is Apache Kafka on loopback. Linux only.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import mean, median

from streamfilter.config.kafka import WorkerStateConfig
from tests.kafka.apache import Cluster
from tests.kafka.topics import Topics
from tests.peers import walk

TARGET = 0.6
PARTITIONS, BUSY_SYMBOLS, QUIET_SYMBOLS = 4, 100, 2000
WARM_UP_TICKS = 200 * BUSY_SYMBOLS
TICKS_A_SECOND = 20_000
SECONDS_A_STEP = 300

RELAY = f"""
import sys
from quixstreams import Application
brokers, source, sink, group, size, folder, guarantee = sys.argv[1:]
client = {{"enable.metrics.push": False}}
app = Application(brokers, consumer_group=group, auto_offset_reset="earliest", state_dir=folder,
                  processing_guarantee=guarantee, commit_interval={WorkerStateConfig().interval},
                  consumer_poll_timeout=0.1, consumer_extra_config=client, producer_extra_config=dict(client))
message = b"x" * int(size)
records = app.dataframe(app.topic(source, value_deserializer="bytes"))
records.apply(lambda _: message).to_topic(app.topic(sink, value_serializer="bytes"))
app.run()
"""


class Subject:
    """A process that reads `topics.input`."""

    def __init__(self, topics: Topics, process: subprocess.Popen, log: Path) -> None:
        self.topics, self._process, self._log, self._sent = topics, process, log, 0

    def microseconds_each(self, ticks: list[dict]) -> float:
        """CPU time for each tick, from before the first is sent until the last is committed."""
        records = [(tick["symbol"], json.dumps(tick)) for tick in ticks]
        before, deadline = self._cpu_seconds(), time.monotonic() + SECONDS_A_STEP
        self.topics.write(records)
        self._sent += len(records)
        while self.topics.committed() < self._sent:
            if self._process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"the ticks were not all committed:\n{self._log.read_text()}")
            time.sleep(0.1)
        return 1e6 * (self._cpu_seconds() - before) / len(records)

    def _cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def running(topics: Topics, folder: Path, *arguments: object) -> Iterator[Subject]:
    log = folder / f"{topics.group}.log"
    with log.open("wb") as output:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stderr=output)
    try:
        yield Subject(topics, process, log)
    finally:
        process.kill()
        process.wait()


@contextmanager
def worker(cluster: Cluster, folder: Path) -> Iterator[Subject]:
    with Topics(cluster, PARTITIONS) as topics:
        where = "--brokers", cluster.address, "--input", topics.input, "--output", topics.output
        rest = "--group", topics.group, "--state", folder, "--http", "127.0.0.1:0"
        with running(topics, folder, "-m", "streamfilter", "kafka", *where, *rest) as subject:
            yield subject


@contextmanager
def relay(cluster: Cluster, folder: Path, size: int, guarantee: str) -> Iterator[Subject]:
    with Topics(cluster, PARTITIONS) as topics:
        where = cluster.address, topics.input, topics.output, topics.group
        with running(topics, folder, "-c", RELAY, *where, size, folder, guarantee) as subject:
            yield subject


def latest_size(topics: Topics, topic: str, count: int) -> int:
    """The mean size of each key's latest value, once the topic has given so many records."""
    deadline = time.monotonic() + SECONDS_A_STEP
    while len(records := topics.read(topic)) < count and time.monotonic() < deadline:
        time.sleep(0.1)
    topics.stop_reading()
    return round(mean({record.key(): len(record.value()) for record in records}.values()))


def busy_feed(count: int, prefix: str, symbols: int) -> list[dict]:
    """Random walks, stamped about as densely as a worker can take them."""
    ticks = walk(count, tuple(f"{prefix}{number:05}" for number in range(symbols)))
    start = ticks[0]["time"]
    scale = count / TICKS_A_SECOND / (ticks[-1]["time"] - start)
    return [tick | {"time": start + scale * (tick["time"] - start)} for tick in ticks]


def measure(count: int, rounds: int) -> bool:
    """Print the figures, and return whether the target is met."""
    ticks = busy_feed(WARM_UP_TICKS + rounds * count, "S", BUSY_SYMBOLS)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster = stack.enter_context(Cluster(folder))
        ours = stack.enter_context(worker(cluster, folder))
        ours.microseconds_each(ticks[:WARM_UP_TICKS])
        size = latest_size(ours.topics, ours.topics.output, WARM_UP_TICKS)
        state_size = latest_size(ours.topics, ours.topics.changelog, BUSY_SYMBOLS)
        relays = {
            f"{guarantee} relay": stack.enter_context(relay(cluster, folder, size, guarantee))
            for guarantee in ("at-least-once", "exactly-once")
        }
        for each in relays.values():
            each.microseconds_each(ticks[:WARM_UP_TICKS])
        subjects = relays | {"worker": ours}
        costs = {name: [] for name in subjects}
        for start in range(WARM_UP_TICKS, len(ticks), count):
            for name, subject in subjects.items():
                costs[name].append(subject.microseconds_each(ticks[start : start + count]))
        # With one tick for each symbol, each tick costs a save too. The first pass makes the filters.
        sparse = busy_feed(2 * QUIET_SYMBOLS, "Q", QUIET_SYMBOLS)
        ours.microseconds_each(sparse[:QUIET_SYMBOLS])
        alone = ours.microseconds_each(sparse[QUIET_SYMBOLS:])

    print(f"{rounds} rounds of {count:,} ticks, {BUSY_SYMBOLS} symbols, one tick a record")
    for name, each in costs.items():
        cost, spread = median(each), f"{min(each):.1f} to {max(each):.1f}"
        print(f"{name:<20}{cost:6.1f} µs a tick ({spread}), {1e6 / cost:7,.0f} ticks per CPU second")
    print(f"each symbol in a commit: {alone - median(costs['worker']):.0f} µs more")
    print(f"bytes: a tick {len(json.dumps(ticks[-1]))}, an estimate {size}, a saved symbol {state_size}")
    ratio = median(bare / own for bare, own in zip(costs["exactly-once relay"], costs["worker"], strict=True))
    print(
        f"worker / exactly-once relay: {ratio:.2f}, target {TARGET}: {'ok' if ratio >= TARGET else 'MISSED'}"
    )
    return ratio >= TARGET


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ticks", type=int, default=30_000, help="in each round")
    parser.add_argument("--rounds", type=int, default=4)
    options = parser.parse_args()
    sys.exit(not measure(options.ticks, options.rounds))
