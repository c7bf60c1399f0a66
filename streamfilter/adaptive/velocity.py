"""How the price's moves feed the velocity, and how much the velocity may vary.

Left to the likelihood, the velocity of a market price would be pinned at zero. So its time scale is the
user's, and its driving variance has a floor of (c θ)² times the price's variance per second, at which it
takes up 1 − 1/√(1 + c²) of a steady trend. It rises above the floor only on a feed that proves smooth.

Real moves come in bursts of ticks that take almost no time, where a plain Kalman gain for the velocity is
nil. So every jump in the price kicks the velocity too, by the gain κ that it would have on an even feed.
"""

import math

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import LOG_2, exp
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import TINY, clipped, flushed, sign, within
from streamfilter.inference.motion import Belief, Motion

VELOCITY = layout(
    "half_life",
    "gain",  # κ at the last tick
    "travel",  # the price's move over about the last half-life
    "still",  # for how long the price had not changed at the last update
    "kick_var",  # how much less sure recent kicks have made the velocity
    "evidence",  # that the feed is smooth
    "excess",  # the driving variance over its floor
    "mean_surprise",  # what a steady trend leaves in every standardised innovation
    "run",  # a fading sum of standardised innovations, and its variance if they are independent
    "run_var",
    "lessons",  # how many ticks have given evidence, each weighed by the time that it took
    "trend",
)

FLOOR = 2.7  # c
SHORTFALL = 1 / (math.sqrt(1 + FLOOR**2) - 1)  # what the velocity then misses of a trend, over what it takes
GAP_HALF_LIVES = 2.0  # a step with more variance than this many half-lives is a gap, not a trend
GAP_CHANGES = 6.0  # a step of this many typical changes is never one, however quiet the feed has been
CRASH = 3.0  # nor is a step of up to this many times the recent travel in its direction
WORST_CRASH = 30.0  # usual one-minute moves in one step
STILL_HALF_LIVES = (
    5.0  # a move after the price stood still for so long counts half, since it may have taken as long
)
KICK_DOUBT = 0.15  # the share of a kick's square that widens the band, so that a burst claims no trend
SMOOTH_EXCESS = 50.0  # the excess at which the velocity accounts for half of what looks like jumps

PATIENCE = 4.0  # the evidence that a passing trend may gather without raising the variance
MOST_EVIDENCE = PATIENCE + 20
EVIDENCE_PER_TICK, EVIDENCE_PER_HALF_LIFE = 0.05, 3.0  # the slower of these rates holds, so a crash is safe
EARLY_LESSONS, MOST_HASTE = 2500.0, 7.0  # until so many lessons, evidence comes up to this much faster
SCEPTICISM = 0.1  # the correlation of innovations that counts for nothing
MEAN_HALF_LIVES = 3.5  # the memory of `mean_surprise`
RUN_RATE = 0.03  # the least by which the run fades at a tick
OUTLIER = 2.0  # a pause counts as at most this many mean gaps, and a run as this many of its deviations


@inlined
def theta(velocity: Record) -> float:
    return float(-LOG_2 / velocity.half_life)


@inlined
def trust(velocity: Record) -> float:
    """How far the price follows the velocity: 0 unless the feed has proved smooth."""
    return float(1 - 1 / velocity.excess)


@inlined
def driving_variance(velocity: Record, variance_rate: float) -> float:
    return float((FLOOR * theta(velocity)) ** 2 * variance_rate * velocity.excess)


@inlined
def missed_drift(velocity: Record, drift: float) -> float:
    """How much more than the velocity's `drift` the price moves in a steady trend."""
    return float(SHORTFALL * drift / velocity.excess)


@inlined
def counted(velocity: Record, move: float, dt: float, variance_rate: float, feed: Record) -> float:
    """The part of a move that is no gap. A gap is one step, and a crash is many steps the same way."""
    usual = GAP_HALF_LIVES * variance_rate * (velocity.half_life + dt) + (GAP_CHANGES * feed.typical) ** 2
    limit = math.sqrt(usual) + min(CRASH * max(sign(move) * velocity.travel, 0.0), WORST_CRASH * feed.minute)
    # Past the limit, a step counts for less the larger it is.
    return move if abs(move) <= limit else float(limit * (limit / move))


@compiled
def kicked(
    velocity: Record, ahead: Belief, after: Belief, motion: Motion, move: float, even_var: float
) -> Belief:
    """Join the velocity to the price `after` the tick.

    `move` is the counted part of the price's correction, and `even_var` the variance of the price's jumps
    over this interval if they came evenly in time.
    """
    even_var /= 1 + (velocity.excess - 1) / SMOOTH_EXCESS
    gain = velocity.gain = ahead.covariance / (ahead.price_var + even_var + TINY)
    kick = gain * move / (1 + (velocity.still / (STILL_HALF_LIVES * velocity.half_life)) ** 2)
    kept = _kept(velocity, motion)
    velocity.travel = flushed(motion.persistence * velocity.travel + after.price - ahead.price)
    velocity.kick_var = flushed(kept**2 * velocity.kick_var + KICK_DOUBT * kick**2)
    covariance = gain * after.price_var
    # What is unknown of the velocity given the price, and what the price's own variance adds.
    variance = max(ahead.velocity_var - gain * ahead.covariance, 0.0) + gain * covariance
    return Belief(after.price, flushed(ahead.velocity + kick), after.price_var, covariance, variance)


@inlined
def _kept(velocity: Record, motion: Motion) -> float:
    """The share of an error in the velocity that survives the interval and its tick."""
    return float(motion.persistence * (1 - min(velocity.gain * motion.reach, 1.0)))


@compiled
def learn(velocity: Record, motion: Motion, gap: float, surprise: float) -> None:
    """Innovations that keep their sign from tick to tick show that the velocity is too slow.

    A steady trend is no such evidence, since the velocity always fades toward zero and must fall short of it.
    So the innovations' mean is taken out first.

    `surprise` is the standardised innovation, or 0 for a tick that repeats the price. Only ticks that took
    time give evidence, since a sweep within an instant says nothing of a velocity.
    """
    weight = min(motion.dt / (gap + TINY), OUTLIER)
    rate = weight * min(EVIDENCE_PER_TICK, EVIDENCE_PER_HALF_LIFE * gap / velocity.half_life)
    if surprise != 0:
        seconds = weight * gap
        surprise -= velocity.mean_surprise
        velocity.mean_surprise += surprise * seconds / (seconds + MEAN_HALF_LIVES * velocity.half_life)
    haste = within(math.sqrt(EARLY_LESSONS / (velocity.lessons + 1)), 1.0, MOST_HASTE)
    agreement = clipped(velocity.run / math.sqrt(velocity.run_var + TINY), OUTLIER) * surprise
    if velocity.evidence < PATIENCE or surprise == 0:
        agreement -= SCEPTICISM
    velocity.evidence = within(velocity.evidence + haste * rate * agreement, 0.0, MOST_EVIDENCE)
    velocity.excess = exp(velocity.evidence - PATIENCE) if velocity.evidence > PATIENCE else 1.0
    velocity.lessons += weight
    kept = min(_kept(velocity, motion), 1 - RUN_RATE * weight)
    velocity.run = flushed(kept * velocity.run + surprise)
    velocity.run_var = kept**2 * velocity.run_var + 1
