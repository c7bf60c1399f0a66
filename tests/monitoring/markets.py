"""Ticks with the faults that an operator must be shown."""

import random
import time

HEALTHY_SECONDS = 150
FAULTY_SECONDS = 90
_GAP = 0.25


class Market:
    """Each symbol ticks four times a second. Those named after a fault have had it for a while by now.

    `STUCK` repeats one price, `LATE` has stamps two minutes old, and 30% of the ticks of `BAD` are bad
    prints. `FLAKY` has three venues, and one of them trades far too high.
    """

    def __init__(self, *symbols):
        self._rng = random.Random(0)
        self._time = time.time() - HEALTHY_SECONDS - FAULTY_SECONDS
        self._faulty_from = self._time + HEALTHY_SECONDS
        self._prices = dict.fromkeys(symbols, 100.0)
        self._last = {}

    def stop(self, symbol):
        del self._prices[symbol]

    def until_now(self):
        """The ticks that have not yet been given."""
        ticks = []
        while self._time + _GAP < time.time():
            self._time += _GAP
            ticks += map(self._tick, self._prices)
        return ticks

    def _tick(self, symbol):
        rng, is_faulty = self._rng, self._time > self._faulty_from
        self._prices[symbol] += rng.gauss(0.0, 0.005)
        tick = {"symbol": symbol, "time": self._time, "price": self._prices[symbol] + rng.gauss(0.0, 0.01)}
        if symbol == "LATE":
            tick["time"] -= 120
        elif symbol == "STUCK" and is_faulty:
            tick["price"] = self._last[symbol]
        elif symbol == "BAD" and is_faulty and rng.random() < 0.3:
            tick["price"] += rng.choice((-1, 1)) * rng.uniform(1.0, 5.0)
        elif symbol == "FLAKY":
            tick["venue"] = rng.choice(("north", "south", "<i>flaky</i>"))
            tick["price"] += 3.0 * (is_faulty and "flaky" in tick["venue"])
        self._last[symbol] = tick["price"]
        return tick


def run_ahead(monkeypatch, *modules, seconds):
    """These modules, which measure ages, see a clock that is so far ahead."""
    for module in modules:
        monkeypatch.setattr(module, "time", _Clock(seconds))


class _Clock:
    monotonic = time.monotonic

    def __init__(self, ahead):
        self.time = lambda: time.time() + ahead
