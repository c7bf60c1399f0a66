"""Scores forecasts of the next tick, each made before its price was seen.

The interval score of a band at level 1 − α is its width plus 2/α times the distance by which it misses.
It is least for the true quantiles, so neither wide nor narrow bands can game it.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from streamfilter.errors import TickError
from streamfilter.filter import Filter, gaussian_filter
from streamfilter.fitting.baseline import VolatilityBand
from streamfilter.inference.settings import Proposal
from streamfilter.levy.parameters import Floats, check_count
from streamfilter.models.langevin import Langevin

LEVELS = (0.95, 0.99, 0.999)
MODEL, SELF_CALIBRATING, GAUSSIAN = "model", "self_calibrating", "gaussian_kalman"
VOLATILITY_BAND, LAST_PRICE = "volatility_band", "last_price"

MakeFilter = Callable[..., Filter]
"""Called with `level=`. A filter has one band, so each level takes a filter of its own."""

_FEWEST_SCORED = 50
_MOST_SYMBOLS = 10_000  # each takes about 100 kB
_BATCH = 2048  # ticks; a smaller one would spend its time in pandas' overhead


class BandScore(msgspec.Struct, frozen=True):
    level: float
    coverage: float
    interval_score: float  # mean, in price units


class Score(msgspec.Struct, frozen=True):
    rmse: float
    bands: list[BandScore]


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

    def add(self, prices: Floats, forecast: _Forecast) -> None:
        expected, low, high = forecast
        miss = np.maximum(low - prices, 0) + np.maximum(prices - high, 0)
        self._squares += np.sum((prices - expected) ** 2)
        self._covered += np.sum(miss == 0, axis=1)
        self._penalty += np.sum(high - low, axis=1) + 2 / (1 - self._levels) * np.sum(miss, axis=1)

    def score(self, count: int) -> Score:
        rows = np.column_stack([self._levels, self._covered / count, self._penalty / count])
        return Score(math.sqrt(self._squares / count), [BandScore(*row) for row in rows.tolist()])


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
        self._times, self._prices = np.empty(0), np.empty(0)
        self._ticks = self._scored = 0

    def add(self, times: Floats, prices: Floats) -> None:
        self._times, self._prices = np.append(self._times, times), np.append(self._prices, prices)
        if len(self._times) >= _BATCH:
            self._score_batch()

    def report(self) -> Report:
        if len(self._times):
            self._score_batch()
        if self._scored < _FEWEST_SCORED:
            problem = (
                f"too short or too flat to score: {self._scored} of {self._ticks:,} ticks follow the "
                f"warm-up, and {_FEWEST_SCORED} are needed. The filters warm up over a few hundred ticks "
                "of a moving price"
            )
            return Report(self._ticks, 0, {}, problem)
        scores = {name: totals.score(self._scored) for name, totals in self._totals.items()}
        scores[LAST_PRICE] = Score(scores[VOLATILITY_BAND].rmse, [])
        if scores[LAST_PRICE].rmse == 0:
            return Report(self._ticks, 0, {}, "too flat to score: the price never changes after the warm-up")
        return Report(self._ticks, self._scored, scores)

    def _score_batch(self) -> None:
        times, prices = self._times, self._prices
        self._times, self._prices = np.empty(0), np.empty(0)
        try:
            forecasts = {name: _run(filters, times, prices) for name, filters in self._filters.items()}
        except TickError as error:
            raise TickError(f"in the ticks from number {self._ticks + 1:,} on, {error}") from None
        last, half = self._band.run(prices)
        forecasts[VOLATILITY_BAND] = _Forecast(last, last - half, last + half)
        ready = self._ticks + np.arange(len(prices)) >= self._warm_up
        for forecast in forecasts.values():
            ready &= ~np.isnan(forecast.expected + forecast.low[0])
        for name, forecast in forecasts.items():
            self._totals[name].add(prices[ready], _Forecast(*(rows[..., ready] for rows in forecast)))
        self._ticks += len(prices)
        self._scored += int(ready.sum())


def _run(filters: list[Filter], times: Floats, prices: Floats) -> _Forecast:
    frames = [tracker.run(times, prices) for tracker in filters]
    low, high = (np.array([frame[name] for frame in frames]) for name in ("expected_lo", "expected_hi"))
    return _Forecast(np.where(frames[0]["status"] == "ok", frames[0]["expected"], np.nan), low, high)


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
    chunks: Iterable[tuple[Floats, Floats, list[str] | None]], new_scorer: Callable[[], Scorer]
) -> dict[str | None, Report]:
    """A report for each symbol, in order of first appearance. Ticks with no symbols are under None."""
    scorers: dict[str | None, Scorer] = {}
    for times, prices, symbols in chunks:
        rows: dict[str | None, list[int]] = {}
        for row, symbol in enumerate(symbols or [None] * len(times)):
            rows.setdefault(symbol, []).append(row)
        for symbol, own in rows.items():
            if symbol not in scorers:
                if len(scorers) == _MOST_SYMBOLS:
                    raise TickError(f"there are over {_MOST_SYMBOLS:,} symbols: check --symbol-column")
                scorers[symbol] = new_scorer()
            scorers[symbol].add(times[own], prices[own])
    return {symbol: scorer.report() for symbol, scorer in scorers.items()}
