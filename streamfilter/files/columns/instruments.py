"""Tells instruments apart by how their prices behave, whatever the columns that label them are called.

Taken in order of time, one instrument's prices move in small steps. So a column tells instruments apart if
the price leaps where it changes, and hardly ever among rows with one label.
"""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import Cells, is_among, read_each, trimmed
from streamfilter.files.chunks import Chunk, Mask, Rows, join, take
from streamfilter.files.columns import behaviour, scores
from streamfilter.files.columns.layout import Columns, Layout, listed, numbered
from streamfilter.files.options import NO_COLUMN, ReadOptions
from streamfilter.files.sample import Column, Kind, Sample
from streamfilter.files.times import TimeReader
from streamfilter.levy.parameters import Floats
from streamfilter.placeholders import leading_prices

Labels = Sequence[Any] | NDArray[Any]

_LEAST_LEAP, _LEAP_IN_STEPS = 0.001, 10  # a leap is over this share of the price, and this many usual steps
_SEVERAL_CHANGES, _MANY_CHANGES = 3, 50
_AROUND, _FEWEST_ROWS = (
    500,
    10,
)  # rows each side of a new label that judge it, and the fewest that must have it
_RARELY = 0.2
_MOST_TRIED, _MOST_JOINED = 8, 3  # columns
# Bad prints and the sides of a wide quote lie apart too, and are still one instrument's.
_NOT_A_LABEL = re.compile(
    r"vol|size|qty|quantity|amount|count|order|flag|cond|status|stray|side|price|bid|ask"
)


class Series(NamedTuple):
    """Prices in order of time, and the row that each came from."""

    prices: Floats
    rows: Rows

    @classmethod
    def of(cls, times: Floats, prices: Floats) -> "Series":
        rows = np.flatnonzero(np.isfinite(times) & np.isfinite(prices) & (prices != 0))
        rows = rows[np.argsort(times[rows], kind="stable")]
        return cls(prices[rows], rows)

    def codes(self, columns: Iterable[Labels]) -> Rows:
        """A number for each price's combination of labels."""
        found: dict[Any, int] = {}
        labels = zip(
            itertools.repeat(0, len(self.rows)), *(np.take(c, self.rows) for c in columns), strict=True
        )
        return np.array([found.setdefault(each, len(found)) for each in labels], np.intp)

    def steps(self, groups: Rows, labels: Rows | None = None) -> Floats:
        """Each price's step from its group's last, as a share. With `labels`, only where those change."""
        order = np.argsort(groups, kind="stable")
        before, after = order[:-1], order[1:]
        is_step = groups[before] == groups[after]
        if labels is not None:
            is_step &= labels[before] != labels[after]
        first, second = self.prices[before[is_step]], self.prices[after[is_step]]
        return np.asarray(np.abs(second - first) / np.maximum(np.abs(first), np.abs(second)))

    def are_apart(
        self, groups: Rows, finer: Rows, fewest: int = _SEVERAL_CHANGES, least: float = _LEAST_LEAP
    ) -> bool:
        """Whether `finer` splits these groups into instruments, judged by at least `fewest` changes."""
        within, across = self.steps(finer), self.steps(groups, finer)
        # A label that changes once or twice may meet a gap by chance.
        least = least if len(across) >= _SEVERAL_CHANGES else behaviour.LARGE_MOVE
        leap = max(least, _LEAP_IN_STEPS * (_usual(within) or _LEAST_LEAP))
        leaps = np.count_nonzero(across > leap)
        has_series = 2 * len(within) >= len(self.rows) and len(across) >= fewest
        return bool(has_series and leaps > _RARELY * len(across) and np.sum(within > leap) < _RARELY * leaps)

    def are_together(self, groups: Rows, finer: Rows) -> bool:
        """Whether the parts keep far closer together than the price roams, as an instrument's venues do."""
        across = self.steps(groups, finer)
        if len(across) < _MANY_CHANGES or not (usual := _usual(self.steps(finer))):
            return False
        parts = (self.prices[finer == code] for code in np.unique(finer))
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


