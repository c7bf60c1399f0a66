"""Guided proposals: importance sampling of the jumps, for any linear model.

A large jump is so rare that a hundred draws from the prior seldom hold one, even when the observation shows
that there was one. So the largest jump is drawn from a law with a heavier tail, and the proposal is weighted
by the prior's density over that law's. The smaller jumps follow from the prior.

The largest jump is a point in the unit square, on which the prior is uniform:

    chance   1 − e^(−Γ₁), of a jump at least this large. Its size is U⁻¹(Γ₁/Δt)
    place    its age, from 0 for the youngest to 1 for the oldest

A trial Kalman step is taken at each point of a grid on the square, and the grid is refined where the
posterior proves to lie. The trials say where to draw, so nothing need be known of the model. Each column of L
has a largest jump of its own. Where a long gap is split into pieces, each piece has an equal share of the
places, and "largest" means rarest.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.constants import golden
from scipy.special import softmax

from streamfilter.levy.parameters import Floats, Integers
from streamfilter.levy.shot_noise import Points
from streamfilter.levy.tails import Tails
from streamfilter.levy.truncation import Truncated
from streamfilter.models.transition import Steps, StepSampler
from streamfilter.reference.kalman import Gaussians, collapse

Weigh = Callable[[Iterable[Steps]], tuple[Gaussians, Floats]]
"""The Kalman step: p(x | y, jumps) and log p(y | jumps) for each set of jumps."""

_JUMPS = 16  # drawn for each piece and column; the rest are the residual
_BATCH = 16_384  # jumps and pieces at once, which bounds memory
# The first grid. Γ₁ goes down to about 1e-30, as the table of U does, and the prior has 2e-9 above the top.
_CHANCES = -np.expm1(-np.exp(3 - np.linspace(8.5, 0, 20) ** 2))
# Within a piece. The youngest jumps barely show in y, and so decide the variance of the hidden states.
_PLACES = np.r_[0, np.geomspace(1 / 1024, 1 / 4, 5), 0.5, 0.75]
_REFINEMENTS, _NEW_LINES = 2, 10


class _Grid(NamedTuple):
    chances: Floats
    places: Floats

    def areas(self) -> Floats:
        return np.outer(np.diff(self.chances), np.diff(self.places))

    def refined(self, shares: Floats) -> "_Grid":
        """With more lines each way, which part the cells' shares equally."""
        even = (np.arange(_NEW_LINES) + 0.5) / _NEW_LINES
        margins = shares.sum(axis=1), shares.sum(axis=0)
        return _Grid(
            *(np.union1d(old, _draw(even, old, by)[0]) for old, by in zip(self, margins, strict=True))
        )


def propose(
    sampler: StepSampler, dt: float, weigh: Weigh, samples: int, rng: Generator
) -> tuple[Iterator[Steps], Floats]:
    """Proposals for a gap, in batches, and the log of each one's prior density over its proposal density."""
    table = sampler.tails(dt)
    if table is None or dt == 0:  # there are no jumps to guide
        return sampler.draw(np.full(samples, dt), rng), np.zeros(samples)
    gap = _Gap(sampler, table, dt)
    chances, places = _spread_evenly((samples, gap.columns, _JUMPS * gap.pieces), rng)
    log_ratios = np.zeros(samples)
    for column in range(gap.columns):
        grid = _Grid(_CHANCES, np.r_[np.add.outer(range(gap.pieces), _PLACES).ravel() / gap.pieces, 1])
        for _ in range(_REFINEMENTS):
            grid = grid.refined(_survey(gap, column, grid, weigh))
        shares, largest = _survey(gap, column, grid, weigh), np.s_[:, column, 0]
        chances[largest], row = _draw(chances[largest], grid.chances, shares.sum(axis=1))
        places[largest], cell = _draw(places[largest], grid.places, shares[row])
        log_ratios += np.log(grid.areas()[row, cell] / shares[row, cell])
    epochs = np.cumsum(-np.log1p(-chances), axis=2)
    return gap.steps(epochs, places, epochs[:, :, -1]), log_ratios


