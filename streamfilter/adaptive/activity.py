"""Running summaries of a feed: its price step, the size of its moves, its pace and its latest path.

Every constant here and in the other learners is a pure number. Prices enter only as ratios to these
summaries, and so do times, which is why no instrument needs settings of its own.
"""

import math

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, layout

ACTIVITY = layout(
    "ticks",  # since the first move
    "moves",
    "last",  # the last tick's price
    "step",  # a low expectile of the moves: the price step, where there is one
    "typical",  # the moves' geometric mean
    "fast",  # mean absolute forecast errors, at the four rates below
    "brisk",
    "medium",
    "slow",
    "error",  # the last forecast's
    "roughness",  # mean distance of a tick from the line through its neighbours, scaled to one tick's noise
    "dt",  # the last gap
    "gap",  # mean time between ticks
    "pause",  # the last gap, as Δt / (Δt + gap), and its recent mean
    "recent_pause",
    "moving",  # recent share of ticks that moved
    "move",  # the last move and the one before, zero or not
    "earlier_move",
    "direction",  # the last two moves that were not zero
    "earlier_direction",
    "short_run",  # the price less its mean over about 4, 16 and 100 ticks
    "middle_run",
    "long_run",
)

FAST_RATE = 0.35  # the weight of the newest tick
BRISK_RATE = 0.08
MEDIUM_RATE = 0.016
SLOW_RATE = 0.002
CLIP = 15.0  # the most that one error counts for, in usual errors; the fast level forgets too soon to need it
CEILING = 100.0  # on a level, in typical moves, so that a bad first print is soon forgotten


@inlined
def clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inlined
def faded(value: float, kept: float) -> float:
    """A value that faded for ever would turn subnormal, which is slow."""
    return value * kept if abs(value) > 1e-100 else 0.0


@inlined
def move_to(activity: Record, price: float) -> float:
    """The change from the last tick. A change in the last few digits is rounding, and no move."""
    move = price - activity.last
    return float(move if abs(move) > 1e-13 * abs(price) + 1e-50 else 0.0)


@inlined
def pause_of(activity: Record, dt: float, multiple: float) -> float:
    """From 0 for no gap to 1 for a long one, and ½ at this multiple of the mean gap."""
    return float(dt / (dt + multiple * activity.gap + 1e-300))


@compiled
def begin(activity: Record, move: float) -> None:
    """The first move is all there is to go by."""
    size = abs(move)
    activity.step = activity.typical = size
    activity.fast = activity.brisk = activity.medium = activity.slow = activity.roughness = size


@compiled
def _learn_move(activity: Record, move: float) -> None:
    activity.moves += 1
    early = 1 / activity.moves
    ratio = abs(move) / activity.step
    activity.step *= 1 + (max(0.1, early) * (ratio - 1) if ratio < 1 else 0.004 * min(ratio - 1, 1.0))
    activity.typical *= exp(max(0.02, early) * min(log(abs(move) / activity.typical), 4.0))
    activity.step = max(min(activity.step, activity.typical), 1e-4 * activity.typical)
    activity.earlier_direction, activity.direction = activity.direction, move


@inlined
def _followed(activity: Record, level: float, error: float, rate: float, clip: float) -> float:
    size = min(abs(error), clip * max(level, activity.typical)) + 1e-3 * activity.step
    level += max(rate, 1 / (activity.ticks + 1)) * (size - level)
    return float(min(level, CEILING * activity.typical))


@compiled
def _learn_levels(activity: Record, error: float) -> None:
    activity.fast = _followed(activity, activity.fast, error, FAST_RATE, CEILING)
    activity.brisk = _followed(activity, activity.brisk, error, BRISK_RATE, CLIP)
    activity.medium = _followed(activity, activity.medium, error, MEDIUM_RATE, CLIP)
    activity.slow = _followed(activity, activity.slow, error, SLOW_RATE, CLIP)
    activity.error = error


@compiled
def _learn_roughness(activity: Record, dt: float, move: float) -> None:
    share = (activity.dt + 1e-300) / (activity.dt + dt + 2e-300)
    distance = abs((1 - share) * activity.move - share * move) / math.sqrt(1 + share**2 + (1 - share) ** 2)
    distance = min(distance, 3 * activity.roughness + activity.step)
    rate = max(0.005, 1 / (activity.ticks + 1))
    activity.roughness += rate * (distance + 1e-3 * activity.step - activity.roughness)
    activity.dt = dt


@compiled
def _learn_pace(activity: Record, dt: float) -> None:
    activity.pause = pause_of(activity, dt, 1.0)
    activity.recent_pause = faded(activity.recent_pause, 0.8) + 0.2 * activity.pause
    if activity.gap > 0 and activity.ticks * SLOW_RATE > 0.1:  # a weekend is not the feed's pace
        dt = min(dt, 100 * activity.gap)
    rate = max(SLOW_RATE, 1 / activity.ticks)
    activity.gap = faded(activity.gap, 1 - rate) + rate * dt


@compiled
def _learn_path(activity: Record, move: float) -> None:
    activity.moving = faded(activity.moving, 0.85) + 0.15 * (move != 0)
    activity.earlier_move, activity.move = activity.move, move
    usual = clipped(move, 3 * CLIP * max(activity.medium, activity.typical))
    activity.short_run = faded(activity.short_run + usual, 0.75)
    activity.middle_run = faded(activity.middle_run + usual, 0.94)
    activity.long_run = faded(activity.long_run + usual, 0.99)


@compiled
def learn(activity: Record, dt: float, price: float, error: float) -> None:
    move = move_to(activity, price)
    activity.ticks += 1
    activity.last = price
    if move != 0:
        _learn_move(activity, move)
    _learn_levels(activity, error)
    _learn_roughness(activity, dt, move)
    _learn_pace(activity, dt)
    _learn_path(activity, move)
