"""The smoother for the default model: a Rauch–Tung–Striebel pass for the price, and one for the velocity.

They are separate because the filter weighs them on different clocks: the price by the size of each tick's
jump, and the velocity by the time that has passed. A tick that was held is judged by what came after it.
"""

from streamfilter.adaptive.strays import MOVED, STRAY
from streamfilter.compiled.compiler import inlined, long_entry_point
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import TINY
from streamfilter.inference.motion import Belief, Motion
from streamfilter.levy.parameters import Floats

STEP = layout(
    "held",  # 1 if the tick was held, and then the price if it moved
    "moved_to",
    "price_gain",  # how much of a later surprise in the price was already there at the tick before
    "price_move",  # the tick's own correction of the price, and by how much it lowered the variance
    "price_learned",
    "velocity_gain",  # the same for the velocity
    "velocity_move",
    "velocity_learned",
)
_PRICE_STEP, _VELOCITY_STEP, TRACE_LENGTH = 8, 11, 14  # places in a row of the trace, as `record` fills it
_LEAST_SHARE = 0.1  # of the filter's variance: the passes are approximate, and must not claim too much


@inlined
def note_step(
    step: Record, before: Belief, ahead: Belief, after: Belief, motion: Motion, noise_var: float
) -> None:
    # The variance before the tick, with its jump as the tick showed it, follows from the variance after.
    price_var = max(after.price_var / max(1 - after.price_var / noise_var, 1e-12), ahead.price_var)
    step.price_gain = min((before.price_var + motion.reach * before.covariance) / price_var, 1.0)
    step.price_move, step.price_learned = after.price - ahead.price, price_var - after.price_var
    step.velocity_gain = motion.persistence * before.velocity_var / (ahead.velocity_var + TINY)
    step.velocity_move = after.velocity - ahead.velocity
    step.velocity_learned = max(ahead.velocity_var - after.velocity_var, 0.0)


@inlined
def record(trace: Floats, i: int, state: Record, published: Belief, stray: float) -> None:
    step = state.step
    price, velocity, price_var, _, velocity_var = published
    estimate = price, price_var, velocity, velocity_var
    doubt = stray, step.held, step.moved_to, state.doubt.verdict
    price_step = step.price_gain, step.price_move, step.price_learned
    velocity_step = step.velocity_gain, step.velocity_move, step.velocity_learned
    for field, value in enumerate(estimate + doubt + price_step + velocity_step):
        trace[i, field] = value


@long_entry_point
def smooth(trace: Floats, smoothed: Floats) -> None:
    """Fill the rows of `smoothed`: price, its variance, velocity, its variance, and stray."""
    price_shift = price_less = velocity_shift = velocity_less = 0.0  # what later ticks add and take away
    verdict, settled_by = 0.0, 0
    for i in range(len(trace) - 1, -1, -1):
        price, price_var, velocity, velocity_var, stray, held, moved_to, ended = trace[i, :_PRICE_STEP]
        smoothed[0, i], smoothed[2, i] = price + price_shift, velocity + velocity_shift
        smoothed[1, i] = max(price_var - price_less, _LEAST_SHARE * price_var)
        smoothed[3, i] = max(velocity_var - velocity_less, _LEAST_SHARE * velocity_var)
        smoothed[4, i] = stray if held and not verdict else 1.0 * (held != 0 and verdict == STRAY)
        if held and verdict == MOVED:
            smoothed[0, i], smoothed[1, i] = moved_to, trace[settled_by, 1]
        if ended:
            verdict, settled_by = ended, i
        if not held:
            gain, move, learned = trace[i, _PRICE_STEP:_VELOCITY_STEP]
            price_shift = gain * (move + price_shift)
            price_less = gain**2 * (learned + price_less)
            gain, move, learned = trace[i, _VELOCITY_STEP:]
            velocity_shift = gain * (move + velocity_shift)
            velocity_less = gain**2 * (learned + velocity_less)
