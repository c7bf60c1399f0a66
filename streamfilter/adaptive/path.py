"""The recent path of a series of prices: how large its moves usually are, and where it has just been."""

import math

from streamfilter.compiled.compiler import also_compiled, compiled, inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, floats, layout
from streamfilter.compiled.scalars import change, clipped, flushed, sign

# A run is the price less its own exponential average, over about 2, 5, 20 or 100 ticks.
RUN_RATES = (0.5, 0.2, 0.05, 0.01)
QUICK, SHORT, MIDDLE, LONG = range(len(RUN_RATES))

PATH = layout(
    "last",
    "moves",  # how many times the price has changed
    "typical",  # the geometric mean of those changes
    "direction",  # the sign of the last change
    runs=floats(len(RUN_RATES)),
)

TYPICAL_RATE = 0.02  # so the typical change is that of about the last 50
TYPICAL_CLIP = 4.0  # in the log: one change counts as at most 55 times the typical one, or a 55th


@also_compiled
def begin(path: Record, price: float, typical: float) -> None:
    path.last, path.moves, path.typical = price, 1.0, typical


@compiled
def typical_after(typical: float, move: float, moves: float) -> float:
    rate = max(TYPICAL_RATE, 1 / moves)
    return float(typical * exp(rate * clipped(log(abs(move) / typical), TYPICAL_CLIP)))


@compiled
def move_to(path: Record, price: float) -> float:
    """Returns the change in the price, which may be 0."""
    move = change(path.last, price)
    if move == 0:
        return 0.0
    path.moves += 1
    path.last, path.direction, path.typical = price, sign(move), typical_after(path.typical, move, path.moves)
    return move


@inlined
def extend_runs(path: Record, move: float) -> None:
    for i in range(len(RUN_RATES)):
        path.runs[i] = flushed((1 - RUN_RATES[i]) * (path.runs[i] + move))


@inlined
def run(path: Record, length: int) -> float:
    """Scaled so that on a random walk a run of any length is about the size of one move."""
    return float(path.runs[length] * 2 * math.sqrt(RUN_RATES[length]))
