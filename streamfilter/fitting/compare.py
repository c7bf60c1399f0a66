"""Chooses the driver by evidence: fits each family to the first half of the ticks, and tests it on the rest.

Every model is tested on the same ticks, so their differences are known far better than their totals.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamfilter.errors import TickError
from streamfilter.filter import Filter
from streamfilter.fitting.families import FAMILIES, FamilyName
from streamfilter.fitting.fit import Fit, fit
from streamfilter.fitting.space import FEWEST_TICKS
from streamfilter.levy.parameters import Floats


class Evidence(NamedTuple):
    log_likelihood: float  # of the ticks held out
    difference: float  # from the best family's
    standard_error: float  # of the difference


class Comparison(NamedTuple):
    fitted: int  # how many ticks, from the first
    fits: dict[FamilyName, Fit]
    families: dict[FamilyName, Evidence]  # best first
    default: Evidence | None  # None if the default model had not warmed up by the first tick held out

    @property
    def best(self) -> FamilyName:
        return next(iter(self.families))


def compare(
    times: Floats,
    prices: Floats,
    *,
    skew: bool = False,
    grid: bool = False,
    samples: int = 100,
    seed: int = 0,
    progress: Callable[[FamilyName, int, float], None] | None = None,
) -> Comparison:
    """`progress` is as for `fit`, with the family first. Raises TickError if the ticks are too few."""
    fitted = len(times) // 2
    if fitted < FEWEST_TICKS:
        raise TickError(f"a comparison needs at least {2 * FEWEST_TICKS} ticks, and there are {len(times)}")
    sampling: dict[str, Any] = {"samples": samples, "seed": seed}
    fit_first = functools.partial(fit, times[:fitted], prices[:fitted], skew=skew, grid=grid, **sampling)
    try:
        fits = {
            name: fit_first(family=name, progress=functools.partial(progress, name) if progress else None)
            for name in FAMILIES
        }
    except TickError as error:
        raise TickError(f"in their first half, {error}") from None

    def held_out(tracker: Filter) -> Floats:
        return tracker.run(times, prices)["log_likelihood"].to_numpy()[fitted:]

    logs = {name: held_out(Filter(result.model, **sampling)) for name, result in fits.items()}
    ranked = sorted(logs, key=lambda name: -logs[name].sum())
    best, default = logs[ranked[0]], held_out(Filter(**sampling))
    families = {name: evidence(logs[name], best) for name in ranked}
    return Comparison(fitted, fits, families, None if np.isnan(default).any() else evidence(default, best))


def evidence(logs: Floats, best: Floats) -> Evidence:
    """A model gains or loses over whole stretches of ticks, so the error comes from the sums of √n blocks."""
    differences = logs - best
    blocks = np.array_split(differences - differences.mean(), math.isqrt(len(logs)))
    variance = len(blocks) * np.var([block.sum() for block in blocks], ddof=1)
    return Evidence(float(logs.sum()), float(differences.sum()), math.sqrt(variance))
