"""What a venue's own ticks say of how far and how often its price moves.

Every tolerance of the filter comes from here. Nothing filtered feeds these numbers, so a wrong price cannot
narrow the tolerances that would correct it.
"""

import math

from streamfilter.adaptive import path
from streamfilter.compiled.compiler import also_compiled, compiled, inlined
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import TINY, flushed

PACE = layout(
    "typical",  # the geometric mean of its changes
    "changes",
    "rate",  # its variance in a second, over `typical` squared
    "recent",  # its largest step of late that was no gap and no stray. It fades at each change
    "changed_at",
    "wait",  # how long it is, at a random moment, until its next change
    "wait_seconds",  # the time over which that has been learned
    "block_move",  # the variance is measured over blocks, within which bounce cancels
    "block_changes",
    "block_start",
    "blocks",
)

BLOCK_SECONDS, BLOCK_CHANGES = 1.0, 4.0  # a block lasts for at least both
BLOCK_RATE = 0.03  # so the variance is that of about the last thirty blocks
MOST_GROWTH = 16.0  # one block counts as at most this many usual ones
RECENT_KEPT = 0.6
FIRST_WAIT = 10.0  # seconds
WAIT_MEMORY, LONGEST_WAIT = 100.0, 10.0  # in usual waits. A longer pause, such as a night, counts as that
BOUNCE = 2.0  # typical changes squared: what the tick itself adds to the variance of a move


@also_compiled
def begin(pace: Record, now: float, typical: float, rate: float) -> None:
    pace.typical, pace.rate, pace.changes, pace.blocks = typical, rate, 1.0, 1.0
    pace.changed_at, pace.block_start, pace.wait = now, now, FIRST_WAIT


@inlined
def variance_over(pace: Record, seconds: float) -> float:
    return float(pace.typical**2 * (BOUNCE + pace.rate * seconds))


@inlined
def usual_step(pace: Record, seconds: float) -> float:
    """Ticks of one instant get a second's room."""
    return math.sqrt(variance_over(pace, seconds + 1))


@compiled
def learn(pace: Record, now: float, step: float, size: float) -> None:
    """After a change of the venue's price by `step`, of which `size` was no bounce."""
    pause = min(now - pace.changed_at, LONGEST_WAIT * pace.wait + 1)
    pace.wait_seconds = min(pace.wait_seconds, WAIT_MEMORY * pace.wait) + pause
    pace.wait += (pause / 2 - pace.wait) * pause / (pace.wait_seconds + TINY)
    pace.changed_at, pace.recent = now, max(size, flushed(RECENT_KEPT * pace.recent))
    if size == 0:
        return
    pace.changes += 1
    pace.typical = path.typical_after(pace.typical, size, pace.changes)
    pace.block_move += step / pace.typical
    pace.block_changes += 1
    seconds = now - pace.block_start
    if pace.block_changes >= BLOCK_CHANGES and seconds >= BLOCK_SECONDS:
        pace.blocks += 1
        rate = min(pace.block_move**2 / seconds, MOST_GROWTH * pace.rate + 1 / seconds)
        pace.rate += max(BLOCK_RATE, 1 / pace.blocks) * (rate - pace.rate)
        pace.block_move, pace.block_changes, pace.block_start = 0.0, 0.0, now
