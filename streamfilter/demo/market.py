"""Simulated trades. They do not come from the filter's own model, so it has to calibrate itself to them.

A fair price diffuses, follows a trend that comes and goes, and sometimes jumps. Trades arrive in
bursts, at the bid or the ask around it.
"""

import heapq
import math
import random
from collections.abc import Iterator
from typing import NamedTuple


class Trade(NamedTuple):
    time: float
    symbol: str
    price: float


class Instrument(NamedTuple):
    """`volatility` is in price steps per √second, and `rate` in trades per second when calm."""

    symbol: str
    price: float
    decimals: int
    volatility: float
    rate: float


INSTRUMENTS = (
    Instrument("SIM-BTC", price=64_250.0, decimals=1, volatility=40.0, rate=4.0),
    Instrument("SIM-EURUSD", price=1.0842, decimals=5, volatility=1.5, rate=3.0),
    Instrument("SIM-OIL", price=78.4, decimals=2, volatility=0.5, rate=1.5),
    Instrument("SIM-STOCK", price=187.5, decimals=2, volatility=1.0, rate=2.0),
)

# Sizes are in units of the volatility: that is, of a typical second's move.
_TREND_SIZE, _TREND_SECONDS = 0.4, 60.0
_JUMP_SIZE, _SECONDS_BETWEEN_JUMPS = 6.0, 45.0
_HALF_SPREAD = 0.7
_BURST_SIZE, _BURST_SECONDS = 3.0, 3.0


def trades(start: float, seed: int = 0) -> Iterator[Trade]:
    """Those of all the instruments after the time `start`, in order, without end."""
    return heapq.merge(
        *(_trades(each, start, random.Random(f"{seed} {each.symbol}")) for each in INSTRUMENTS)
    )


def _trades(instrument: Instrument, time: float, rng: random.Random) -> Iterator[Trade]:
    per_unit = 10**instrument.decimals
    volatility = instrument.volatility / (instrument.price * per_unit)
    log_fair, trend, burst = math.log(instrument.price * per_unit), 0.0, 0.0
    while True:
        gap = rng.expovariate(instrument.rate * (1 + burst))
        time += gap
        kept = math.exp(-gap / _TREND_SECONDS)
        trend = kept * trend + rng.gauss(0.0, _TREND_SIZE * math.sqrt(1 - kept**2))
        move = rng.gauss(trend * gap, math.sqrt(gap))
        burst *= math.exp(-gap / _BURST_SECONDS)
        if rng.random() < gap / _SECONDS_BETWEEN_JUMPS:
            move += rng.choice((-1, 1)) * _JUMP_SIZE * rng.paretovariate(3.0)
            burst = _BURST_SIZE
        log_fair += volatility * move
        if rng.random() < 0.5:
            steps = math.floor(math.exp(log_fair - volatility * _HALF_SPREAD))
        else:
            steps = math.ceil(math.exp(log_fair + volatility * _HALF_SPREAD))
        yield Trade(time, instrument.symbol, steps / per_unit)
