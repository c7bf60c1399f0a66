"""Algorithm 5: a model's path and its observations, at any times."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from streamfilter.errors import ParameterError
from streamfilter.levy.parameters import Floats, check_count, finite_array
from streamfilter.models.dynamics import Model
from streamfilter.models.state import State, check_start, matvec, square_root
from streamfilter.models.transition import Jumps, StepSampler, check_finite


class _Path(NamedTuple):
    times: Floats  # (n,)
    states: Floats  # (n, D)
    observations: Floats  # (n, M)


class Simulation(_Path):
    """Unpacks as times, states and observations. `jumps` is an attribute only."""

    jumps: list[Jumps] | None = None  # those in the interval that ends at each time, if asked for


def simulate(
    model: Model,
    times: ArrayLike,
    *,
    start: State | None = None,
    seed: int | Generator = 0,
    keep_jumps: bool = False,
) -> Simulation:
    """Draw the true state and a noisy observation at each of `times`, which may repeat but not go back.

    The path starts from a draw of `start`, or else from zero at the first time. To simulate in chunks,
    pass one NumPy generator as `seed`, and start each chunk from the last state with zero covariance.
    `keep_jumps` keeps the clock's jumps, and changes no draw.
    """
    sampler = StepSampler(model)
    rng = seed if isinstance(seed, Generator) else np.random.default_rng(check_count("seed", seed, 0))
    at = finite_array("times", times)
    if at.ndim != 1:
        raise ParameterError(f"times must be a vector, not an array of shape {at.shape}")
    h = model.matrices()[2]
    dimension = h.shape[1]
    if start is None:
        start = State(float(at[0]) if len(at) else 0.0, np.zeros(dimension), np.zeros((dimension, dimension)))
    check_start(start, dimension)

    state = _draw(np.array(start.mean), np.array(start.cov), rng)
    states, row = np.empty((len(at), dimension)), 0
    jumps: list[Jumps] = []
    with np.errstate(over="ignore", invalid="ignore"):
        for steps in sampler.draw(_gaps(start.time, at), rng):
            if keep_jumps:
                jumps += steps.kicks.jumps(at[row : row + len(steps.mean)])
            for transition, noise in zip(steps.transition, _draw(steps.mean, steps.cov, rng), strict=True):
                states[row] = state = transition @ state + noise
                row += 1
    check_finite(states)
    path = Simulation(at, states, rng.normal(states @ h.T, model.noise_sd()))
    path.jumps = jumps if keep_jumps else None
    return path


def _draw(mean: Floats, cov: Floats, rng: Generator) -> Floats:
    return np.asarray(mean + matvec(square_root(cov), rng.standard_normal(mean.shape)))


def _gaps(start: float, times: Floats) -> Floats:
    gaps = np.diff(times, prepend=start)
    if (gaps < 0).any():
        index = int(np.argmax(gaps < 0))
        before = f"times[{index - 1}]" if index else "start.time"
        raise ParameterError(f"times must not go back, but times[{index}] is before {before}")
    return gaps
