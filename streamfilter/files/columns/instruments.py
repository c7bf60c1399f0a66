"""Tells instruments apart by how their prices behave, whatever the columns that label them are called.

Taken in order of time, one instrument's prices move in small steps. So a column tells instruments apart if
the price leaps where it changes, and hardly ever among rows with one label.
"""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import Cells, is_among, read_each, trimmed
from streamfilter.files.chunks import Chunk, Mask, Rows, join, length, take
from streamfilter.files.columns import behaviour, scores
from streamfilter.files.columns.layout import Columns, Layout, listed, numbered
from streamfilter.files.options import NO_COLUMN, ReadOptions
from streamfilter.files.sample import Column, Kind, Sample
from streamfilter.files.times import TimeReader
from streamfilter.levy.parameters import Floats
from streamfilter.placeholders import leading_prices

_LEAST_LEAP, _LEAP_IN_STEPS = 0.001, 10  # a leap is over this share of the price, and this many usual steps
_SEVERAL_CHANGES, _MANY_CHANGES = 3, 50
_AROUND, _FEWEST_ROWS = 500, 10  # a new label is judged by so many rows each side, and must have so many
_RARELY = 0.2
_MOST_TRIED, _MOST_JOINED = 8, 3  # columns
# Bad prints and the sides of a wide quote lie apart too, and are still one instrument's.
_NOT_A_LABEL = "vol|size|qty|quantity|amount|count|order|flag|cond|status|stray|side|price|bid|ask"


class Series:
    """Prices in order of time. Its methods take labels for all the rows, with a price or not."""

    def __init__(self, times: Floats, prices: Floats) -> None:
        rows = np.flatnonzero(np.isfinite(times) & np.isfinite(prices) & (prices != 0))
        self._rows = rows[np.argsort(times[rows], kind="stable")]
        self._times, self._prices = times[self._rows], prices[self._rows]
        self._coded: dict[Column, Rows] = {}

    def groups(self, columns: Iterable[Column]) -> Rows:
        """A number for each price's combination of these columns' cells."""
        groups = self.coded(None)
        for column in columns:
            if column not in self._coded:
                self._coded[column] = self.coded(np.array(column.cells, object))
            groups = np.unique(groups * len(groups) + self._coded[column], return_inverse=True)[1]
        return groups

    def coded(self, labels: NDArray[Any] | None) -> Rows:
        """A number for each price's label. With no labels, all are one group."""
        if labels is None:
            return np.zeros(len(self._rows), np.intp)
        return np.unique(labels[self._rows], return_inverse=True)[1]

    def steps(self, groups: Rows, finer: Rows | None = None) -> Floats:
        """Each price's step from its group's last, as a share. With `finer`, only where that changes.

        A step across a pause then counts only if it is large, since a label such as the day changes at a gap.
        """
        order = np.argsort(groups, kind="stable")
        prices, waits, is_step = self._prices[order], np.diff(self._times[order]), np.diff(groups[order]) == 0
        steps = np.abs(np.diff(prices)) / np.maximum(np.abs(prices[:-1]), np.abs(prices[1:]))
        if finer is not None and is_step.any():
            is_pause = waits > max(1, _LEAP_IN_STEPS * np.quantile(waits[is_step], 1 - _RARELY))
            steps[is_pause & (steps < behaviour.LARGE_MOVE)] = 0
            is_step &= np.diff(finer[order]) != 0
        return np.asarray(steps[is_step])

    def are_apart(self, groups: Rows, finer: Rows, fewest: int = _SEVERAL_CHANGES, least: float = 0) -> bool:
        """Whether `finer` splits these groups into instruments, judged by at least `fewest` changes."""
        within, across = self.steps(finer), self.steps(groups, finer)
        # A label that changes once or twice may meet a gap by chance.
        least = least if len(across) >= _SEVERAL_CHANGES else behaviour.LARGE_MOVE
        leap = max(least, _LEAST_LEAP, _LEAP_IN_STEPS * (_usual(within) or _LEAST_LEAP))
        leaps = np.count_nonzero(across > leap)
        has_series = 2 * len(within) >= len(groups) and len(across) >= fewest
        return bool(has_series and leaps > _RARELY * len(across) and np.sum(within > leap) < _RARELY * leaps)

    def are_together(self, groups: Rows, finer: Rows) -> bool:
        """Whether the parts keep far closer together than the price roams, as an instrument's venues do."""
        across = self.steps(groups, finer)
        if len(across) < _MANY_CHANGES or not (usual := _usual(self.steps(finer))):
            return False
        parts = (self._prices[finer == group] for group in np.unique(finer))
        roaming = max(np.ptp(np.quantile(part, [0.05, 0.95])) / np.abs(part).max() for part in parts)
        gap = np.quantile(across, 1 - _RARELY)
        return bool(gap < min(max(3 * usual, _RARELY * roaming), _LEAST_LEAP * _LEAP_IN_STEPS))


def _usual(steps: Floats) -> float:
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def named_symbol(columns: list[Column], sample: Sample) -> Columns:
    """With no header, the text before the first number. Text after it is a side, a venue or a condition."""
    if sample.has_header:
        return tuple(scores.named(columns, scores.SYMBOL)[:1])
    end = next((column.index for column in sample.columns if column.kind is Kind.NUMBER), 0)
    return tuple(c for c in columns if c.index < end and c.kind is Kind.TEXT and not scores.is_side(c))


