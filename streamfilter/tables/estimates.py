"""Filters chunks of ticks into chunks of estimates, with one filter for each symbol."""

import itertools
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from streamfilter.errors import TickError
from streamfilter.files.chunks import (
    Chunk,
    Mask,
    Rows,
    as_rows,
    by_symbol,
    join,
    length,
    take,
    windows,
)
from streamfilter.files.findings import counted
from streamfilter.filter import LABELS, Filter, run_columns, smooth_columns
from streamfilter.inference.ticks import MOST_VENUES
from streamfilter.placeholders import leading_prices
from streamfilter.tables.replay import Replay

SMOOTHED_ROWS, ROWS_AHEAD = 196_608, 65_536
_FEWEST_FOR_THREADS = 256  # ticks a symbol; with fewer, the time goes on Python, which runs on one core


def _run(tracker: Filter, ticks: Chunk) -> Chunk:
    estimates = run_columns(tracker, ticks)
    return estimates | {name: np.array(labels, object)[estimates[name]] for name, labels in LABELS.items()}


class SymbolFilters:
    """A filter for each symbol. They share nothing, so any number of `workers` gives the same bits.

    `filters` holds them by symbol, or under None if the ticks have no symbols. It may have some already.
    """

    def __init__(
        self,
        new_filter: Callable[[], Filter],
        workers: int | None = None,
        filters: MutableMapping[Any, Filter] | None = None,
    ) -> None:
        self._new_filter, self._filters = new_filter, {} if filters is None else filters
        self._replays: dict[Any, Replay] = {}
        self._counts = defaultdict[Any, int](int)
        self._refused = 0
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._workers = workers or cores or 1

    def replay(self, symbol: Any) -> Replay:
        if symbol not in self._replays:
            self._replays[symbol] = Replay(self._filters, symbol, self._new_filter)
        return self._replays[symbol]

    def admit(self, chunk: Chunk, count: int) -> Mask:
        """The ticks whose venue has a place in its filter. Others among the first `count` are counted."""
        is_taken = np.ones(length(chunk), bool)
        for symbol, rows in by_symbol(chunk) if "venue" in chunk else ():
            own = self.replay(symbol)
            if len({*own.current.venues, *chunk["venue"][rows]}) > MOST_VENUES:
                is_taken[rows] = list(map(own.copy().takes, as_rows(take(chunk, rows))))
        self._refused += int(np.sum(~is_taken[:count]))
        return is_taken

    def notes(self) -> list[str]:
        cause = f"a venue beyond a symbol's {MOST_VENUES} live ones (--venue-column none keeps them)"
        return [f"skipped {counted(self._refused, 'row')} with {cause}"] if self._refused else []

    def run(self, chunk: Chunk) -> Chunk:
        """An estimate for each tick, after `symbol` and `seq` if the ticks have symbols."""
        return self._by_symbol(chunk, length(chunk), lambda own, rows: _through(_run, own, chunk, rows))

    def smooth(self, chunk: Chunk, count: int) -> Chunk:
        """Smoothed estimates of the first `count` ticks. The rest are only looked ahead to."""

        def smooth(own: Replay, rows: Rows) -> Chunk:
            if rows[-1] < count:
                return _through(smooth_columns, own, chunk, rows)
            smoothed, due = _through(smooth_columns, own.copy(), chunk, rows), rows[rows < count]
            _through(_run, own, chunk, due)
            return take(smoothed, slice(len(due)))

        return self._by_symbol(chunk, count, smooth)

    def _by_symbol(self, chunk: Chunk, count: int, work: Callable[[Replay, Rows], Chunk]) -> Chunk:
        jobs = [(symbol, self.replay(symbol), rows) for symbol, rows in by_symbol(chunk) if rows[0] < count]

        def attempt(job: tuple[Any, Replay, Rows]) -> Chunk:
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


def _through(method: Callable[[Filter, Chunk], Chunk], own: Replay, chunk: Chunk, rows: Rows) -> Chunk:
    return join(itertools.starmap(method, own.parts(chunk, rows)))


def filtered(chunks: Iterable[Chunk], filters: SymbolFilters) -> Iterator[Chunk]:
    for chunk in chunks:
        if (is_taken := filters.admit(chunk, length(chunk))).any():
            yield filters.run(take(chunk, is_taken))


def smoothed(chunks: Iterable[Chunk], filters: SymbolFilters) -> Iterator[Chunk]:
    """Each tick is smoothed with all the rows before it, and at least ROWS_AHEAD rows after it."""
    for window, count in windows(chunks, SMOOTHED_ROWS, ROWS_AHEAD):
        is_taken = filters.admit(window, count)
        if due := int(np.sum(is_taken[:count])):
            yield filters.smooth(take(window, is_taken), due)


def single_prices(chunks: Iterable[Chunk]) -> Iterator[tuple[Any, Any, list[str] | None]]:
    """Times, symbols, and one price for each tick: the trade's, or else the mid of its venue's last sides."""
    sides: dict[tuple[Any, Any], tuple[float, float]] = {}
    for chunk in chunks:
        has_quotes = {"bid", "ask"} <= chunk.keys()
        prices = leading_prices(chunk).copy()
        for row, tick in enumerate(as_rows(chunk) if has_quotes else ()):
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