class _Gap:
    """Turns the jumps of one gap into steps of the model."""

    def __init__(self, sampler: StepSampler, table: Tails, dt: float) -> None:
        self._sampler, self._table, self._dt = sampler, table, dt
        split = sampler.split(np.array([dt]))
        lengths = split.length[split.column == 0]
        self.pieces, self.columns = len(lengths), len(split.length) // len(lengths)
        self._spans = self.pieces * lengths  # a piece gets its share of the epochs, so these stand for Δt

    def steps(self, epochs: Floats, places: Floats, cuts: Floats) -> Iterator[Steps]:
        """Epochs Γ and places are (n, columns, jumps). Jumps beyond the epochs `cuts` are the residual."""
        batch = max(1, _BATCH // (epochs[0].size + self.columns * self.pieces))
        for first in range(0, len(epochs), batch):
            yield self._steps(*(values[first : first + batch] for values in (epochs, places, cuts)))

    def _steps(self, epochs: Floats, places: Floats, cuts: Floats) -> Steps:
        dt = np.full(len(epochs), self._dt)
        piece = np.minimum(places * self.pieces, self.pieces - 1).astype(np.int64)
        proposal, column = np.arange(len(dt))[:, None, None], np.arange(self.columns)[:, None]
        index = (proposal * self.pieces + piece) * self.columns + column  # the order of `split`
        jumps = Points(index.ravel(), self._table.size_at(epochs / self._spans[piece]).ravel())
        m1, m2 = self._table.moments_below(self._table.size_at(cuts[:, None] / self._spans[:, None]).ravel())
        within = (places * self.pieces - piece).ravel()
        return self._sampler.given(dt, self._sampler.split(dt), Truncated(jumps, m1, m2), within)


def _survey(gap: _Gap, column: int, grid: _Grid, weigh: Weigh) -> Floats:
    """The share of this column's largest jumps to draw from each cell of the grid.

    Two fifths follow the posterior. Two fifths follow each cell's part in the posterior's variance, which
    comes from rarer jumps. The rest ignore the trials, which can mislead: they follow the prior with a far
    heavier tail, on which the fourth root of the chance is uniform.
    """
    shape = len(grid.chances), len(grid.places)
    chances, places = np.full((2, *shape, gap.columns, 1), 0.5)  # usual jumps in the other columns
    chances[:, :, column, 0], places[:, :, column, 0] = grid.chances[:, None], grid.places
    places[:, 0, column, 0] = grid.places[1] / 2  # at age 0 itself, a jump of any size would go unseen
    epochs, places = -np.log1p(-np.concatenate(chances)), np.concatenate(places)
    trials, log_likelihoods = weigh(gap.steps(epochs, places, epochs[:, :, 0] + 1))  # the next Γ, on average

    around = _corner_means(np.pad(grid.areas(), 1)).ravel()  # the area that each point stands for
    posterior = softmax(np.log(around) + log_likelihoods)
    whole = collapse(trials, posterior)
    squares = np.diagonal(trials.cov, axis1=1, axis2=2) + (trials.mean - whole.mean) ** 2
    variances = np.diag(whole.cov)
    parts = np.divide(squares, variances, out=np.ones_like(squares), where=variances > 0).mean(axis=1)
    aimed = grid.areas() * _corner_means((posterior * (1 + parts) / around).reshape(shape))
    shares = 2 * aimed + np.outer(np.diff(grid.chances**0.25), np.diff(grid.places))
    return np.asarray(shares / shares.sum())


def _corner_means(values: Floats) -> Floats:
    return (values[:-1, :-1] + values[:-1, 1:] + values[1:, :-1] + values[1:, 1:]) / 4


def _draw(uniforms: Floats, edges: Floats, shares: Floats) -> tuple[Floats, Integers]:
    """Draws from a histogram, or from one for each draw, and the bars in which they fall."""
    shares = np.broadcast_to(shares / shares.sum(axis=-1, keepdims=True), (len(uniforms), len(edges) - 1))
    starts = np.cumsum(shares, axis=1) - shares
    bar = np.count_nonzero(starts <= uniforms[:, None], axis=1) - 1
    own = np.arange(len(bar)), bar
    return edges[bar] + np.diff(edges)[bar] * (uniforms - starts[own]) / shares[own], bar


def _spread_evenly(shape: tuple[int, int, int], rng: Generator) -> Floats:
    """Two uniform numbers for each jump of each proposal.

    One proposal's are independent. Across proposals each pair lies on a lattice, shuffled and shifted.
    """
    order = rng.permuted(np.indices(shape)[0], axis=0)
    return np.asarray((np.multiply.outer([1 / shape[0], golden], order) + rng.random((2, 1, *shape[1:]))) % 1)
