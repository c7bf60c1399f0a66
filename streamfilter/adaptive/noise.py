"""How a tick's surprise divides between passing noise and jumps in the price.

The jumps are Student's t process with three degrees of freedom, whose clock advances by one at each tick.
They get the variance that the forecast's scale leaves over.
"""

import math

from streamfilter.compiled.compiler import also_compiled, compiled, inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import clipped, within
from streamfilter.levy.subordinators import GIG

SUBORDINATOR = GIG(lam=-1.5, delta=1.0, gamma=0.0)  # its mean is 1 per unit time

NOISE = layout(
    "log_calm",  # the mean log of the forecast's scale
    "log_share",  # of the noise variance in the square of that calm scale
    "surprise",  # the last innovation, standardised
)

# Variance over the squared mean absolute value. It is π/2 for a normal, and π/2 times that for this t.
NORMAL_RATIO = math.pi / 2
LEAST_LOG_SHARE, MOST_LOG_SHARE = -2.3, 0.7  # from a tenth of the calm scale's square to twice it
LEAST_NOISE = 0.1  # the share of the price step that is always unknown
LEAST_JUMP_SHARE = 0.008  # of the scale's square, so that the price can always jump
CALM_RATE, SHARE_RATE = 0.005, 0.01  # per tick
CLIP = 2.5  # on a standardised innovation


@also_compiled
def begin(noise: Record, log_scale: float) -> None:
    noise.log_calm, noise.log_share = log_scale, LEAST_LOG_SHARE


@inlined
def variance(noise: Record, scale: float, step: float) -> float:
    """At most the whole variance of the tick's error."""
    learned = exp(noise.log_share + 2 * noise.log_calm)
    return float(min(learned, NORMAL_RATIO * scale**2) + (LEAST_NOISE * step) ** 2)


@inlined
def jump_variance(scale: float, known_var: float, heavy_tails: bool) -> float:
    missing = max(NORMAL_RATIO * scale**2 - known_var, LEAST_JUMP_SHARE * scale**2)
    return NORMAL_RATIO * missing if heavy_tails else missing


@compiled
def learn(noise: Record, ticks: float, innovation: float, scale: float) -> None:
    """Noise makes successive innovations oppose each other, until the model has as much as the feed."""
    noise.log_calm += max(CALM_RATE, 1 / ticks) * clipped(log(scale) - noise.log_calm, CLIP)
    calm = exp(noise.log_calm)
    # Ticks far above the calm scale say little about the noise.
    surprise = clipped(innovation / max(scale, calm), CLIP) * min(1.0, calm / scale)
    step = -max(SHARE_RATE, 1 / math.sqrt(ticks)) * surprise * noise.surprise
    noise.log_share = within(noise.log_share + step, LEAST_LOG_SHARE, MOST_LOG_SHARE)
    noise.surprise = surprise
