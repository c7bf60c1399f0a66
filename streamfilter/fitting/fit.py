"""Fits the paper's model to ticks, by maximising the marginal likelihood that the filter reports.

Every trial runs the filter with the same seed. With these common random numbers the likelihood is a nearly
smooth function of the parameters, though too rough for gradients by small differences.
"""

import itertools
import math
from collections.abc import Callable, Mapping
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
    Filter(samples=samples, seed=seed)  # a bad setting must not pass for an unusable model
    if not (progress is None or callable(progress)):
        raise ParameterError(
            f"progress must be a function of the trials and the best so far, not {progress!r}"
        )
    seconds, observed = as_arrays(times, prices)
    space = Space.of(seconds, observed, family_named(family), skew)

    def likelihoods(point: Floats) -> Floats:
        frame = Filter(space.model(point), samples=samples, seed=seed).run(seconds, observed)
        return frame["log_likelihood"].to_numpy()[1:]  # the first tick only starts the filter

    search = _Search(space, likelihoods, progress)
    search.start()
    warnings = []
    if grid:
        search.on_grids()
    elif not search.optimise(len(seconds)):
        warnings.append(
            f"the search had not settled after {_MOST_TRIALS} trials, so a likelier model may exist"
        )
    model = space.model(search.point)
    errors, doubts = precision(space, search.point, likelihoods)
    warnings += doubts + against_default(model, seconds, observed, samples, seed)
    return Fit(model, search.best, errors, tuple(warnings))


class _Search:
    """Tries points, and remembers the best."""

    def __init__(self, space: Space, likelihoods: Callable[[Floats], Floats], progress: Progress | None):
        self._space, self._likelihoods, self._progress = space, likelihoods, progress
        self._trials = 0
        self.point, self.best = np.empty(0), -math.inf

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

    def start(self) -> None:
        """From a lasting velocity to a fleeting one, from mostly noise to mostly motion, for each tail."""
        decays = 0.003, 0.1, 1.0, 30.0
        shares = (1.0, 0.001), (1.0, 0.03), (0.7, 0.5), (0.1, 1.5)
        for tail, decay, share in itertools.product(self._space.family.starts, decays, shares):
            self._try(self._space.point(decay, *share, tail))
        if self.best == -math.inf:
            raise TickError(
                "no model suits this scale of prices and times: sigma_eps and sigma_w must lie between "
                "1e-30 and 1e30, so rescale the prices"
            )

    def optimise(self, ticks: int) -> bool:
        """COBYQA, which needs no gradients. It can stall on a ridge, so it restarts while that gains."""
        from scipy.optimize import minimize

        origin = self.best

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

    def on_grids(self) -> None:
        """Three values of every parameter, in all combinations, on ever finer grids around the best point."""
        for spacing in _GRID_SPACINGS:
            axes = np.clip(self.point + spacing * np.array([[-1], [0], [1]]), *self._space.bounds).T
            for point in itertools.product(*map(np.unique, axes)):
                self._try(np.array(point))
