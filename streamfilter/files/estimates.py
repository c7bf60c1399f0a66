"""Filters chunks of ticks into chunks of estimates, with one filter for each symbol."""

import copy
import itertools
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from typing import Any

import msgspec
import numpy as np

from streamfilter.errors import ParameterError, TickError
from streamfilter.files.chunks import (
    TICK_FIELDS,
    Chunk,
    Replay,
    Rows,
    as_rows,
    by_symbol,
    join,
    length,
    take,
    windows,
)
from streamfilter.filter import LABELS, Filter, run_columns
from streamfilter.inference.estimate import Prediction
from streamfilter.levy.parameters import Range

SMOOTHED_ROWS, ROWS_AHEAD = 196_608, 65_536
_PREDICTED_ROWS = 16_384
_INTERVALS = Range(1e-6, 1e9)  # Unix seconds in float64 resolve about 2e-7
_FEWEST_FOR_THREADS = 256  # ticks a symbol; with fewer, the time goes on Python, which runs on one core


def check_mode(smooth: bool, interval: float | None) -> None:
    if interval is not None:
        _INTERVALS.check("the interval", interval)
        if smooth:
            raise ParameterError(
                "give smooth or interval, not both: rows on a regular clock never look ahead"
            )


def _run(tracker: Filter, ticks: Chunk) -> Chunk:
    estimates = run_columns(tracker, ticks)
    return estimates | {name: np.array(labels, object)[estimates[name]] for name, labels in LABELS.items()}


def _smooth(tracker: Filter, ticks: Chunk) -> Chunk:
    import pandas as pd

    return {str(name): column.to_numpy() for name, column in tracker.smooth(pd.DataFrame(ticks)).items()}


class SymbolFilters:
    """A filter for each symbol. They share nothing, so any number of `workers` gives the same bits."""

    def __init__(self, new_filter: Callable[[], Filter], workers: int | None = None) -> None:
        self._filters = defaultdict[Any, Replay[Filter]](lambda: Replay(new_filter))
        self._counts = defaultdict[Any, int](int)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._workers = workers or cores or 1

    def run(self, chunk: Chunk) -> Chunk:
        """An estimate for each tick, after `symbol` and `seq` if the ticks have symbols."""
        return self._by_symbol(chunk, length(chunk), lambda own, rows: _through(_run, own, chunk, rows))

    def smooth(self, chunk: Chunk, count: int) -> Chunk:
        """Smoothed estimates of the first `count` ticks. The rest are only looked ahead to."""

        def smooth(own: Replay[Filter], rows: Rows) -> Chunk:
            if rows[-1] < count:
                return _through(_smooth, own, chunk, rows)
            smoothed, due = _through(_smooth, copy.deepcopy(own), chunk, rows), rows[rows < count]
            _through(_run, own, chunk, due)
            return take(smoothed, slice(len(due)))

        return self._by_symbol(chunk, count, smooth)

    def _by_symbol(self, chunk: Chunk, count: int, work: Callable[[Replay[Filter], Rows], Chunk]) -> Chunk:
        jobs = [(symbol, self._filters[symbol], rows) for symbol, rows in by_symbol(chunk) if rows[0] < count]

        def attempt(job: tuple[Any, Replay[Filter], Rows]) -> Chunk:
            symbol, own, rows = job
            try:
                return work(own, rows)
            except TickError as error:
                raise error if symbol is None else type(error)(f"{symbol!r}: {error}") from None

        if "symbol" not in chunk:
            return attempt(jobs[0])
        estimates: Chunk = {"symbol": chunk["symbol"][:count], "seq": np.empty(count, np.int64)}
        pool = ThreadPoolExecutor(self._workers)
        is_shared = min(self._workers, len(jobs)) > 1 and count >= _FEWEST_FOR_THREADS * len(jobs)
        try:
            for (symbol, _, rows), part in zip(
                jobs, (pool.map if is_shared else map)(attempt, jobs), strict=True
            ):
                due = rows[: length(part)]
                estimates["seq"][due] = self._counts[symbol] + 1 + np.arange(len(due))
                self._counts[symbol] += len(due)
                for name, column in part.items():
                    if name not in estimates:
                        estimates[name] = np.empty(count, column.dtype)
                    estimates[name][due] = column
        finally:
            pool.shutdown(cancel_futures=True)
        return estimates