def tell_instruments_apart(
    layout: Layout, unused: list[Column], sample: Sample, options: ReadOptions
) -> None:
    """Let the prices correct the symbol that the names gave. A symbol that the user gave is only doubted."""
    times = TimeReader(sample, layout, options).read_sample()
    series = Series.of(times, np.array(layout.main_price.numbers, float))

    def is_venue(column: Column, symbol: Columns) -> bool:
        rest = [other.cells for other in symbol if other is not column]
        return series.are_together(series.codes(rest), series.codes([*rest, column.cells]))

    def changes(column: Column) -> bool:
        symbols = [other.cells for other in layout.symbol]
        return bool(np.any(series.codes(symbols) != series.codes([*symbols, column.cells])))

    named = layout.symbol
    if options.symbol_column is None:
        for column in named:
            if not scores.has_name(column, scores.PLAIN_SYMBOL) and is_venue(column, layout.symbol):
                layout.symbol = tuple(other for other in layout.symbol if other is not column)
                if options.venue_column is None:
                    layout.fields.setdefault("venue", column)
                layout.doubts.append(
                    f"the prices under each {column} are one instrument's, so it is not the symbol: "
                    f"if it is, give --symbol-column {numbered(named)}"
                )
        others = [
            c for c in unused if scores.has_name(c, scores.PLAIN_SYMBOL) and not is_venue(c, layout.symbol)
        ]
        layout.contract = tuple(c for c in unused if c in others or scores.has_name(c, scores.CONTRACT))
    found = tuple(filter(changes, layout.contract))
    rest = [column for column in unused if column not in found]
    symbol = layout.symbol + found + _hidden_symbol(series, layout.symbol + found, rest)
    if symbol != layout.symbol:
        cause = f"instruments are told apart by {listed(symbol[len(layout.symbol) :])}"
        if options.symbol_column is None:
            option = f"--symbol-column {numbered(layout.symbol) or NO_COLUMN}"
            layout.doubts.append(f"{cause}, so each is filtered by itself: if they are one, give {option}")
            layout.symbol = symbol
        else:
            layout.doubts.append(
                f"{cause}, and they will run together: give --symbol-column {numbered(symbol)}"
            )
    if (venue := layout.fields.get("venue")) and _hidden_symbol(
        series, symbol, [venue], behaviour.LARGE_MOVE
    ):
        layout.doubts.append(
            f"the prices under each {venue} lie far apart: if they are different instruments, "
            f"give --symbol-column {numbered([*symbol, venue])}"
        )
    if not layout.symbol and options.symbol_column is None:
        layout.watched = tuple(c for c in rest if len(c.words) == 1 and _is_plainly_label(c))


def _is_label(column: Column) -> bool:
    """Whether it could name instruments. Any whole numbers may be ids."""
    is_apt = column.kind in (Kind.TEXT, Kind.DATE) or behaviour.is_whole(column)
    return is_apt and not scores.is_side(column) and not _NOT_A_LABEL.search(column.phrase)


def _is_plainly_label(column: Column) -> bool:
    return _is_label(column) and (column.kind is Kind.TEXT or column.key.endswith(("id", "code")))


def _hidden_symbol(
    series: Series, symbol: Columns, unused: list[Column], least: float = _LEAST_LEAP
) -> Columns:
    """The columns that, joined to `symbol`, leave the smallest steps. Each of them must be needed."""
    labels = [c for c in unused if 1 < len(set(c.cells)) <= len(c.cells) / 2 and _is_label(c)]
    labels = sorted(labels, key=_is_plainly_label, reverse=True)[:_MOST_TRIED]
    joins = [each for size in range(_MOST_JOINED + 1) for each in itertools.combinations(labels, size)]
    own = {column: series.codes([column.cells]) for column in labels}
    codes: dict[Columns, Rows] = {(): series.codes(column.cells for column in symbol)} if labels else {}
    for parts in joins[1:]:
        codes[parts] = codes[parts[:-1]] * len(series.rows) + own[parts[-1]]

    def is_needed(column: Column, parts: Columns) -> bool:
        rest = tuple(other for other in parts if other is not column)
        fewest = 1 if _is_plainly_label(column) and len(parts) == 1 else _SEVERAL_CHANGES
        return series.are_apart(codes[rest], codes[parts], fewest, least)

    sound = [parts for parts in joins[1:] if all(is_needed(column, parts) for column in parts)]
    best = min(sound, key=lambda parts: series.steps(codes[parts]).mean(), default=())
    return tuple(sorted(best, key=lambda column: -len(column.words)))


class Watch:
    """Refuses a second instrument that first appears after the sample, when it is too late for a symbol."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._contracts: dict[tuple[Column, Any], str] = {}
        self._tails: dict[Column, Chunk] = {column: {} for column in layout.watched}

    def check(self, ticks: Chunk, cells: dict[Column, Cells], is_kept: Mask) -> None:
        symbols = (
            ticks["symbol"][is_kept] if "symbol" in ticks and self._layout.contract else itertools.repeat("")
        )
        for column in self._layout.contract:
            for symbol, value in set(
                zip(symbols, read_each(cells[column], str.strip)[is_kept], strict=False)
            ):
                if self._contracts.setdefault((column, symbol), value) != value:
                    raise self._refusal(self._layout.contract)
        for column, tail in list(self._tails.items()):
            is_new = ~is_among(trimmed(cells[column]), column.filled[:1])
            rows = join(
                [tail, take({"time": ticks["time"], "price": leading_prices(ticks), "new": is_new}, is_kept)]
            )
            first = int(np.argmax(np.append(rows["new"], True)))
            self._tails[column] = rows = take(rows, slice(max(first - _AROUND, 0), first + _AROUND))
            # One odd row says nothing, so a column is judged once, when its other labels have a series.
            if np.count_nonzero(rows["new"]) >= _FEWEST_ROWS:
                del self._tails[column]
                series = Series.of(rows["time"], rows["price"])
                starts_over = np.median(rows["time"][rows["new"]]) < rows["time"][0]
                if starts_over or series.are_apart(series.codes([]), series.codes([rows["new"]]), fewest=1):
                    raise self._refusal((column,))
            elif len(rows["new"]) == 2 * _AROUND:
                self._tails[column] = {}

    def _refusal(self, columns: Columns) -> FileFormatError:
        symbol = self._layout.symbol
        return FileFormatError(
            f"further down, instruments are told apart by {listed(columns)}: give --symbol-column "
            f"{numbered([*dict.fromkeys(symbol + columns)])}, or if they are one, "
            f"--symbol-column {numbered(symbol) or NO_COLUMN}"
        )
