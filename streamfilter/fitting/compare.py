"""Chooses the driver by evidence: fits each family to the first half of the ticks, and tests it on the rest.

Every model is tested on the same ticks, so their differences are known far better than their totals.
"""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamfilter.errors import TickError
from streamfilter.fitting.families import FAMILIES, FamilyName
from streamfilter.fitting.fit import Fit, Search, Task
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


def compare(task: Task, progress: Callable[[FamilyName, int, float], None] | None = None) -> Comparison:
    """`progress` is as for `fit`, with the family first. Raises TickError if the ticks are too few."""
    count = len(task.times)
    if count < 2 * FEWEST_TICKS:
        raise TickError(f"a comparison needs at least {2 * FEWEST_TICKS} ticks, and there are {count}")
    fitted = count // 2
    try:
        fits = _fit_all(replace(task, times=task.times[:fitted], prices=task.prices[:fitted]), progress)
    except TickError as error:
        raise TickError(f"in their first half, {error}") from None
    logs = {name: task.likelihoods(result.model)[fitted:] for name, result in fits.items()}
    ranked = sorted(logs, key=lambda name: -logs[name].sum())
    best, default = logs[ranked[0]], task.likelihoods(None)[fitted:]
    families = {name: evidence(logs[name], best) for name in ranked}
    return Comparison(fitted, fits, families, None if np.isnan(default).any() else evidence(default, best))


def _fit_all(task: Task, progress: Callable[[FamilyName, int, float], None] | None) -> dict[FamilyName, Fit]:
    """A family must not lose just because its search ended on a lower peak, so it also tries the leader's."""

    def search(name: FamilyName, near: Search | None = None) -> Search:
        return Search(task, name, functools.partial(progress, name) if progress else None, near)

    height = operator.attrgetter("best")
    first = {name: search(name) for name in FAMILIES}
    leader = max(first.values(), key=height)
    return {
        name: (own if own is leader else max(own, search(name, leader), key=height)).result()
        for name, own in first.items()
    }


def evidence(logs: Floats, best: Floats) -> Evidence:
    """A model gains or loses over whole stretches of ticks, so the error comes from the sums of √n blocks."""
    differences = logs - best
    blocks = np.array_split(differences - differences.mean(), math.isqrt(len(logs)))
    variance = len(blocks) * np.var([block.sum() for block in blocks], ddof=1)
    return Evidence(float(logs.sum()), float(differences.sum()), math.sqrt(variance))
