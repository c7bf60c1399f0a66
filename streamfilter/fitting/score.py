"""Scores forecasts of the next tick, each made before its price was seen.

The interval score of a band at level 1 − α is its width plus 2/α times the distance by which it misses.
It is least for the true quantiles, so neither wide nor narrow bands can game it. A tick on which a filter
is doubtful is scored like any other, or a filter could pass over the hard ones.

A filter's `price` is scored apart: by its distance from the feed a second later, and against the truth where
a simulation gives that.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamfilter.errors import TickError
from streamfilter.filter import Filter, gaussian_filter
from streamfilter.fitting.baseline import VolatilityBand
from streamfilter.inference.settings import Proposal
from streamfilter.levy.parameters import Floats, check_count
from streamfilter.models.langevin import Langevin

if TYPE_CHECKING:
    import pandas as pd

LEVELS = (0.95, 0.99, 0.999)
MODEL, SELF_CALIBRATING, GAUSSIAN = "model", "self_calibrating", "gaussian_kalman"
VOLATILITY_BAND, LAST_PRICE = "volatility_band", "last_price"

MakeFilter = Callable[..., Filter]
"""Called with `level=`. A filter has one band, so each level takes a filter of its own."""
Ticks: TypeAlias = Mapping[str, NDArray[Any]]
"""The columns that `Filter.run` takes, and perhaps `true_price` and `true_velocity`."""

_TRUTHS = ("price", "velocity")
_LATER = 1.0  # seconds
_MOST_WAITING = 100_000  # ticks that await the feed a second later; more than this share a stuck clock
_FEWEST_SCORED = 50
_MOST_SYMBOLS = 10_000  # each takes about 100 kB
_BATCH = 2048  # ticks; a smaller one would spend its time in pandas' overhead


class BandScore(msgspec.Struct, frozen=True):
    level: float
    coverage: float
    interval_score: float  # mean, in price units


class Score(msgspec.Struct, frozen=True):
    """The last three are None where they do not apply. Coverages are in the order of the bands' levels."""

    rmse: float
    bands: list[BandScore]
    later_error: float | None = None  # mean distance of the price from the first tick a second or more later
    true_price_coverage: list[float] | None = None
    true_velocity_coverage: list[float] | None = None


class Report(msgspec.Struct, frozen=True):
    """Every forecast is scored on the same ticks. If there is a `problem`, none is."""

    ticks: int
    scored: int
    forecasts: dict[str, Score]
    problem: str | None = None


class _Forecast(NamedTuple):
    expected: Floats  # (n,), NaN while warming
    low: Floats  # (levels, n)
    high: Floats


class _Totals:
    def __init__(self, levels: Sequence[float]) -> None:
        self._levels = np.array(levels)
        self._squares = 0.0
        self._covered, self._penalty = np.zeros(len(levels)), np.zeros(len(levels))
        self._truths: dict[str, Floats] = {}  # how many there were, then how many each band held

    def add(self, prices: Floats, forecast: _Forecast) -> None:
        expected, low, high = forecast
        miss = np.maximum(low - prices, 0) + np.maximum(prices - high, 0)
        self._squares += np.sum((prices - expected) ** 2)
        self._covered += np.sum(miss == 0, axis=1)
        self._penalty += np.sum(high - low, axis=1) + 2 / (1 - self._levels) * np.sum(miss, axis=1)

    def add_truth(self, name: str, truth: Floats, low: Floats, high: Floats) -> None:
        counts = np.r_[np.sum(~np.isnan(truth)), np.sum((low <= truth) & (truth <= high), axis=1)]
        self._truths[name] = self._truths.get(name, 0.0) + counts

    def score(self, count: int, later_error: float | None) -> Score:
        rows = np.column_stack([self._levels, self._covered / count, self._penalty / count])
        held = {name: (counts[1:] / counts[0]).tolist() for name, counts in self._truths.items() if counts[0]}
        bands = [BandScore(*row) for row in rows.tolist()]
        return Score(math.sqrt(self._squares / count), bands, later_error, *map(held.get, _TRUTHS))


