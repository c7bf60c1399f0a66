"""What both compiled filters keep, and the answer that they give to a tick.

A filter's numbers are its kernel's STATE record, which starts with CORE, and then one record for each venue.
"""

import functools
import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamfilter.compiled.compiler import inlined
from streamfilter.compiled.records import Layout, Record, blank, layout
from streamfilter.inference.estimate import Estimate, Venue
from streamfilter.inference.motion import Belief
from streamfilter.inference.proposals import Sampler
from streamfilter.inference.settings import Settings
from streamfilter.inference.ticks import KernelTick
from streamfilter.levy.parameters import Floats

CORE = layout(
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

OK, WARMING, DOUBTFUL, OVERFLOW = range(4)
SOUND, SPLIT, OUTVOTED, QUOTE, STRAYS, STUCK = range(6)  # the reasons for doubt
FLAT, UP, DOWN = 0, 1, 2


class Band(NamedTuple):
    centre: float
    low: float
    high: float


class Verdict(NamedTuple):
    """What a kernel made of a tick."""

    observed: float
    forecast: Band
    log_likelihood: float
    jump: float
    status: int
    stray: float


Answer = tuple[tuple[float, ...], int, float, float, int, int, int]
"""The fields of an Estimate: `observed` to `jump` together, then each of the rest. NaN means unknown."""
ROWS = Estimate.__struct_fields__[1:]
ANSWER_LENGTH = len(ROWS)


class Kernel(NamedTuple):
    """All that `Filter` needs of a model. `update` and `predict` start with the numbers and jump table.

    `update` then takes a batch, and the fields of one tick. One entry point serves both, so that the model is
    compiled once. A batch has a column for each tick, which is overwritten with the answer's ROWS. If it has
    `trace_length` more rows, they get what `smooth` needs. With no columns, the one tick is taken.
    """

    initial_state: Callable[[Settings], Floats]
    new_venue: Floats
    venues: Callable[[Floats], list[Venue]]
    forget: Callable[[Floats, int], None]  # called before the record of the venue at this place goes
    set_level: Callable[[Floats, float], None]
    migrate: Callable[[int, Floats, Floats], Floats]  # from an earlier format, given a new filter's numbers
    update: Callable[..., Answer]
    predict: Callable[[Floats, Floats, float, float, float], tuple[float, ...]]
    smooth: Callable[[Floats, Floats], None]  # from a batch that has been traced
    trace_length: int


@functools.lru_cache(maxsize=64)
def deviations_at(level: float) -> float:
    """The half-width of a Gaussian band, rounded because its last bit differs between systems."""
    return round(float(ndtri((1 + level) / 2)), 12)


def with_core(kind: Layout, settings: Settings) -> Floats:
    """The numbers of a STATE record whose core is set, and nothing else."""
    key = int.from_bytes(hashlib.sha256(str(settings.seed).encode()).digest()[:8], "little") >> 11
    z = deviations_at(settings.level)
    time, belief = math.nan, [0.0] * 5
    if start := settings.start:
        time, belief = start.time, [*start.mean, *start.cov[0], start.cov[1][1]]
    numbers, guided = blank(kind), settings.proposal == "guided"
    numbers.view(kind)["core"] = (settings.samples, guided, key, settings.level, z, 0, time, 1, *belief)
    return numbers


@inlined
def sampler_of(core: Record) -> Sampler:
    """Random numbers depend on the seed and the tick's number alone, so there is no generator to save."""
    key = np.uint64(core.key) + np.uint64(core.count) * np.uint64(0xD1342543DE82EF95)
    return Sampler(int(core.samples), core.guided != 0, key)


@inlined
def belief_of(core: Record) -> Belief:
    return Belief(core.price, core.velocity, core.price_var, core.covariance, core.velocity_var)


@inlined
def set_belief(core: Record, belief: Belief) -> None:
    core.price, core.velocity, core.price_var, core.covariance, core.velocity_var = belief


@inlined
def mid_of(bid: float, ask: float) -> float:
    """The one side, if the other is not known."""
    return ask if math.isnan(bid) else bid if math.isnan(ask) else (bid + ask) / 2


@inlined
def unforeseen(observed: float, expected: float) -> Verdict:
    """For a tick that came before there was a model of it."""
    return Verdict(observed, Band(expected, math.nan, math.nan), math.nan, math.nan, WARMING, 0.0)


@inlined
def tick_at(ticks: Floats, i: int) -> KernelTick:
    return KernelTick(
        ticks[0, i],
        ticks[1, i],
        ticks[2, i],
        ticks[3, i],
        ticks[4, i],
        ticks[5, i],
        ticks[6, i],
        ticks[7, i],
        ticks[8, i],
    )


@inlined
def write_answer(batch: Floats, i: int, given: Answer) -> bool:
    """Returns whether the batch wants a trace too."""
    numbers, status, stray, volatility, trend, venue_count, reason = given
    rest = float(status), stray, volatility, float(trend), float(venue_count), float(reason)
    for field, value in enumerate(numbers + rest):
        batch[field, i] = value
    return len(batch) > ANSWER_LENGTH
