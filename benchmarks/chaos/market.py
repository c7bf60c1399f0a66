"""Seeded heavy-tailed walks, made as they are needed. A turn is one tick of every symbol that is trading."""

from collections import Counter
from typing import NamedTuple

import msgspec
import numpy as np

CONSTANT_ID, WRAPPING_ID, TEXT_ID, NO_TIME, WRONG_STAMPS, RESET, TWINS = range(7)
THREE_VENUES = range(60, 75)
"""Trades and quotes that name their venue. The venues' clocks differ, and one drifts off now and then."""
TWO_SOURCES = range(75, 80)
"""These come by websocket and by MQTT in turn, so that each source is a venue."""
BY_MQTT = range(80, 90)
NO_ID = BY_MQTT.start
VISITORS = range(90, 400)
"""A few of these trade at a time. Each then falls silent, leaves memory, and comes back much later."""
SYMBOLS, TRADING = VISITORS.stop, 100

_TURNS_OF_A_VISIT = 100


class Step(NamedTuple):
    """Some turns, as a list of ticks for each turn on each route. `bad` has messages by their drop reason."""

    by_websocket: list[list[dict]]
    by_mqtt: list[list[dict]]
    bad: dict[str, bytes]

    @property
    def ticks(self):
        return [tick for turn in self.by_websocket + self.by_mqtt for tick in turn]


def encoded(turns):
    return [msgspec.json.encode(turn) for turn in turns]


class Market:
    def __init__(self):
        self.turn = 0
        self.faults = Counter()
        self._rng = np.random.default_rng(0)
        self._times, self._levels = np.full(SYMBOLS, 1.7e9), np.full(SYMBOLS, 1000.0)
        self._counts = [0] * SYMBOLS

    def step(self, turns, *, is_for_a_kill=False):
        """The rule for repeats needs a tick's time and id, so the ticks around a kill all have both."""
        first_visitor = self.turn // _TURNS_OF_A_VISIT * (TRADING - VISITORS.start) % len(VISITORS)
        trading = [*range(VISITORS.start), *VISITORS[first_visitor:][: TRADING - VISITORS.start]]
        step = Step([[] for _ in range(turns)], [[] for _ in range(turns)], {})
        for symbol in set(trading) - ({NO_TIME, NO_ID} if is_for_a_kill else set()):
            for turn, tick in enumerate(self._ticks(symbol, turns)):
                is_by_mqtt = symbol in BY_MQTT or (symbol in TWO_SOURCES and turn % 2)
                message = (step.by_mqtt if is_by_mqtt else step.by_websocket)[turn]
                message.append(tick)
                if symbol == TWINS:
                    message.append(tick | {"id": tick["id"] + 1})
                elif symbol == WRONG_STAMPS and turn == turns // 2 and not is_for_a_kill:
                    tick["time"] += 240
                    self.faults["wrong stamps"] += 1
        if not is_for_a_kill:
            step.bad["not_json"] = b"junk"
            step.bad["late"] = b'{"symbol":"S%d","time":1.6e9,"price":1.0}' % WRONG_STAMPS
            step.bad["future"] = b'{"symbol":"never sound %d","time":4e9,"price":1.0}' % self.turn
        self.turn += turns
        return step

    def backlog(self, turns):
        """One long message of the symbols that come by MQTT."""
        walks = [self._ticks(symbol, turns) for symbol in BY_MQTT]
        return Step([], [[tick for turn in zip(*walks, strict=True) for tick in turn]], {})

    def from_a_wrong_market(self):
        """A tick of a further venue for some symbols, 8% above the others."""
        return [
            {
                "symbol": f"S{symbol}",
                "time": self._times.item(symbol),
                "price": 1.08 * self._levels.item(symbol),
            }
            for symbol in THREE_VENUES
        ]

    def _ticks(self, symbol, turns):
        rng, name, first = self._rng, f"S{symbol}", self._counts[symbol]
        times = self._times[symbol] + rng.exponential(0.05, turns).cumsum()
        levels = self._levels[symbol] + 0.01 * rng.standard_t(3, turns).cumsum()
        self._times[symbol], self._levels[symbol], self._counts[symbol] = times[-1], levels[-1], first + turns
        prices = (levels + rng.normal(0, 0.01, turns) + 5.0 * (rng.random(turns) < 0.001)).round(3)
        ticks = [
            {"symbol": name, "time": time, "price": price, "id": number}
            for number, (time, price) in enumerate(zip(times.tolist(), prices.tolist(), strict=True), first)
        ]
        if symbol in _QUIRKS:
            for tick in ticks:
                _QUIRKS[symbol](tick, tick["id"])
        return ticks


def _on_a_venue(tick, number):
    venue = number % 3
    price = tick["price"] + 3.0 * (venue == 2 and number % 3000 > 2400)
    tick.update(id=number // 3, venue="XYZ"[venue], time=tick["time"] - 0.3 * venue)
    tick.update(price=price, size=2.0, side="buy")
    if number % 2:
        tick.update(bid=price - 0.02, ask=price + 0.01, bid_size=3, ask_size=1)


_QUIRKS = {
    CONSTANT_ID: lambda tick, _: tick.update(id=7),
    WRAPPING_ID: lambda tick, number: tick.update(id=number % 100),
    TEXT_ID: lambda tick, number: tick.update(id=f"trade-{number}"),
    NO_TIME: lambda tick, _: tick.pop("time"),
    NO_ID: lambda tick, _: tick.pop("id"),
    TWINS: lambda tick, number: tick.update(id=2 * number),
    **dict.fromkeys(TWO_SOURCES, lambda tick, number: tick.update(id=number // 2)),
    **dict.fromkeys(THREE_VENUES, _on_a_venue),
}
