"""Simulated trades. They do not come from the filter's own model, so it has to learn them.

A fair price diffuses, follows a trend that comes and goes, and sometimes jumps. Trades arrive in bursts
and bounce between the bid and the ask around it. A few are bad prints, far from the market. One symbol
trades on three venues, and one of those quotes far from the others now and then.
"""

import heapq
import math
import random
from collections.abc import Iterator
from typing import NamedTuple

import msgspec


class Trade(msgspec.Struct, frozen=True, omit_defaults=True):
    """As JSON, it is a plain tick."""

    time: float
    symbol: str
    price: float
    venue: str | None = None


class Exchange(NamedTuple):
    """`basis` is how far its prices lie above the fair price. Both sizes are in units of the volatility."""

    name: str | None = None
    basis: float = 0.0
    half_spread: float = 1.5
    fails: bool = False


class Instrument(NamedTuple):
    """`volatility` is in price steps per √second, and `rate` in trades per second when calm."""

    symbol: str
    price: float
    decimals: int
    volatility: float
    rate: float
    exchanges: tuple[Exchange, ...] = (Exchange(),)


_THREE_EXCHANGES = (
    Exchange("north", half_spread=0.8),
    Exchange("south", basis=1.0, half_spread=1.2),
    Exchange("flaky", basis=-0.5, half_spread=1.2, fails=True),
)
INSTRUMENTS = (
    Instrument("SIM-BTC", price=64_250.0, decimals=1, volatility=40.0, rate=9.0, exchanges=_THREE_EXCHANGES),
    Instrument("SIM-EURUSD", price=1.0842, decimals=5, volatility=1.5, rate=3.0),
    Instrument("SIM-OIL", price=78.4, decimals=2, volatility=0.5, rate=1.5),
    Instrument("SIM-STOCK", price=187.5, decimals=2, volatility=1.0, rate=5.0),
)

# Sizes are in units of the volatility: that is, of a typical second's move.
_TREND_SIZE, _TREND_SECONDS = 0.4, 60.0
_JUMP_SIZE, _SECONDS_BETWEEN_JUMPS = 6.0, 90.0
_BAD_PRINT_SIZE, _BAD_PRINT_SHARE = 40.0, 0.01
# The sizes of jumps and bad prints follow Pareto's law with this exponent, so a few are much larger.
_TAIL_EXPONENT = 3.0
# After a jump, trades come this much more often, and that fades over these seconds.
_BURST_SIZE, _BURST_SECONDS = 3.0, 3.0
# A venue that fails does so for the last part of each cycle, and its prices are then too high by this size.
FAILURE_CYCLE_SECONDS, FAILURE_SECONDS = 150.0, 40.0
_FAILURE_SIZE = 150.0


def trades(start: float, seed: int = 0) -> Iterator[Trade]:
    """Those of all the instruments after the time `start`, in order, without end."""
    tapes = (_trades(each, start, random.Random(f"{seed} {each.symbol}")) for each in INSTRUMENTS)
    return heapq.merge(*tapes, key=lambda trade: trade.time)


def _trades(instrument: Instrument, start: float, rng: random.Random) -> Iterator[Trade]:
    steps_per_unit = 10**instrument.decimals
    first_steps = instrument.price * steps_per_unit
    for elapsed, fair in _fair_path(instrument.rate, rng):
        exchange = rng.choice(instrument.exchanges)
        side = rng.choice((-1, 1))
        level = fair + exchange.basis + side * exchange.half_spread
        if exchange.fails and elapsed % FAILURE_CYCLE_SECONDS > FAILURE_CYCLE_SECONDS - FAILURE_SECONDS:
            level += _FAILURE_SIZE
        if rng.random() < _BAD_PRINT_SHARE:
            level += _heavy_tailed(_BAD_PRINT_SIZE, rng)
        steps = first_steps * math.exp(level * instrument.volatility / first_steps)
        rounded = math.ceil(steps) if side > 0 else math.floor(steps)
        yield Trade(start + elapsed, instrument.symbol, rounded / steps_per_unit, exchange.name)


def _fair_path(rate: float, rng: random.Random) -> Iterator[tuple[float, float]]:
    """For each trade, the seconds gone by and the fair price's move so far, in units of the volatility."""
    elapsed = fair = trend = burst = 0.0
    while True:
        gap = rng.expovariate(rate * (1 + burst))
        elapsed += gap
        kept = math.exp(-gap / _TREND_SECONDS)
        trend = kept * trend + rng.gauss(0.0, _TREND_SIZE * math.sqrt(1 - kept**2))
        fair += rng.gauss(trend * gap, math.sqrt(gap))
        burst *= math.exp(-gap / _BURST_SECONDS)
        if rng.random() < gap / _SECONDS_BETWEEN_JUMPS:
            fair += _heavy_tailed(_JUMP_SIZE, rng)
            burst = _BURST_SIZE
        yield elapsed, fair


def _heavy_tailed(least: float, rng: random.Random) -> float:
    return rng.choice((-1, 1)) * least * rng.paretovariate(_TAIL_EXPONENT)
