"""Fits the paper's model to ticks, by maximising the marginal likelihood that the filter reports.

Every trial runs the filter with the same seed. With these common random numbers the likelihood is a nearly
smooth function of the parameters, though too rough for gradients by small differences.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamfilter.errors import ParameterError, TickError
from streamfilter.filter import Filter
from streamfilter.fitting.families import FamilyName, family_named
from streamfilter.fitting.review import against_default, precision
from streamfilter.fitting.space import Space
from streamfilter.inference.tick_table import as_arrays
from streamfilter.levy.parameters import Floats
from streamfilter.models.langevin import Langevin

Progress = Callable[[int, float], None]

_MOST_TRIALS = 800  # for the optimiser
_RESTART_GAIN = 0.5  # in log likelihood
_GRID_SPACINGS = (2.0, 1.0, 0.5, 0.5, 0.25, 0.125)
# Starts, from a lasting velocity to a fleeting one, and from mostly noise to mostly motion.
_MOTIONS = [
    (decay, noise, move)
    for decay in (0.003, 0.1, 1.0, 30.0)
    for noise, move in ((1.0, 0.001), (1.0, 0.03), (0.7, 0.5), (0.1, 1.5))
]


@dataclass(frozen=True)
class Fit:
    """`standard_errors` is by parameter name, with None for one that is at a bound or not identified."""

    model: Langevin
    log_likelihood: float
    standard_errors: Mapping[str, float | None]
    warnings: tuple[str, ...]


def fit(
    times: ArrayLike,
    prices: ArrayLike,
    *,
    family: FamilyName = "gh",
    skew: bool = False,
    grid: bool = False,
    samples: int = 100,
    seed: int = 0,
    progress: Progress | None = None,
) -> Fit:
    """The Langevin model, with a driver of this `family`, that is likeliest for one symbol's ticks.

    It needs no start. `skew` frees mu_w, and `grid` searches on grids as the paper does. Each trial filters
    all the ticks, then calls `progress` with the count of trials and the best log likelihood so far.
    Raises TickError if the ticks are too few or too flat.
    """
    if not (progress is None or callable(progress)):
        raise ParameterError(f"progress must be a function or None, not {progress!r}")
    task = Task(*as_arrays(times, prices), skew, grid, samples, seed)
    return Search(task, family, progress).result()


@dataclass(frozen=True)
class Task:
    """The ticks, and all the settings of a fit but the family."""

    times: Floats
    prices: Floats
    skew: bool = False
    grid: bool = False
    samples: int = 100
    seed: int = 0

    def __post_init__(self) -> None:
        Filter(samples=self.samples, seed=self.seed)  # a bad setting must not pass for an unusable model

    def likelihoods(self, model: Langevin | None) -> Floats:
        """The logarithm of each tick's. None is the default model."""
        frame = Filter(model, samples=self.samples, seed=self.seed).run(self.times, self.prices)
        return frame["log_likelihood"].to_numpy()


class Search:
    """Climbs to a local maximum, `best` at `point`, from the likeliest of several starts.

    Given another search as `near`, it starts from that one's decay, noise and usual move.
    """

    def __init__(
        self, task: Task, family: FamilyName, progress: Progress | None, near: "Search | None" = None
    ) -> None:
        self._task, self._progress = task, progress
        self._space = Space.of(task.times, task.prices, family_named(family), task.skew)
        self._trials = 0
        self.point, self.best = np.empty(0), -math.inf
        self._start(_MOTIONS if near is None else [np.exp(near.point[:3]).tolist()])
        self._is_settled = self._on_grids() if task.grid else self._optimise()

    def result(self) -> Fit:
        task, model = self._task, self._space.model(self.point)
        errors, warnings = precision(self._space, self.point, self._likelihoods)
        warnings += against_default(model, task.times, task.prices, task.samples, task.seed)
        if not self._is_settled:
            warnings.insert(
                0, f"the search had not settled after {_MOST_TRIALS} trials, so a likelier model may exist"
            )
        return Fit(model, self.best, errors, tuple(warnings))

    def _likelihoods(self, point: Floats) -> Floats:
        return self._task.likelihoods(self._space.model(point))[1:]  # the first tick only starts the filter

    def _try(self, point: Floats) -> float:
        try:
            value = float(self._likelihoods(point).sum())
        except (ParameterError, TickError):  # a parameter out of range, or a tick that this model rules out
            value = -math.inf
        if value > self.best:
            self.point, self.best = point.copy(), value
        self._trials += 1
        if self._progress:
            self._progress(self._trials, self.best)
        return value

    def _start(self, motions: Sequence[Sequence[float]]) -> None:
        for tail, (decay, noise, move) in itertools.product(self._space.family.starts, motions):
            self._try(self._space.point(decay, noise, move, tail))
        if self.best == -math.inf:
            raise TickError(
                "no model suits this scale of prices and times: sigma_eps and sigma_w must lie between "
                "1e-30 and 1e30, so rescale the prices"
            )

    def _optimise(self) -> bool:
        """COBYQA, which needs no gradients. It can stall on a ridge, so it restarts while that gains."""
        from scipy.optimize import minimize

        origin, ticks = self.best, len(self._task.times)

        def loss(point: Floats) -> float:
            # A hopeless trial can be a million times worse than the rest, and would wreck COBYQA's model.
            return min(math.asinh((origin - self._try(point)) / ticks), 100.0)

        radius = 1.0
        while (left := _MOST_TRIALS - self._trials) > 0:
            before = self.best
            options = {"initial_tr_radius": radius, "final_tr_radius": 0.01, "maxfev": left}
            result = minimize(loss, self.point, method="COBYQA", bounds=self._space.bounds.T, options=options)
            if result.success and radius < 1 and self.best - before < _RESTART_GAIN:
                return True
            radius = 0.5
        return False

    def _on_grids(self) -> bool:
        """Three values of every parameter, in all combinations, on ever finer grids around the best point."""
        for spacing in _GRID_SPACINGS:
            axes = np.clip(self.point + spacing * np.array([[-1], [0], [1]]), *self._space.bounds).T
            for point in itertools.product(*map(np.unique, axes)):
                self._try(np.array(point))
        return True