def correct_symbol(layout: Layout, unused: list[Column], sample: Sample, options: ReadOptions) -> None:
    """Let the prices correct the symbol that the names gave. A symbol that the user gave is only doubted."""
    times = TimeReader(sample, layout, options).read_sample()
    series, is_free = Series(times, np.array(layout.main_price.numbers, float)), not options.symbol_column

    def doubt(cause: str, symbol: Sequence[Column]) -> None:
        layout.doubts.append(f"{cause}, give --symbol-column {numbered(symbol) or NO_COLUMN}")

    def is_venue(column: Column) -> bool:
        rest = [other for other in layout.symbol if other is not column]
        return series.are_together(series.groups(rest), series.groups([*rest, column]))

    for column in layout.symbol if is_free else ():
        if not scores.has_name(column, scores.PLAIN_SYMBOL) and is_venue(column):
            doubt(f"{column} is no symbol, since its prices move as one: if it is", layout.symbol)
            layout.symbol = tuple(other for other in layout.symbol if other is not column)
            if options.venue_column is None:
                layout.fields.setdefault("venue", column)
    others = [c for c in unused if scores.has_name(c, scores.PLAIN_SYMBOL) and not is_venue(c)]
    layout.contract = tuple(
        c for c in unused if is_free and (c in others or scores.has_name(c, scores.CONTRACT))
    )

    symbol, count = layout.symbol, len(set(series.groups(layout.symbol)))
    symbol += tuple(c for c in layout.contract if len(set(series.groups([*layout.symbol, c]))) > count)
    symbol += _hidden_symbol(series, symbol, unused)
    cause = f"instruments are told apart by {listed(symbol[len(layout.symbol) :])}"
    if symbol != layout.symbol and is_free:
        doubt(f"{cause}, so each is filtered by itself: if they are one", layout.symbol)
        layout.symbol = symbol
    elif symbol != layout.symbol:
        doubt(f"{cause}, and will run together: to part them", symbol)
    venue = layout.fields.get("venue")
    if venue and _hidden_symbol(series, symbol, [venue], behaviour.LARGE_MOVE):
        doubt(
            f"the prices under each {venue} lie far apart: if they are not one instrument's", [*symbol, venue]
        )
    if is_free and not symbol:
        layout.watched = tuple(c for c in unused if len(c.words) == 1 and _is_plainly_label(c))


def _is_label(column: Column) -> bool:
    """Whether it could name instruments. Any whole numbers may be ids."""
    is_apt = column.kind in (Kind.TEXT, Kind.DATE) or behaviour.is_whole(column)
    return is_apt and not scores.is_side(column) and not re.search(_NOT_A_LABEL, column.phrase)


def _is_plainly_label(column: Column) -> bool:
    return _is_label(column) and (column.kind is Kind.TEXT or column.key.endswith(("id", "code")))


def _hidden_symbol(series: Series, symbol: Columns, unused: list[Column], least: float = 0) -> Columns:
    """The columns that, joined to `symbol`, leave the smallest steps. Each of them must be needed."""
    labels = [c for c in unused if 1 < len(set(c.cells)) <= len(c.cells) / 2 and _is_label(c)]
    labels = sorted(labels, key=_is_plainly_label, reverse=True)[:_MOST_TRIED]
    joins = [each for size in range(_MOST_JOINED + 1) for each in itertools.combinations(labels, size)]
    groups = {parts: series.groups(symbol + parts) for parts in joins}

    def is_needed(column: Column, parts: Columns) -> bool:
        rest = tuple(other for other in parts if other is not column)
        fewest = 1 if _is_plainly_label(column) and not rest else _SEVERAL_CHANGES
        return series.are_apart(groups[rest], groups[parts], fewest, least)

    sound = [parts for parts in joins[1:] if all(is_needed(column, parts) for column in parts)]
    best = min(sound, key=lambda parts: series.steps(groups[parts]).mean(), default=())
    return tuple(sorted(best, key=lambda column: -len(column.words)))


class Watch:
    """Refuses a second instrument that first appears after the sample, when it is too late for a symbol."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._contracts: dict[tuple[Column, Any], str] = {}
        self._tails: dict[Column, Chunk] = {column: {} for column in layout.watched}

    def check(self, ticks: Chunk, cells: dict[Column, Cells], is_kept: Mask) -> None:
        for column in self._layout.contract:
            values = read_each(cells[column], str.strip)
            for symbol, value in set(
                zip(ticks.get("symbol", is_kept)[is_kept], values[is_kept], strict=True)
            ):
                if self._contracts.setdefault((column, symbol), value) != value:
                    raise self._refusal(self._layout.contract)
        for column, tail in list(self._tails.items()):
            is_new = ~is_among(trimmed(cells[column]), column.filled[:1])
            rows = {"time": ticks["time"], "price": leading_prices(ticks), "new": is_new}
            rows = join([tail, take(rows, is_kept)])
            first = int(np.argmax(np.append(rows["new"], True)))
            rows = take(rows, slice(max(first - _AROUND, 0), first + _AROUND))
            self._tails[column] = rows if length(rows) < 2 * _AROUND else {}
            # One odd row says nothing, so a column is judged once, when its other labels have a series.
            if np.count_nonzero(rows["new"]) >= _FEWEST_ROWS:
                del self._tails[column]
                series = Series(rows["time"], rows["price"])
                starts_over = np.median(rows["time"][rows["new"]]) < rows["time"][0]
                if starts_over or series.are_apart(series.coded(None), series.coded(rows["new"]), fewest=1):
                    raise self._refusal((column,))

    def _refusal(self, columns: Columns) -> FileFormatError:
        symbol = self._layout.symbol
        return FileFormatError(
            f"further down, instruments are told apart by {listed(columns)}: give --symbol-column "
            f"{numbered([*dict.fromkeys(symbol + columns)])}, or if they are one, "
            f"--symbol-column {numbered(symbol) or NO_COLUMN}"
        )