def _through(
    method: Callable[[Filter, Chunk], Chunk], own: Replay[Filter], chunk: Chunk, rows: Rows
) -> Chunk:
    ticks = {name: chunk[name] for name in TICK_FIELDS if name in chunk}
    return join(method(tracker, take(ticks, part)) for tracker, part in own.parts(chunk, rows))


def filtered(chunks: Iterable[Chunk], new_filter: Callable[[], Filter]) -> Iterator[Chunk]:
    return map(SymbolFilters(new_filter).run, chunks)


def smoothed(chunks: Iterable[Chunk], new_filter: Callable[[], Filter]) -> Iterator[Chunk]:
    """Each tick is smoothed with all the rows before it, and at least ROWS_AHEAD rows after it."""
    filters = SymbolFilters(new_filter)
    return (filters.smooth(*window) for window in windows(chunks, SMOOTHED_ROWS, ROWS_AHEAD))


class _Clock:
    """One symbol's filter, and the multiples of the interval that it has not yet been predicted at."""

    def __init__(self, new_filter: Callable[[], Filter], interval: float, first_time: float) -> None:
        self.filter = Replay(new_filter)
        self.latest = first_time
        # As a fraction, so that the third multiple of 0.1 is 0.3 and not 0.30000000000000004.
        step = Fraction(str(interval))
        self._ratio = step.as_integer_ratio()
        self._next = math.floor(Fraction(first_time) / step)
        self._next += self._due() < first_time

    def _due(self) -> float:
        return self._next * self._ratio[0] / self._ratio[1]

    def predictions_before(self, time: float) -> Iterator[Prediction]:
        while (due := self._due()) < time:
            yield self.filter.current.predict(due)
            self._next += 1


def on_clock(chunks: Iterable[Chunk], new_filter: Callable[[], Filter], interval: float) -> Iterator[Chunk]:
    """Predictions from the ticks so far, at each multiple of `interval` within a symbol's span of time."""
    rows = _predictions(chunks, new_filter, interval)
    fields = Prediction.__struct_fields__
    part = list(itertools.islice(rows, _PREDICTED_ROWS))
    if not part:
        raise ParameterError(f"no multiple of {interval:g} s falls among the ticks: give a shorter interval")
    while part:
        symbols, predictions = zip(*part, strict=True)
        values = np.array(list(map(msgspec.structs.astuple, predictions)), float)  # None becomes NaN
        labels = {} if symbols[0] is None else {"symbol": np.array(symbols, object)}
        yield labels | dict(zip(fields, values.T, strict=True))
        part = list(itertools.islice(rows, _PREDICTED_ROWS))


def _predictions(
    chunks: Iterable[Chunk], new_filter: Callable[[], Filter], interval: float
) -> Iterator[tuple[Any, Prediction]]:
    clocks: dict[Any, _Clock] = {}
    for chunk in chunks:
        for tick in as_rows(chunk):
            symbol, time = tick.pop("symbol", None), tick["time"]
            clock = clocks.get(symbol) or clocks.setdefault(symbol, _Clock(new_filter, interval, time))
            for prediction in clock.predictions_before(time):
                yield symbol, prediction
            clock.filter.apply(tick.pop("event", None)).update(**tick)
            clock.latest = max(clock.latest, time)
    for symbol, clock in clocks.items():
        for prediction in clock.predictions_before(math.nextafter(clock.latest, math.inf)):
            yield symbol, prediction


def single_prices(chunks: Iterable[Chunk]) -> Iterator[tuple[Any, Any, list[str] | None]]:
    """Times, symbols, and one price for each tick: the trade's, or else the mid of its venue's last sides."""
    sides: dict[tuple[Any, Any], tuple[float, float]] = {}
    for chunk in chunks:
        prices = chunk.get("price", np.full(length(chunk), np.nan)).copy()
        for row, tick in enumerate(as_rows(chunk) if "bid" in chunk else ()):
            key = tick.get("symbol"), tick.get("venue")
            bid, ask = sides.get(key, (math.nan, math.nan))
            sides[key] = bid, ask = (
                bid if tick["bid"] is None else tick["bid"],
                ask if tick["ask"] is None else tick["ask"],
            )
            if tick.get("price") is None:
                prices[row] = (bid + ask) / 2
        known = ~np.isnan(prices)
        yield (
            chunk["time"][known],
            prices[known],
            chunk["symbol"][known].tolist() if "symbol" in chunk else None,
        )
