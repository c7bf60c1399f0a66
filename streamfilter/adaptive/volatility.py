"""How much the price moves in a second, and how fast the feed ticks.

Squared moves are taken over blocks of a second or more, so that bounce within a block cancels and a sweep of
many small steps counts as the one large move that it is. They leave out the velocity's drift, and gaps.
"""

import math

from streamfilter.compiled.compiler import also_compiled, compiled, inlined
from streamfilter.compiled.records import Record, floats, layout
from streamfilter.compiled.scalars import flushed

BLOCK = 1.0  # seconds
# Three memories, in seconds. A slow feed remembers at least so many blocks instead.
MEMORY_SECONDS = (30.0, 400.0, 4000.0)
MEMORY_BLOCKS = (20.0, 100.0, 1000.0)
STEADY = 1  # the memory that the rest of the filter measures moves by

VOLATILITY = layout(
    "steady",  # variance per second of the filtered price
    "current",  # the same of the fair price, from all three memories: the square of `volatility`
    "gap",  # mean time between ticks, as fading sums of those times and of the ticks
    "gap_seconds",
    "gap_ticks",
    "burst",  # how many ticks came in about the last BURST seconds
    "block_seconds",  # of the block so far
    "block_move",
    "block_correction",  # the fair price's correction when it began
    squares=floats(len(MEMORY_SECONDS)),
    seconds=floats(len(MEMORY_SECONDS)),
)

BURST = 0.03  # seconds
LONG_PAUSE = 10.0  # in mean gaps. A longer pause, such as a night, counts as one of this length
LEAST_PAUSE = 5.0  # seconds that count in full, however fast the feed
MOST_GROWTH = 3000.0  # one block counts as at most this many usual ones
LINGERING = (
    8.0  # a memory holds at most this many times the next faster one's variance, so that a crash fades
)
FLOOR = 0.1  # of a typical change squared, added to the sum so that a flat run cannot bring it to zero


@also_compiled
def begin(volatility: Record, square: float, seconds: float) -> None:
    volatility.squares[:], volatility.seconds[:] = square, seconds
    volatility.steady = volatility.current = square / seconds


@inlined
def _longest_pause(volatility: Record) -> float:
    return float(max(LEAST_PAUSE, LONG_PAUSE * volatility.gap))


@inlined
def _kept(memory: int, seconds: float) -> float:
    return 1 - min(seconds / MEMORY_SECONDS[memory], 1 / MEMORY_BLOCKS[memory])


@inlined
def learn_pace(volatility: Record, dt: float) -> None:
    """The sums fade with time and not with ticks, so that a sweep of thousands does not set the pace."""
    volatility.burst = volatility.burst * BURST / (BURST + dt) + 1
    dt = min(dt, _longest_pause(volatility))
    volatility.gap_seconds = _kept(STEADY, dt) * volatility.gap_seconds + dt
    volatility.gap_ticks = _kept(STEADY, dt) * volatility.gap_ticks + 1
    volatility.gap = volatility.gap_seconds / volatility.gap_ticks


@inlined
def busyness(volatility: Record) -> float:
    """The feed's pace just now, over its usual one."""
    return float(volatility.burst * volatility.gap / (volatility.gap + BURST))


@compiled
def learn(
    volatility: Record, dt: float, move: float, correction: float, typical: float, velocity_var: float
) -> float:
    """Add a move to the block. Returns the block's length if this ends it, and otherwise 0."""
    volatility.block_seconds += dt
    volatility.block_move += move
    seconds: float = volatility.block_seconds
    if seconds < BLOCK:
        return 0.0
    weight = min(1.0, _longest_pause(volatility) / seconds)
    fair_move = volatility.block_move + correction - volatility.block_correction
    # Over a long block, part of the move is the error in the velocity, and no jump.
    steady_square = volatility.block_move**2 / (1 + velocity_var * seconds / volatility.steady)
    mean_square, faster = 0.0, math.inf
    most = MOST_GROWTH * (volatility.current * seconds + typical**2)
    for i in range(len(MEMORY_SECONDS)):
        # The correction is sized by `steady`, so it must not feed it.
        square = steady_square if i == STEADY else fair_move**2
        square = min(square, most)
        kept = _kept(i, weight * seconds)
        volatility.squares[i] = flushed(kept * volatility.squares[i]) + weight * square
        volatility.seconds[i] = kept * volatility.seconds[i] + weight * seconds
        volatility.squares[i] = min(volatility.squares[i], LINGERING * faster * volatility.seconds[i])
        faster = rate = (volatility.squares[i] + FLOOR * typical**2) / volatility.seconds[i]
        volatility.steady = rate if i == STEADY else volatility.steady
        mean_square += rate**2 / len(MEMORY_SECONDS)
    # The root mean square leans toward the largest: too low a forecast costs more than too high a one.
    volatility.current = math.sqrt(mean_square)
    volatility.block_seconds, volatility.block_move, volatility.block_correction = 0.0, 0.0, correction
    return seconds
