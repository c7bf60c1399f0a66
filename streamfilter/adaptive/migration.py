"""Opens the default filter of saved format 1, whose model was another.

Its count, time, price and velocity carry over, with the sizes of its moves and its pace, so it goes on warm.
Its regressions had other features, and start afresh.
"""

import math

import numpy as np

from streamfilter.adaptive import sensor, state, velocity, volatility
from streamfilter.compiled.records import as_records, layout, length
from streamfilter.errors import CheckpointError
from streamfilter.inference.checkpoint import MISFIT
from streamfilter.inference.core import CORE
from streamfilter.levy.parameters import Floats

_LENGTH = 664
# The first numbers of format 1. The rest were regressions.
_FORMAT_1 = layout(
    core=CORE,
    activity=layout(
        *("ticks", "moves", "last", "step", "typical", "fast", "brisk", "medium", "slow", "error"),
        *("roughness", "dt", "gap", "pause", "recent_pause", "moving", "move", "earlier_move"),
        *("direction", "earlier_direction", "short_run", "middle_run", "long_run"),
    ),
    noise=layout("gaussian", "log_clock", "calm", "log_noise", "innovation"),
    trend=layout("half_life", "squares", "seconds", "ticks", "evidence", "sensitivity"),
)


def from_format_1(saved: Floats, fresh: Floats) -> Floats:
    """`fresh` is a new filter's numbers for the same settings. The result has one venue, or none yet."""
    if len(saved) != _LENGTH:
        raise CheckpointError(MISFIT)
    old = as_records(saved[: length(_FORMAT_1)], _FORMAT_1)[0]
    if old.core.count == 0:
        return fresh
    head, tail = fresh.copy(), state.NEW_VENUE.copy()
    new, venue, past = as_records(head, state.STATE)[0], as_records(tail, state.VENUE)[0], old.activity
    head[: length(CORE)] = saved[: length(CORE)]
    new.feed.venues, new.feed.gaussian = 1, old.noise.gaussian
    new.feed.start = new.feed.time = venue.time = venue.changed_at = venue.priced_at = old.core.time
    venue.ticks = venue.settled = old.core.count
    venue.observed = venue.price = past.last
    if past.moves:
        seconds = old.trend.seconds + 1e-3 * old.trend.half_life
        state.begin(new, past.last, past.typical, round(math.log(old.noise.calm), 9), seconds)
        new.feed.ticks, new.path.moves, new.noise.log_share = past.ticks, past.moves, old.noise.log_noise
        new.velocity.evidence = min(old.trend.evidence, velocity.MOST_EVIDENCE)
        new.velocity.lessons = past.ticks

        pace, square = new.volatility, old.trend.squares + volatility.FLOOR * past.step**2
        pace.squares[:], pace.steady, pace.current = square, square / seconds, square / seconds
        pace.gap, pace.gap_ticks, pace.gap_seconds = past.gap, old.trend.ticks, past.gap * old.trend.ticks

        sensor.begin(venue.trades, old.core.time, past.last, past.typical)
        venue.trades.step, venue.trades.gap, venue.trades.ticks = past.step, past.gap, sensor.LONG_PAUSE
        venue.trades.errors[:] = past.fast, past.brisk, past.medium, past.slow
    return np.concatenate([head, tail])
