"""Filters chunks of ticks into chunks of estimates, with one filter for each symbol."""

import copy
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from streamfilter.errors import TickError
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
from streamfilter.filter import LABELS, Filter, run_columns, smooth_columns

SMOOTHED_ROWS, ROWS_AHEAD = 196_608, 65_536
_FEWEST_FOR_THREADS = 256  # ticks a symbol; with fewer, the time goes on Python, which runs on one core


def _run(tracker: Filter, ticks: Chunk) -> Chunk:
    estimates = run_columns(tracker, ticks)
    return estimates | {name: np.array(labels, object)[estimates[name]] for name, labels in LABELS.items()}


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
                return _through(smooth_columns, own, chunk, rows)
            smoothed, due = _through(smooth_columns, copy.deepcopy(own), chunk, rows), rows[rows < count]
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
            parts = pool.map(attempt, jobs) if is_shared else map(attempt, jobs)
            for (symbol, _, rows), part in zip(jobs, parts, strict=True):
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
