"""The recent path of a series of prices: how large its moves usually are, and where it has just been."""

from streamfilter.compiled.compiler import also_compiled, compiled, inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, floats, layout
from streamfilter.compiled.scalars import change, clipped, flushed, sign

RUN_RATES = (0.5, 0.2, 0.05, 0.01)  # averages over about 2, 5, 20 and 100 ticks

PATH = layout(
    "last",
    "before",  # the price before its last change
    "moves",  # how many times the price has changed
    "typical",  # the geometric mean of those changes
    "direction",  # the sign of the last change, and of the one before
    "earlier_direction",
    runs=floats(len(RUN_RATES)),  # the price less each of its averages
)

TYPICAL_RATE = 0.02
TYPICAL_CLIP = 4.0  # in the log: one change counts as at most 55 times the typical one, or a 55th


@also_compiled
def begin(path: Record, price: float, typical: float) -> None:
    path.last, path.before, path.moves, path.typical = price, price, 1.0, typical


@compiled
def move_to(path: Record, price: float) -> float:
    """Returns the change in the price, which may be 0."""
    move = change(path.last, price)
    if move == 0:
        return 0.0
    path.last, path.before = price, path.last
    path.moves += 1
    rate = max(TYPICAL_RATE, 1 / path.moves)
    path.typical *= exp(rate * clipped(log(abs(move) / path.typical), TYPICAL_CLIP))
    path.earlier_direction, path.direction = path.direction, sign(move)
    return move


@inlined
def extend_runs(path: Record, move: float) -> None:
    for i in range(len(RUN_RATES)):
        path.runs[i] = flushed((1 - RUN_RATES[i]) * (path.runs[i] + move))
