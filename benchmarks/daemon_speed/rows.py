"""The measurements. Each takes a broker and a scratch folder, and yields results."""

import math
import subprocess
import sys
import time
import tomllib
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.daemon_speed.awake import cores_awake
from benchmarks.daemon_speed.loads import Flood, Paced, flood, flood_in_batches, paced
from benchmarks.daemon_speed.subjects import WARM_TICKS, Daemon, Relay, own_core, warm_state
from benchmarks.daemon_speed.wire import AcknowledgedMqttFeed, MqttFeed, WebsocketFeed
from benchmarks.filter_speed import filterpy_steps
from streamfilter.pipeline.trade_ids import WINDOW
from tests.brokers import Mosquitto, Nats

DEPLOY = Path(__file__).parents[2] / "deploy"
FEEDS = {"MQTT": MqttFeed, "websocket": WebsocketFeed}
# A byte for the type of packet, two for its length, two for the length of its topic, and the topic.
_ENVELOPE = 5 + len("n000/filtered/S00000")
# Enough ticks to fill the live page's history, which is of one size however many symbols there are.
_HISTORY = 120_000
_ROUNDS, _ROUND = 11, 20_000
# Stolen time is counted in steps of 10 ms, so a single step may stand for almost none.
_CLEAN = 0.01


class Result(NamedTuple):
    name: str
    value: float
    detail: str
    least: float = -math.inf
    most: float = math.inf
    unit: str = "×"
    stolen: float = 0.0

    @property
    def is_sound(self):
        return self.stolen <= _CLEAN

    @property
    def met(self):
        return self.is_sound and self.least <= self.value <= self.most


def in_turns(rounds, *measures):
    """Each measure's results, as an array with a row for each round. Who goes first alternates."""
    results = [[] for _ in measures]
    for turn in range(rounds):
        _take_turn(turn, measures, results)
    return map(np.array, results)


def _take_turn(turn, measures, results):
    for measure, own in list(zip(measures, results, strict=True))[:: -1 if turn % 2 else 1]:
        own.append(measure())


def _warm(daemon):
    """Take 100 filters past warming, and return the size of an estimate."""
    flood(daemon, 100 * WARM_TICKS)
    return round(flood(daemon, _ROUND).size) - _ENVELOPE


def _resume(daemon, folder, symbols, interval=86400.0):
    """Start with so many warm filters, and bring them into memory. By default it never saves them."""
    state = {"directory": warm_state(folder / daemon.name, symbols), "interval": interval}
    flood(daemon.start(folder, state=state), _HISTORY)


def _median(rounds):
    return Flood(*np.median(rounds, axis=0))


def _against_relay(name, least, broker, feed, folder, **tables):
    with Daemon(broker, feed, 100) as daemon, Relay(broker, feed, 100) as relay:
        relay.start(_warm(daemon.start(folder, **tables)))
        with own_core(broker, daemon, relay):
            rounds = in_turns(_ROUNDS, partial(flood, daemon, _ROUND), partial(flood, relay, _ROUND))
    ours, bare = map(_median, rounds)
    assert abs(ours.size / bare.size - 1) < 0.02, "the messages differ in size"
    yield Result(name, bare.elapsed / ours.elapsed, f"{_rate(ours)}; relay {_rate(bare)}", least=least)
    # The broker may be what holds both back, and this ratio is then the harder one.
    costs = _beside(ours.processor, bare.processor, "relay")
    yield Result("  by processor time", bare.processor / ours.processor, costs, least=least)


def throughput(broker, folder):
    for name, feed in FEEDS.items():
        yield from _against_relay(f"Throughput, {name} to MQTT", 0.5, broker, feed, folder)


def shipped(broker, folder):
    """The example config: a persistent session, QoS 1 both ways, and a state directory."""
    tables = tomllib.loads((DEPLOY / "streamfilter.toml").read_text())
    tables["state"]["directory"] = folder / "state"
    yield from _against_relay(
        "Throughput, shipped config", 0.7, broker, AcknowledgedMqttFeed, folder, **tables
    )


def batches(broker, folder):
    """Each message has one tick of each of 100 symbols, and each symbol is published ten times a second."""

    def filterpy_step():
        began = time.process_time()
        steps = filterpy_steps()
        return (time.process_time() - began) / steps

    with Daemon(broker, WebsocketFeed, 100) as daemon:
        flood_in_batches(daemon.start(folder, sink=[{"interval": 0.1}]), 100 * WARM_TICKS, 100)
        with own_core(broker, daemon):
            rounds = in_turns(_ROUNDS, partial(flood_in_batches, daemon, _ROUND, 100), filterpy_step)
    ours, base = map(np.median, rounds)
    yield Result("Cost per tick, batched and paced", ours / base, _beside(ours, base, "filterpy"), most=0.5)


