"""What happens over many ticks, for predictions beyond the next one.

The feed is cut into stretches of a quarter of a half-life, or ten ticks if that is longer. Each is a trial of
the prediction made at its start: how much of the velocity's displacement came true, and how wide a band
it took. Momentum and sudden bursts widen the band, and bounce narrows it.
"""

import math

from streamfilter.adaptive.activity import clipped
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import exp
from streamfilter.compiled.records import Record, layout
from streamfilter.inference.motion import Belief, motion_over

HORIZON = layout(
    "time",  # at the start of the current stretch
    "price",
    "velocity",
    "diffusion",
    "stretches",
    "agreement",  # fading sums of displacement × move and of displacement², both standardised
    "displacement",
    "log_ratio",  # of the variance that a 95% band needs to that of the ticks summed
)


@inlined
def trust(horizon: Record) -> float:
    """The share of the velocity's displacement that the price has been seen to follow."""
    return float(min(max(horizon.agreement / (horizon.displacement + 1.0), 0.0), 1.0))


@compiled
def _judge(horizon: Record, theta: float, seconds: float, price: float) -> None:
    move, displacement = price - horizon.price, horizon.velocity * motion_over(theta, seconds).reach
    sd = math.sqrt(horizon.diffusion * seconds * exp(horizon.log_ratio)) + 1e-300
    missed = abs(move - trust(horizon) * displacement) > 1.96 * sd
    horizon.stretches += 1
    step = max(0.1, 4 / (horizon.stretches + 4))
    horizon.log_ratio = clipped(horizon.log_ratio + step * (missed - 0.05), 12.0)
    unit = max(sd, abs(displacement) / 2, abs(move) / 4)
    horizon.agreement = 0.998 * horizon.agreement + (displacement / unit) * (move / unit)
    horizon.displacement = 0.998 * horizon.displacement + (displacement / unit) ** 2


@compiled
def learn(horizon: Record, theta: float, gap: float, time: float, belief: Belief, diffusion: float) -> None:
    started, seconds = horizon.diffusion > 0, time - horizon.time
    if started and seconds <= max(-0.173 / theta, 10 * gap):
        return
    if started:
        _judge(horizon, theta, seconds, belief.price)
    else:
        horizon.log_ratio = 0.5
    horizon.time, horizon.diffusion = time, diffusion
    horizon.price, horizon.velocity = belief.price, belief.velocity
