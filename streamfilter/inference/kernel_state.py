"""What every compiled filter keeps, and the row of numbers that it answers a tick with."""

import math
from typing import TypeAlias

import numpy as np

from streamfilter.compiled.compiler import inlined
from streamfilter.compiled.records import Record, layout
from streamfilter.inference.collapse import Collapsed
from streamfilter.inference.motion import Belief
from streamfilter.inference.proposals import Sampler

TRACK = layout(
    "samples",
    "guided",
    "key",  # 53 bits derived from the seed
    "level",
    "z",  # half-width of a Gaussian band at `level`, in deviations
    "count",
    "time",  # NaN until known
    "efficiency",
    *Belief._fields,
)

Row: TypeAlias = tuple[float, ...]
"""The fields of an Estimate from `price` to `jump`, with NaN for unknown, then one of the outcomes below."""
ROW_LENGTH = 14
OK, WARMING, OVERFLOW = 0.0, 1.0, 2.0


@inlined
def sampler_of(track: Record) -> Sampler:
    """Random numbers depend on the seed and the tick's number alone, so there is no generator to save."""
    key = np.uint64(track.key) + np.uint64(track.count) * np.uint64(0xD1342543DE82EF95)
    return Sampler(int(track.samples), track.guided != 0, key)


@inlined
def belief_of(track: Record) -> Belief:
    return Belief(track.price, track.velocity, track.price_var, track.covariance, track.velocity_var)


@inlined
def is_sound(posterior: Collapsed) -> bool:
    price, velocity, price_var, _, velocity_var = posterior.belief
    return math.isfinite(price + velocity + price_var + velocity_var + posterior.log_likelihood)


@inlined
def advance(track: Record, time: float, belief: Belief, efficiency: float) -> None:
    track.price, track.velocity, track.price_var, track.covariance, track.velocity_var = belief
    track.time = track.time if track.time > time else time
    track.count += 1
    track.efficiency = efficiency


@inlined
def row_of(track: Record, posterior: Collapsed, forecast: tuple[float, float, float], outcome: float) -> Row:
    price, velocity, price_var, _, velocity_var = posterior.belief
    price_sd, velocity_sd = math.sqrt(price_var), math.sqrt(velocity_var)
    return (
        price,
        price_sd,
        price - track.z * price_sd,
        price + track.z * price_sd,
        velocity,
        velocity_sd,
        velocity - track.z * velocity_sd,
        velocity + track.z * velocity_sd,
        forecast[0],
        forecast[1],
        forecast[2],
        posterior.log_likelihood,
        posterior.jump,
        outcome,
    )


@inlined
def unforeseen_row(track: Record, belief: Belief, expected: float) -> Row:
    """For a tick that came before there was a model of it."""
    return row_of(track, Collapsed(belief, math.nan, math.nan, 1.0), (expected, math.nan, math.nan), WARMING)
