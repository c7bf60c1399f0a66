"""The sequential MCMC filter of Kındap and Godsill, section IV, in plain NumPy, for any linear model.

Between observations the belief is one Gaussian. Given the jumps {(Vᵢ, Zᵢ)} of the driver's clock
since the last observation, with times V and sizes Z, the update is a Kalman step. An update:

1. proposes N sets of jumps from their prior, by the series, and takes the Kalman step with each;
2. runs a Metropolis-Hastings chain through them, which needs only the likelihoods p(y | jumps);
3. forms the mixture of the posteriors that the chain visited;
4. collapses it to one Gaussian by matching moments.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from streamfilter.errors import ParameterError, TickError
from streamfilter.levy.parameters import SIGNED, Floats, Integers, check_count, finite_array
from streamfilter.models.dynamics import Model
from streamfilter.models.state import State, check_start
from streamfilter.models.transition import Kicks, StepSampler
from streamfilter.reference.kalman import Gaussians, collapse, correct, predict


class Jumps(NamedTuple):
    """One sample of the clock's jumps above the cut, in order of time."""

    times: Floats
    sizes: Floats
    columns: Integers  # the column of L that each one drives


class Mixture(NamedTuple):
    """The posterior before the collapse: one component for each proposal that the chain accepted."""

    weights: Floats  # the share of the chain's steps spent there, (n,)
    means: Floats  # (n, D)
    covs: Floats  # (n, D, D)
    jumps: list[Jumps] | None  # each component's jumps, if asked for


@dataclass(frozen=True)
class Posterior:
    state: State
    mixture: Mixture
    log_likelihood: float  # log p(y | the past): the evidence, from all proposals
    acceptance: float  # the share of proposals that the chain accepted, the first included


class ReferenceFilter:
    """The paper's filter, with `samples` steps of the chain for each observation."""

    def __init__(self, model: Model, start: State, *, samples: int = 100, seed: int = 0) -> None:
        self._sampler = StepSampler(model)
        self._h, self._noise_sd = model.matrices()[2], model.noise_sd()
        check_start(start, self._h.shape[1])
        self._state = start
        self._samples = check_count("samples", samples, 1)
        self._seed = check_count("seed", seed, 0)
        self._count = 0

    def update(self, time: float, y: ArrayLike, *, keep_jumps: bool = False) -> Posterior:
        """Take the observation `y`, one value for each row of H. An earlier time counts as now.

        After an error the filter is as it was, its random stream included.
        """
        now, observed = self._checked(time, y)
        rng = np.random.default_rng([self._seed, self._count])
        with np.errstate(over="ignore", invalid="ignore"):
            proposals, log_likelihoods, jumps = self._propose(now, observed, keep_jumps, rng)
        if not np.isfinite(log_likelihoods).all():
            raise TickError(f"the update at time {now:g} overflows float64: check y and the model's scale")

        visited, stays = np.unique(metropolis_hastings(log_likelihoods, rng), return_counts=True)
        weights = stays / self._samples
        components = Gaussians(proposals.mean[visited], proposals.cov[visited])
        self._state = State(now, *collapse(components, weights))
        self._count += 1
        return Posterior(
            state=self._state,
            mixture=Mixture(weights, *components, [jumps[j] for j in visited] if keep_jumps else None),
            log_likelihood=float(logsumexp(log_likelihoods)) - math.log(self._samples),
            acceptance=len(visited) / self._samples,
        )

    def _propose(
        self, now: float, y: Floats, keep_jumps: bool, rng: Generator
    ) -> tuple[Gaussians, Floats, list[Jumps]]:
        """For each proposal: p(x | y, jumps), log p(y | jumps), and the jumps."""
        belief = Gaussians(np.array(self._state.mean), np.array(self._state.cov))
        batches = []
        jumps: list[Jumps] = []
        for steps in self._sampler.draw(np.full(self._samples, now - self._state.time), rng):
            prior = predict(belief, steps.transition, Gaussians(steps.mean, steps.cov))
            posterior, log_likelihood = correct(prior, y, self._h, self._noise_sd)
            batches.append((*posterior, log_likelihood))
            if keep_jumps:
                jumps.extend(_by_proposal(steps.kicks, len(steps.mean), now))
        mean, cov, log_likelihoods = (np.concatenate(column) for column in zip(*batches, strict=True))
        return Gaussians(mean, cov), log_likelihoods, jumps

    def _checked(self, time: float, y: ArrayLike) -> tuple[float, Floats]:
        try:
            now, observed = SIGNED.check("time", time), np.atleast_1d(finite_array("y", y))
        except ParameterError as error:
            raise TickError(str(error)) from error
        if observed.shape != (len(self._h),):
            raise TickError(f"y must have {len(self._h)} values, one for each row of H, not {observed.shape}")
        return max(now, self._state.time), observed


def metropolis_hastings(log_likelihoods: Floats, rng: Generator) -> list[int]:
    """The proposal at which the chain stands after each step. It starts at the first.

    Proposals come from the prior, so a move is accepted with probability min(1, p(y | new) / p(y | old)).
    """
    chain = [0]
    for proposed in range(1, len(log_likelihoods)):
        log_ratio = log_likelihoods[proposed] - log_likelihoods[chain[-1]]
        chain.append(proposed if rng.random() < math.exp(min(log_ratio, 0.0)) else chain[-1])
    return chain


def _by_proposal(kicks: Kicks, count: int, now: float) -> Iterator[Jumps]:
    order = np.lexsort((-kicks.age, kicks.interval))
    for rows in np.split(order, np.searchsorted(kicks.interval, np.arange(1, count))):
        yield Jumps(now - kicks.age[rows], kicks.size[rows], kicks.column[rows])
