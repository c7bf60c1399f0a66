"""The sequential MCMC filter of Kındap and Godsill, section IV, in plain NumPy, for any linear model.

Between observations the belief is one Gaussian. Given the jumps {(Vᵢ, Zᵢ)} of the driver's clock
since the last observation, with times V and sizes Z, the update is a Kalman step. An update:

1. proposes N sets of jumps from their prior, by the series, and takes the Kalman step with each;
2. runs a Metropolis-Hastings chain through them, which needs only the likelihoods p(y | jumps);
3. forms the mixture of the posteriors that the chain visited;
4. collapses it to one Gaussian by matching moments.

Guided proposals replace the first two steps by importance sampling, and keep the rest.
"""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from streamfilter.errors import ParameterError, StreamfilterError, TickError
from streamfilter.levy.parameters import Floats, Integers, Range, check_count
from streamfilter.models.dynamics import Model
from streamfilter.models.state import State, Vector, check_start
from streamfilter.models.transition import Jumps, Steps, StepSampler
from streamfilter.reference.guided import propose
from streamfilter.reference.kalman import Gaussians, collapse, correct, predict, quantiles
from streamfilter.reference.observations import as_observation, as_series, as_time

if TYPE_CHECKING:
    import pandas as pd

_SAMPLES = {"prior": 100, "guided": 1000}
_LEVELS = Range(0.01, 0.999999)


class Mixture(NamedTuple):
    """The posterior before the collapse: one component for each proposal that has any weight."""

    weights: Floats  # with prior proposals, the share of the chain's steps spent there, (n,)
    means: Floats  # (n, D)
    covs: Floats  # (n, D, D)
    jumps: list[Jumps] | None  # each component's jumps, if asked for


@dataclass(frozen=True)
class Posterior:
    state: State
    mixture: Mixture
    log_likelihood: float  # log p(y | the past): the evidence, from all proposals
    acceptance: float  # the share of proposals that the chain accepted; if guided, their effective share


@dataclass(frozen=True)
class Forecast:
    """The state at a later time. `lo` and `hi` bound each state's central band, with the driver's tails."""

    time: float
    mean: Vector
    cov: tuple[Vector, ...]
    lo: Vector
    hi: Vector


class _Proposals(NamedTuple):
    posteriors: Gaussians  # p(x | y, jumps)
    log_likelihoods: Floats  # log p(y | jumps)
    jumps: list[Jumps] | None

    def mixture(self, chosen: Integers, weights: Floats) -> Mixture:
        jumps = None if self.jumps is None else [self.jumps[j] for j in chosen]
        return Mixture(weights, self.posteriors.mean[chosen], self.posteriors.cov[chosen], jumps)


