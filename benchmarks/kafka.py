"""Ticks per CPU second of a Kafka worker, beside a bare Quix Streams relay on the same broker.

python -m benchmarks.kafka [--ticks N] [--rounds N]

CPU time holds up better than wall time on a busy machine. It includes librdkafka's threads.
The broker is Tansu on loopback. Linux only.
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
from statistics import mean

from tests.kafka.cluster import Tansu, Topics
from tests.peers import walk

PARTITIONS, BUSY_SYMBOLS, QUIET_SYMBOLS = 4, 100, 5000
SECONDS_A_STEP = 300
# Tansu holds a join for half a session.
CLIENT = {"session.timeout.ms": 10_000}

RELAY = f"""
import sys
from quixstreams import Application
brokers, source, sink, group, size, folder = sys.argv[1:]
client = {{"enable.metrics.push": False}}
app = Application(brokers, consumer_group=group, auto_offset_reset="earliest", state_dir=folder,
                  consumer_extra_config=client | {CLIENT}, producer_extra_config=client)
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
            time.sleep(0.2)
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


def worker(topics: Topics, folder: Path):
    config = folder / "worker.toml"
    config.write_text("[kafka.client]\n" + "".join(f"{key} = {value}\n" for key, value in CLIENT.items()))
    where = "--brokers", topics.address, "--input", topics.input, "--output", topics.output
    rest = "--group", topics.group, "--state", folder, "--http", "127.0.0.1:0"
    return running(topics, folder, "-m", "streamfilter", "kafka", config, *where, *rest)


def relay(topics: Topics, folder: Path, size: int):
    where = topics.address, topics.input, topics.output, topics.group
    return running(topics, folder, "-c", RELAY, *where, size, folder)


def mean_size(topics: Topics, topic: str, count: int) -> int:
    """The mean size of the later half of a topic's first `count` values."""
    deadline = time.monotonic() + SECONDS_A_STEP
    while len(records := topics.read(topic)) < count and time.monotonic() < deadline:
        time.sleep(0.1)
    topics.stop_reading()
    return round(mean(len(record.value()) for record in records[count // 2 : count]))


def symbols(count: int) -> tuple[str, ...]:
    return tuple(f"S{number:05}" for number in range(count))


def measure(count: int, rounds: int) -> None:
    warm_up = 200 * BUSY_SYMBOLS
    ticks = walk(warm_up + rounds * count, symbols(BUSY_SYMBOLS))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address = stack.enter_context(Tansu(folder / "broker")).address
        ours = stack.enter_context(worker(stack.enter_context(Topics(address, PARTITIONS)), folder))
        ours.microseconds_each(ticks[:warm_up])
        size = mean_size(ours.topics, ours.topics.output, warm_up)
        state_size = mean_size(ours.topics, ours.topics.changelog, BUSY_SYMBOLS)
        bare = stack.enter_context(relay(stack.enter_context(Topics(address, PARTITIONS)), folder, size))
        bare.microseconds_each(ticks[:warm_up])
        parts = [ticks[start : start + count] for start in range(warm_up, len(ticks), count)]
        pairs = [(bare.microseconds_each(part), ours.microseconds_each(part)) for part in parts]
        # One tick for each symbol makes each cost a read and a write. The first pass makes the filters.
        sparse = walk(2 * QUIET_SYMBOLS, tuple(f"Q{name}" for name in symbols(QUIET_SYMBOLS)))
        ours.microseconds_each(sparse[:QUIET_SYMBOLS])
        alone = ours.microseconds_each(sparse[QUIET_SYMBOLS:])

    print(f"{rounds} rounds of {count:,} ticks, {BUSY_SYMBOLS} symbols, one tick a record")
    relayed, filtered = zip(*pairs, strict=True)
    for name, each in ("bare relay", relayed), ("worker", filtered):
        cost, spread = mean(each), f"{min(each):.1f} to {max(each):.1f}"
        print(f"{name:<11}{cost:6.1f} µs a tick ({spread}), {1e6 / cost:7,.0f} ticks per CPU second")
    print(f"worker / relay, in ticks per CPU second: {mean(relayed) / mean(filtered):.2f}")
    print(f"each symbol in a commit: {alone - mean(filtered):.0f} µs more")
    print(f"bytes: a tick {len(json.dumps(ticks[-1]))}, an estimate {size}, a saved symbol {state_size}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ticks", type=int, default=100_000, help="in each round")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    measure(options.ticks, options.rounds)
