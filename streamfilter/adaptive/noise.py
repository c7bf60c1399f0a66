"""How a tick's surprise divides between the market's move and the sensor's noise.

The move has a part that grows with time, and a part that comes with each change of price, since ticks of one
instant move the market too. Each sensor has its own noise. All are multiples of the feed's own scale, and
climb the likelihood: surprises should be of the size expected, and one should not foretell the next.
"""

import math
from typing import NamedTuple

from streamfilter.compiled.compiler import also_compiled, compiled, inlined
from streamfilter.compiled.elementary import exp
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import clipped, flushed

LEARNED = layout("log", "score_squares")  # a variance, and the fading sum of its squared scores
MOVES = layout(by_time=LEARNED, by_tick=LEARNED)

STEP = 0.4  # in the log, for the first score. Later ones count for less
KEPT = 0.999  # of the sum of squared scores, at each
MOST_SCORE = 3.0
LOG_LIMIT = 5.0
FIRST_NOISE, FIRST_BY_TIME, FIRST_BY_TICK = -1.0, -0.5, -1.5


class Variances(NamedTuple):
    by_time: float
    by_tick: float
    noise: float


@also_compiled
def begin(moves: Record) -> None:
    moves.by_time.log, moves.by_tick.log = FIRST_BY_TIME, FIRST_BY_TICK


@inlined
def variances(moves: Record, sensor: Record, typical: float, raw_var: float) -> Variances:
    """`raw_var` is what the venues' own ticks would have the price move since the last update."""
    by_tick, noise = exp(moves.by_tick.log) * typical**2, exp(sensor.noise.log) * typical**2
    return Variances(exp(moves.by_time.log) * raw_var, by_tick, noise)


@compiled
def climb(learned: Record, score: float) -> None:
    """A step up the likelihood, whose slope in the log of the variance is `score`."""
    score = clipped(score, MOST_SCORE)
    learned.score_squares = flushed(KEPT * learned.score_squares) + score**2
    learned.log = clipped(learned.log + STEP * score / math.sqrt(learned.score_squares + 1), LOG_LIMIT)
