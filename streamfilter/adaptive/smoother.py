"""The smoother for the default model: a Rauch–Tung–Striebel pass for the price, and one for the velocity.

They are separate because the filter weighs them on different clocks: the price by the size of each tick's
jump, and the velocity by the time that has passed. A tick that was set aside is judged by what came after it.
"""

from streamfilter.compiled.compiler import inlined, long_entry_point
from streamfilter.compiled.records import Record, layout, length
from streamfilter.compiled.scalars import TINY, within
from streamfilter.inference.core import ANSWER_LENGTH, ROWS
from streamfilter.inference.motion import Belief, Motion
from streamfilter.levy.parameters import Floats

STEP = layout(
    "used",  # 1 if the tick updated the price. If not, the rest are of an earlier one
    "price_gain",  # how much of a later surprise in the price was already there at the tick before
    "price_move",  # the tick's own correction of the price, and by how much it lowered the variance
    "price_learned",
    "velocity_gain",  # the same for the velocity
    "velocity_move",
    "velocity_learned",
)
TRACE_LENGTH = length(STEP)
_OBSERVED, _PRICE, _PRICE_SD, _VELOCITY, _VELOCITY_SD, _STRAY = map(
    ROWS.index, ("observed", "price", "price_sd", "velocity", "velocity_sd", "stray")
)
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
def record(batch: Floats, i: int, step: Record) -> None:
    price_step = step.used, step.price_gain, step.price_move, step.price_learned
    velocity_step = step.velocity_gain, step.velocity_move, step.velocity_learned
    for field, value in enumerate(price_step + velocity_step):
        batch[ANSWER_LENGTH + field, i] = value


@long_entry_point
def smooth(batch: Floats, smoothed: Floats) -> None:
    """Fill the rows of `smoothed`: price, its variance, velocity, its variance, and stray."""
    price_shift = price_less = velocity_shift = velocity_less = 0.0  # what later ticks add and take away
    next_used = -1
    for i in range(batch.shape[1] - 1, -1, -1):
        used, price_gain, price_move, price_learned, gain, move, learned = batch[ANSWER_LENGTH:, i]
        price, price_var, velocity_var = (
            batch[_PRICE, i],
            batch[_PRICE_SD, i] ** 2,
            batch[_VELOCITY_SD, i] ** 2,
        )
        smoothed[0, i], smoothed[2, i] = price + price_shift, batch[_VELOCITY, i] + velocity_shift
        smoothed[1, i] = max(price_var - price_less, _LEAST_SHARE * price_var)
        smoothed[3, i] = max(velocity_var - velocity_less, _LEAST_SHARE * velocity_var)
        smoothed[4, i] = 0.0 if used else batch[_STRAY, i]
        if used:
            price_shift = price_gain * (price_move + price_shift)
            price_less = price_gain**2 * (price_learned + price_less)
            velocity_shift, velocity_less = (
                gain * (move + velocity_shift),
                gain**2 * (learned + velocity_less),
            )
            next_used = i
        elif next_used >= 0 and batch[_STRAY, i] > 0.5:
            # It was real if the price then went at least half the way to it.
            observed, later = batch[_OBSERVED, i], smoothed[0, next_used]
            is_real = (later - price) * (observed - price) > (observed - price) ** 2 / 2
            smoothed[4, i] = 0.0 if is_real else 1.0
            if is_real:
                smoothed[0, i] = within(observed, min(price, later), max(price, later))
                smoothed[1, i] = batch[_PRICE_SD, next_used] ** 2
