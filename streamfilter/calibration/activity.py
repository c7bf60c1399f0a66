"""Running summaries of a feed: its price step, the size of its moves, its pace and its latest path."""

from streamfilter.inference.compiler import compiled, inlined
from streamfilter.inference.elementary import exp, log
from streamfilter.inference.records import Record, layout

ACTIVITY = layout(
    "ticks",  # since the first move
    "moves",
    "last",  # the last tick's price
    "step",  # a low expectile of the moves: the price step, where there is one
    "typical",  # the moves' geometric mean
    "fast",  # mean absolute forecast errors, over about 3, 12, 60 and 500 ticks
    "brisk",
    "medium",
    "slow",
    "error",  # the last forecast's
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

FAST_RATE = 0.35
BRISK_RATE = 0.08
MEDIUM_RATE = 0.016
SLOW_RATE = 0.002
GAP_RATE = 0.002
TYPICAL_RATE = 0.02
CLIP = 8.0
FAST_CLIP = 100.0
MOVING_RATE = 0.15
PAUSE_RATE = 0.2


@inlined
def clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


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
    activity.fast = activity.brisk = activity.medium = activity.slow = size


@inlined
def _followed(activity: Record, level: float, size: float, rate: float, clip: float) -> float:
    """One wild error can raise a level only so far, and a level cannot long outlive the moves behind it."""
    size = min(size, clip * max(level, activity.typical)) + 1e-3 * activity.step
    return float(
        min(level + max(rate, 1 / (activity.ticks + 1)) * (size - level), FAST_CLIP * activity.typical)
    )


@compiled
def _learn_move(activity: Record, move: float) -> None:
    activity.moves += 1
    early = 1 / activity.moves
    ratio = abs(move) / activity.step
    activity.step *= 1 + (max(0.1, early) * (ratio - 1) if ratio < 1 else 0.004 * min(ratio - 1, 1.0))
    activity.typical *= exp(max(TYPICAL_RATE, early) * min(log(abs(move) / activity.typical), 4.0))
    activity.step = min(activity.step, activity.typical)
    activity.earlier_direction, activity.direction = activity.direction, move


@inlined
def _faded(value: float, kept: float) -> float:
    """Values that fade for ever would turn subnormal, which is slow."""
    return value * kept if abs(value) > 1e-100 else 0.0


@compiled
def learn(activity: Record, dt: float, price: float, error: float) -> None:
    move = move_to(activity, price)
    activity.ticks += 1
    if move != 0:
        _learn_move(activity, move)
    size = abs(error)
    activity.fast = _followed(activity, activity.fast, size, FAST_RATE, FAST_CLIP)
    activity.brisk = _followed(activity, activity.brisk, size, BRISK_RATE, CLIP)
    activity.medium = _followed(activity, activity.medium, size, MEDIUM_RATE, CLIP)
    activity.slow = _followed(activity, activity.slow, size, SLOW_RATE, CLIP)
    activity.error = error

    activity.pause = pause_of(activity, dt, 1.0)
    activity.recent_pause = _faded(activity.recent_pause, 1 - PAUSE_RATE) + PAUSE_RATE * activity.pause
    if dt > 0:  # a weekend is not the feed's pace
        dt = min(dt, 100 * activity.gap) if activity.gap > 0 else dt
    rate = max(GAP_RATE, 1 / activity.ticks)
    activity.gap = _faded(activity.gap, 1 - rate) + rate * dt

    activity.moving = _faded(activity.moving, 1 - MOVING_RATE) + MOVING_RATE * (move != 0)
    activity.earlier_move, activity.move, activity.last = activity.move, move, price
    usual = clipped(move, 3 * CLIP * max(activity.medium, activity.typical))
    activity.short_run = _faded(activity.short_run + usual, 0.75)
    activity.middle_run = _faded(activity.middle_run + usual, 0.94)
    activity.long_run = _faded(activity.long_run + usual, 0.99)
