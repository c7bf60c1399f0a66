"""The measurements. Each takes a broker and a scratch folder, and yields results."""

import math
import subprocess
import sys
import time
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from benchmarks.daemon_speed.awake import cores_awake
from benchmarks.daemon_speed.loads import Flood, Paced, flood, paced
from benchmarks.daemon_speed.subjects import Daemon, Relay, own_core, warm_state
from benchmarks.daemon_speed.wire import MqttFeed, WebsocketFeed
from streamfilter.adaptive.kernel import WARM_TICKS
from streamfilter.pipeline.admission import WINDOW
from tests.brokers import Mosquitto, Nats

FEEDS = {"MQTT": MqttFeed, "websocket": WebsocketFeed}
# A byte for the type of packet, two for its length, two for the length of its topic, and the topic.
_ENVELOPE = 5 + len("n000/filtered/S00000")
# Enough ticks to fill the live page's history, which is of one size however many symbols there are.
_HISTORY = 30_000
_ROUND = 20_000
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


def throughput(broker, folder):
    for name, feed in FEEDS.items():
        with (
            Daemon(broker, feed, 100) as daemon,
            Relay(broker, feed, 100) as relay,
            Relay(broker, feed, 100) as joining,
        ):
            size = _warm(daemon.start(folder))
            subjects = daemon, relay.start(size), joining.start(size, "--shortcuts")
            with own_core(broker, *subjects):
                ours, bare, best = map(
                    _median, in_turns(11, *(partial(flood, each, _ROUND) for each in subjects))
                )
        assert abs(ours.size / bare.size - 1) < 0.02, "the messages differ in size"
        rates = f"{_rate(ours)}; relay {_rate(bare)}"
        yield Result(f"Throughput, {name} to MQTT", bare.elapsed / ours.elapsed, rates, least=0.6)
        costs = _beside(ours.processor, bare.processor, "relay")
        yield Result("  by processor time", bare.processor / ours.processor, costs, least=0.6)
        costs = _beside(ours.processor, best.processor, "relay")
        yield Result("  relay given our shortcuts", best.processor / ours.processor, costs)


def latency(broker, folder):
    for name, feed in FEEDS.items():
        with Daemon(broker, feed, 100) as daemon, Relay(broker, feed, 100) as relay:
            flood(relay.start(_warm(daemon.start(folder))), 1000)
            ours, bare = _undisturbed(9, partial(paced, daemon, 1), partial(paced, relay, 1))
        for percentile, most in ("p50", 1.25), ("p99", 2.0):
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
    """At its worst: every window of trade ids is full, and a checkpoint holds a copy of every symbol."""
    peaks = []
    for count in 10, 1010:
        with Daemon(broker, WebsocketFeed, count, ids=True) as daemon:
            daemon.start(folder, state={"directory": folder / f"memory-{count}", "interval": 1.0})
            flood(daemon, max(count * WINDOW, _HISTORY))
            daemon.await_checkpoint()
            peaks.append(daemon.peak_memory())
    detail = f"peak {peaks[1] / 1e6:.0f} MB at 1,010 symbols; {peaks[0] / 1e6:.0f} MB at 10"
    yield Result("Memory per symbol", (peaks[1] - peaks[0]) / 1000 / 1e3, detail, most=32, unit=" kB")


def chores(broker, folder):
    """Both come every second. At the usual 15 s and 30 s they would touch too few ticks to show in a p99."""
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


# Mosquitto makes several system calls for each message, and under a flood it is slower than the subjects.
ROWS = {
    "throughput": (throughput, Nats),
    "latency": (latency, Mosquitto),
    "symbols": (symbols, Nats),
    "memory": (memory, Nats),
    "chores": (chores, Mosquitto),
    "start": (start, Mosquitto),
}