class ReferenceFilter:
    """The paper's filter. Each update weighs `samples` proposals, from the `"prior"` or `"guided"`.

    By default that is 100 from the prior, as the paper does, or 1,000 guided ones, which cost far less each.
    """

    _proposal = "prior"  # for pickles from before there was a choice

    def __init__(
        self,
        model: Model,
        start: State,
        *,
        samples: int | None = None,
        seed: int = 0,
        proposal: Literal["prior", "guided"] = "prior",
    ) -> None:
        self._sampler = StepSampler(model)
        self._h, self._noise_sd = model.matrices()[2], model.noise_sd()
        check_start(start, self._h.shape[1])
        if proposal not in ("prior", "guided"):
            raise ParameterError(f"proposal must be 'prior' or 'guided', not {proposal!r}")
        self._state, self._proposal = start, proposal
        self._samples = _SAMPLES[proposal] if samples is None else check_count("samples", samples, 1)
        self._seed = check_count("seed", seed, 0)
        self._count = 0

    def update(self, time: float, y: ArrayLike, *, keep_jumps: bool = False) -> Posterior:
        """Take the observation `y`, one value for each row of H. An earlier time counts as now.

        NaN is a missing value. If all are missing, the result is the forecast, and the filter stays as it
        was: a collapse would only cost it the tails. After an error it is as it was too.
        """
        now, observed = max(as_time(time), self._state.time), as_observation(y, len(self._h))
        if np.isnan(observed).all():
            return replace(self._guided(now, observed, keep_jumps), log_likelihood=0.0)
        sample = self._chain if self._proposal == "prior" else self._guided
        posterior = sample(now, observed, keep_jumps)
        self._state, self._count = posterior.state, self._count + 1
        return posterior

    def run(self, times: ArrayLike, observations: ArrayLike) -> "pd.DataFrame":
        """`update` with each row, giving `time`, `mean_0`, `sd_0`, `mean_1`, … and `log_likelihood`.

        The result keeps the index of pandas observations. After an error the filter is as it was.
        """
        import pandas as pd

        trial, rows = copy.copy(self), []
        for position, (time, y) in enumerate(as_series(times, observations, len(self._h))):
            try:
                posterior = trial.update(time, y)
            except StreamfilterError as error:
                raise type(error)(f"at position {position}, {error}") from None
            moments = np.column_stack([posterior.state.mean, np.sqrt(np.diag(posterior.state.cov))])
            rows.append([time, *moments.ravel(), posterior.log_likelihood])
        self._state, self._count = trial._state, trial._count
        names = [f"{moment}_{state}" for state in range(self._h.shape[1]) for moment in ("mean", "sd")]
        index = observations.index if isinstance(observations, pd.Series | pd.DataFrame) else None
        return pd.DataFrame(rows, index, ["time", *names, "log_likelihood"], dtype=float)

    def predict(self, time: float, *, level: float = 0.95) -> Forecast:
        """The state at `time`, with no observation in between. Later estimates are not affected."""
        tail = (1 - _LEVELS.check("level", level)) / 2
        if as_time(time) < self._state.time:
            raise TickError(f"time must not be before the filter's, {self._state.time!r}, but is {time!r}")
        forecast = self.update(time, np.full(len(self._h), np.nan))
        state, (weights, means, covs, _) = forecast.state, forecast.mixture
        lo, hi = (quantiles(Gaussians(means, covs), weights, share) for share in (tail, 1 - tail))
        return Forecast(state.time, state.mean, state.cov, lo, hi)

    def _chain(self, now: float, y: Floats, keep_jumps: bool) -> Posterior:
        """Section IV, as printed."""
        rng = np.random.default_rng([self._seed, self._count])
        from_prior = self._sampler.draw(np.full(self._samples, now - self._state.time), rng)
        proposals = self._weigh(now, y, from_prior, keep_jumps)
        visited, stays = np.unique(metropolis_hastings(proposals.log_likelihoods, rng), return_counts=True)
        mixture = proposals.mixture(visited, stays / self._samples)
        evidence = _log_mean(proposals.log_likelihoods)
        return Posterior(_collapsed(now, mixture), mixture, evidence, len(visited) / self._samples)

    def _guided(self, now: float, y: Floats, keep_jumps: bool) -> Posterior:
        """No chain is run: each proposal gets the share of the time that a converged one would give it."""
        rng = np.random.default_rng([self._seed, self._count])
        dt = now - self._state.time
        steps, log_ratios = propose(
            self._sampler, dt, lambda trials: self._weigh(now, y, trials)[:2], self._samples, rng
        )
        proposals = self._weigh(now, y, steps, keep_jumps)
        log_weights = proposals.log_likelihoods + log_ratios
        weights = softmax(log_weights)
        mixture = proposals.mixture(np.flatnonzero(weights), weights[weights > 0])
        effective = 1 / float(weights @ weights)
        return Posterior(_collapsed(now, mixture), mixture, _log_mean(log_weights), effective / self._samples)

    def _weigh(self, now: float, y: Floats, batches: Iterable[Steps], keep_jumps: bool = False) -> _Proposals:
        """The Kalman step with each set of jumps."""
        belief = Gaussians(np.array(self._state.mean), np.array(self._state.cov))
        results = []
        jumps: list[Jumps] = []
        with np.errstate(over="ignore", invalid="ignore"):
            for steps in batches:
                prior = predict(belief, steps.transition, Gaussians(steps.mean, steps.cov))
                posterior, log_likelihood = correct(prior, y, self._h, self._noise_sd)
                results.append((*posterior, log_likelihood))
                if keep_jumps:
                    jumps += steps.kicks.jumps(np.full(len(steps.mean), now))
        mean, cov, log_likelihoods = (np.concatenate(column) for column in zip(*results, strict=True))
        if not all(np.isfinite(column).all() for column in (mean, cov, log_likelihoods)):
            raise TickError(f"the update at time {now:g} overflows float64: check y and the model's scale")
        return _Proposals(Gaussians(mean, cov), log_likelihoods, jumps if keep_jumps else None)


def metropolis_hastings(log_likelihoods: Floats, rng: Generator) -> list[int]:
    """The proposal at which the chain stands after each step. It starts at the first.

    Proposals come from the prior, so a move is accepted with probability min(1, p(y | new) / p(y | old)).
    """
    chain = [0]
    for proposed in range(1, len(log_likelihoods)):
        log_ratio = log_likelihoods[proposed] - log_likelihoods[chain[-1]]
        chain.append(proposed if rng.random() < math.exp(min(log_ratio, 0.0)) else chain[-1])
    return chain


def _collapsed(now: float, mixture: Mixture) -> State:
    return State(now, *collapse(Gaussians(mixture.means, mixture.covs), mixture.weights))


def _log_mean(logs: Floats) -> float:
    return float(logsumexp(logs)) - math.log(len(logs))
