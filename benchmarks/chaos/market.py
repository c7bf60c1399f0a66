"""Seeded heavy-tailed walks, made as they are needed. A turn is one tick of every symbol."""

from collections import Counter
from typing import NamedTuple

import msgspec
import numpy as np

SYMBOLS = 100
CONSTANT_ID, WRAPPING_ID, TEXT_ID, NO_TIME, WRONG_STAMPS, RESET = range(6)
THREE_VENUES = range(70, 85)
"""Trades and quotes that name their venue. One of the three drifts off now and then."""
TWO_SOURCES = range(85, 90)
"""These come by websocket and by MQTT in turn, so that each source is a venue."""
BY_MQTT = range(90, SYMBOLS)

_PRICE_UNITS = 1000
_NAMES = [f"S{symbol}" for symbol in range(SYMBOLS)]


class Step(NamedTuple):
    """Some turns, as a message for each turn on each route. `bad` are to be sent once, and dropped."""

    by_websocket: list[bytes]
    by_mqtt: list[bytes]
    bad: list[bytes]


def whole_units(prices):
    return np.rint(prices * _PRICE_UNITS).astype(np.int64)


class Market:
    """`price_sums` adds up the prices that each symbol's trades have had, in `whole_units`."""

    def __init__(self):
        self.turn = 0
        self.price_sums = np.zeros(SYMBOLS, np.int64)
        self.faults = Counter()
        self._rng = np.random.default_rng(0)
        self._times, self._levels = np.full(SYMBOLS, 1.7e9), np.full(SYMBOLS, 1000.0)

    def step(self, turns, faulty=True):
        rng, shape = self._rng, (turns, SYMBOLS)
        times = self._times + rng.exponential(0.05, shape).cumsum(axis=0)
        levels = self._levels + 0.01 * rng.standard_t(3, shape).cumsum(axis=0)
        self._times, self._levels = times[-1].copy(), levels[-1]
        prices = levels + rng.normal(0, 0.01, shape) + 5.0 * (rng.random(shape) < 0.001)
        numbers = self.turn + np.arange(turns)
        prices[(numbers % 3 == 2) & (numbers % 3000 > 2400), THREE_VENUES.start : THREE_VENUES.stop] += 3.0
        prices = prices.round(3)
        self.price_sums += whole_units(prices).sum(axis=0)
        step = Step([], [], [])
        if faulty:
            times[turns // 2, WRONG_STAMPS] += 240
            step.bad.extend([b"junk", b'{"symbol":"S%d","time":1.6e9,"price":1.0}' % WRONG_STAMPS])
            self.faults.update(["wrong stamps", "junk", "late ticks"])
        for turn in zip(times.tolist(), prices.tolist(), strict=True):
            ticks = self._ticks(*turn)
            first_by_mqtt = TWO_SOURCES.start if self.turn % 2 else BY_MQTT.start
            step.by_websocket.append(msgspec.json.encode(ticks[:first_by_mqtt]))
            step.by_mqtt.append(msgspec.json.encode(ticks[first_by_mqtt:]))
            self.turn += 1
        return step

    def _ticks(self, times, prices):
        turn = self.turn
        ticks = [
            {"symbol": name, "time": time, "price": price, "id": turn}
            for name, time, price in zip(_NAMES, times, prices, strict=True)
        ]
        ticks[CONSTANT_ID]["id"] = 7
        ticks[WRAPPING_ID]["id"] = turn % 100
        ticks[TEXT_ID]["id"] = f"trade-{turn}"
        del ticks[NO_TIME]["time"]
        for symbol in THREE_VENUES:
            price = prices[symbol]
            ticks[symbol] |= {"id": turn // 3, "venue": "XYZ"[turn % 3], "size": 2.0, "side": "buy"}
            if turn % 2:
                ticks[symbol] |= {"bid": price - 0.02, "ask": price + 0.01, "bid_size": 3, "ask_size": 1}
        for symbol in TWO_SOURCES:
            ticks[symbol]["id"] = turn // 2
        return ticks