class _LaterErrors:
    """The distance of several named prices from the first tick that comes a second or more after them."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._waiting = np.empty((1 + len(names), 0))  # the time at which each is due, then the prices
        self._latest = -math.inf
        self._sums, self._count = np.zeros(len(names)), 0

    def add(
        self, times: Floats, observed: Floats, prices: Sequence[Floats], ready: NDArray[np.bool_]
    ) -> None:
        times = np.maximum.accumulate(np.maximum(times, self._latest))
        self._latest = times[-1]
        waiting = np.hstack([self._waiting, np.array([times + _LATER, *prices])[:, ready]])
        later = np.searchsorted(times, waiting[0])
        is_met = later < len(times)
        self._sums += np.abs(waiting[1:, is_met] - observed[later[is_met]]).sum(axis=1)
        self._count += int(is_met.sum())
        self._waiting = waiting[:, ~is_met][:, -_MOST_WAITING:]

    def means(self) -> dict[str, float]:
        return dict(zip(self._names, (self._sums / self._count).tolist(), strict=True)) if self._count else {}


class Scorer:
    """Scores named filters, the volatility band and the last price on one symbol, in constant memory.

    Scoring starts after `warm_up` ticks, and not before every forecast has warmed up.
    """

    def __init__(
        self, filters: Mapping[str, MakeFilter], levels: Sequence[float] = LEVELS, warm_up: int = 0
    ) -> None:
        self._warm_up = check_count("warm_up", warm_up, 0)
        self._filters = {name: [make(level=level) for level in levels] for name, make in filters.items()}
        self._band = VolatilityBand(levels)
        self._totals = {name: _Totals(levels) for name in (*filters, VOLATILITY_BAND)}
        self._later = _LaterErrors([*filters, LAST_PRICE])
        self._batch: list[Ticks] = []
        self._batched = self._ticks = self._scored = 0

    def add(self, times: Floats, prices: Floats) -> None:
        self.add_ticks({"time": times, "price": prices})

    def add_ticks(self, ticks: Ticks) -> None:
        self._batch.append(ticks)
        self._batched += len(ticks["time"])
        if self._batched >= _BATCH:
            self._score_batch()

    def report(self) -> Report:
        if self._batched:
            self._score_batch()
        if self._scored < _FEWEST_SCORED:
            problem = (
                f"too short or too flat to score: {self._scored} of {self._ticks:,} ticks follow the "
                f"warm-up, and {_FEWEST_SCORED} are needed. The filters warm up over a few hundred ticks "
                "of a moving price"
            )
            return Report(self._ticks, 0, {}, problem)
        later = self._later.means()
        scores = {name: totals.score(self._scored, later.get(name)) for name, totals in self._totals.items()}
        scores[LAST_PRICE] = Score(scores[VOLATILITY_BAND].rmse, [], later.get(LAST_PRICE))
        if scores[LAST_PRICE].rmse == 0:
            return Report(self._ticks, 0, {}, "too flat to score: the price never changes after the warm-up")
        return Report(self._ticks, self._scored, scores)

    def _score_batch(self) -> None:
        import pandas as pd

        ticks = pd.DataFrame(
            {name: np.concatenate([part[name] for part in self._batch]) for name in self._batch[0]}
        )
        self._batch, self._batched = [], 0
        try:
            runs = {
                name: [tracker.run(ticks) for tracker in filters] for name, filters in self._filters.items()
            }
        except TickError as error:
            raise TickError(f"in the ticks from number {self._ticks + 1:,} on, {error}") from None
        forecasts = {name: _forecast(frames) for name, frames in runs.items()}
        prices = (next(iter(runs.values()))[0]["observed"] if runs else ticks["price"]).to_numpy()
        last, half = self._band.run(prices)
        forecasts[VOLATILITY_BAND] = _Forecast(last, last - half, last + half)
        ready = self._ticks + np.arange(len(prices)) >= self._warm_up
        for forecast in forecasts.values():
            ready &= ~np.isnan(forecast.expected + forecast.low[0])
        for name, forecast in forecasts.items():
            self._totals[name].add(prices[ready], _Forecast(*(rows[..., ready] for rows in forecast)))
        for (name, frames), field in itertools.product(runs.items(), _TRUTHS):
            if f"true_{field}" in ticks:
                truth = np.where(ready, ticks[f"true_{field}"], np.nan)
                self._totals[name].add_truth(field, truth, *_edges(frames, field))
        filtered = [frames[0]["price"].to_numpy() for frames in runs.values()]
        self._later.add(ticks["time"].to_numpy(), prices, [*filtered, prices], ready)
        self._ticks += len(prices)
        self._scored += int(ready.sum())


def _edges(frames: "list[pd.DataFrame]", field: str) -> tuple[Floats, Floats]:
    """The low and the high edges of a field's band, with a row for each level."""
    low, high = (np.array([frame[f"{field}_{edge}"] for frame in frames]) for edge in ("lo", "hi"))
    return low, high


def _forecast(frames: "list[pd.DataFrame]") -> _Forecast:
    expected = np.where(frames[0]["status"] != "warming", frames[0]["expected"], np.nan)
    return _Forecast(expected, *_edges(frames, "expected"))


def rivals(
    model: Langevin | None = None,
    *,
    half_life: float | None = None,
    samples: int = 100,
    proposal: Proposal = "guided",
    seed: int = 0,
) -> dict[str, MakeFilter]:
    """The filters that `streamfilter score` compares. `half_life` is for the two with no model."""
    sampled = functools.partial(Filter, samples=samples, proposal=proposal, seed=seed)
    return ({MODEL: functools.partial(sampled, model)} if model else {}) | {
        SELF_CALIBRATING: functools.partial(sampled, half_life=half_life),
        GAUSSIAN: functools.partial(gaussian_filter, half_life=half_life),
    }


def score_symbols(
    parts: Iterable[tuple[str | None, Ticks]], new_scorer: Callable[[], Scorer]
) -> dict[str | None, Report]:
    """A report for each symbol, in order of first appearance. Each part is a symbol and some of its ticks."""
    scorers: dict[str | None, Scorer] = {}
    for symbol, ticks in parts:
        if symbol not in scorers:
            if len(scorers) == _MOST_SYMBOLS:
                raise TickError(f"there are over {_MOST_SYMBOLS:,} symbols: check --symbol-column")
            scorers[symbol] = new_scorer()
        scorers[symbol].add_ticks(ticks)
    return {symbol: scorer.report() for symbol, scorer in scorers.items()}