def latency(broker, folder):
    for name, feed in FEEDS.items():
        with Daemon(broker, feed, 100) as daemon, Relay(broker, feed, 100) as relay:
            flood(relay.start(_warm(daemon.start(folder))), 1000)
            ours, bare = _undisturbed(9, partial(paced, daemon, 1), partial(paced, relay, 1))
        for percentile, most in ("p50", 1.3), ("p99", 2.0):
            yield _delay(f"Latency {percentile}, {name} to MQTT", percentile, ours, bare, "relay", most)


def symbols(broker, folder):
    with Daemon(broker, MqttFeed, 10_000) as many, Daemon(broker, MqttFeed, 10) as few:
        _resume(many, folder, 10_000)
        _resume(few, folder, 10)
        with own_core(broker, many, few):
            rounds = in_turns(7, lambda: flood(many, _ROUND), lambda: flood(few, _ROUND))
    ours, base = (_median(each).processor for each in rounds)
    yield Result("Cost per tick, 10,000 symbols", ours / base, _beside(ours, base, "at 10,"), most=1.5)


def memory(broker, folder):
    """With trades and quotes from three venues, every window of trade ids full, and checkpoints."""
    peaks = []
    for count in 10, 1010:
        with Daemon(broker, WebsocketFeed, count, venues=3) as daemon:
            daemon.start(folder, state={"directory": folder / f"memory-{count}", "interval": 1.0})
            flood(daemon, max(count * 3 * WINDOW, _HISTORY))
            daemon.await_checkpoint()
            peaks.append(daemon.peak_memory())
    detail = f"peak {peaks[1] / 1e6:.0f} MB at 1,010 symbols; {peaks[0] / 1e6:.0f} MB at 10"
    yield Result(
        "Memory per symbol, three venues", (peaks[1] - peaks[0]) / 1000 / 1e3, detail, most=48, unit=" kB"
    )


def housekeeping(broker, folder):
    """A scrape and a checkpoint each second. At the usual rates they touch too few ticks to show in a p99."""
    with Daemon(broker, MqttFeed, 1000) as busy, Daemon(broker, MqttFeed, 1000) as calm:
        _resume(busy, folder, 1000, interval=1.0)
        _resume(calm, folder, 1000)
        busy.await_checkpoint()
        saved = busy.metric("checkpoints_total")

        def calm_round():
            busy.pause()
            result = paced(calm, 2)
            busy.resume()
            return result

        ours, base = _undisturbed(7, partial(paced, busy, 2, scraped=True), calm_round)
        assert busy.metric("checkpoints_total") - saved >= 10, "too few checkpoints were made"
    yield _delay("p99, scraped and checkpointing", "p99", ours, base, "with neither", 2.0)


def start(broker, folder):
    def imports():
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import numba, scipy.special"], check=True)
        return time.perf_counter() - began

    def to_ready():
        with Daemon(broker, MqttFeed, 1) as daemon:
            began = time.perf_counter()
            daemon.start(folder, {"NUMBA_CACHE_DIR": str(folder / "kernels")})
            return time.perf_counter() - began

    first = to_ready()
    ours, base = map(np.median, in_turns(5, to_ready, imports))
    yield Result("Start to ready", ours / base, f"{ours:.2f} s; the imports {base:.2f} s", most=3.0)
    yield Result("  with an empty kernel cache", first / base, f"{first:.1f} s")


def _undisturbed(wanted, *measures):
    """Each measure's medians over the `wanted` rounds from which a hypervisor stole least.

    Turns go on until so many are clean, or up to twice as many have been run.
    """
    results = [[] for _ in measures]
    with cores_awake():
        for turn in range(2 * wanted):
            _take_turn(turn, measures, results)
            if all(sum(each.stolen <= _CLEAN for each in own) >= wanted for own in results):
                break
    calmest = (sorted(own, key=attrgetter("stolen"))[:wanted] for own in results)
    return [Paced(*np.median(rounds, axis=0)) for rounds in calmest]


def _delay(name, percentile, ours, other, other_name, most):
    first, second = getattr(ours, percentile), getattr(other, percentile)
    return Result(
        name,
        first / second,
        _beside(first, second, other_name),
        most=most,
        stolen=max(ours.stolen, other.stolen),
    )


def _beside(ours, other, name):
    return f"{ours * 1e6:.1f} µs; {name} {other * 1e6:.1f} µs"


def _rate(result):
    return f"{1 / result.elapsed:,.0f}/s, {result.processor / result.elapsed:.0%} busy"


_SHIPPED_BROKER = (DEPLOY / "mosquitto" / "streamfilter.conf").read_text()
# Mosquitto makes several system calls for each message, and under a flood it is slower than the subjects.
ROWS = {
    "throughput": (throughput, Nats),
    "shipped": (shipped, partial(Mosquitto, settings=f"allow_anonymous true\n{_SHIPPED_BROKER}")),
    "batches": (batches, Nats),
    "latency": (latency, Mosquitto),
    "symbols": (symbols, Nats),
    "memory": (memory, Nats),
    "housekeeping": (housekeeping, Mosquitto),
    "start": (start, Mosquitto),
}
