"""Estimates on a regular clock: each is a prediction from the ticks up to its time."""

import itertools
import math
import operator
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import msgspec
import numpy as np

from streamfilter.errors import ParameterError
from streamfilter.files.chunks import Chunk, as_rows, length, take, windows
from streamfilter.filter import Filter
from streamfilter.inference.estimate import Prediction
from streamfilter.levy.parameters import Range
from streamfilter.tables.estimates import SymbolFilters

_ROWS_AT_ONCE = 16_384
_INTERVALS = Range(1e-6, 1e9)  # Unix seconds in float64 resolve about 2e-7
_STANDING = {"status": object, "venue_count": int, "reason": object}  # a row has its latest estimate's
_TYPES = {"symbol": object} | dict.fromkeys(Prediction.__struct_fields__, float) | _STANDING


def check_mode(smooth: bool, interval: float | None) -> None:
    if interval is not None:
        _INTERVALS.check("the interval", interval)
        if smooth:
            raise ParameterError(
                "give smooth or interval, not both: rows on a regular clock never look ahead"
            )


class _Clock:
    """The multiples of the interval at which a symbol has not yet been predicted."""

    def __init__(self, interval: float, start: float) -> None:
        self.latest = start
        self.standing: tuple[Any, ...] = ()
        # As a fraction, so that the third multiple of 0.1 is 0.3 and not 0.30000000000000004.
        step = Fraction(str(interval))
        self._ratio = step.as_integer_ratio()
        self._next = math.floor(Fraction(start) / step)
        self._next += self._due() < start

    def _due(self) -> float:
        return self._next * self._ratio[0] / self._ratio[1]

    def rows_before(self, time: float, tracker: Filter) -> Iterator[tuple[Any, ...]]:
        while (due := self._due()) < time:
            yield *msgspec.structs.astuple(tracker.predict(due)), *self.standing
            self._next += 1


def on_clock(chunks: Iterable[Chunk], filters: SymbolFilters, interval: float) -> Iterator[Chunk]:
    """Predictions from the ticks so far, at each multiple of `interval` within a symbol's span of time."""
    rows = _rows(chunks, filters, interval)
    part = list(itertools.islice(rows, _ROWS_AT_ONCE))
    if not part:
        raise ParameterError(f"no multiple of {interval:g} s falls among the ticks: give a shorter interval")
    while part:
        columns = zip(_TYPES.items(), zip(*part, strict=True), strict=True)
        table = {name: np.array(values, kind) for (name, kind), values in columns}  # None becomes NaN
        if table["symbol"][0] is None:
            del table["symbol"]
        yield table
        part = list(itertools.islice(rows, _ROWS_AT_ONCE))


def _rows(chunks: Iterable[Chunk], filters: SymbolFilters, interval: float) -> Iterator[tuple[Any, ...]]:
    clocks: dict[Any, _Clock] = {}
    standing_of = operator.attrgetter(*_STANDING)
    for chunk, _ in windows(chunks, _ROWS_AT_ONCE, 0):
        for tick in as_rows(take(chunk, filters.admit(chunk, length(chunk)))):
            symbol, time = tick.pop("symbol", None), tick["time"]
            own = filters.replay(symbol)
            if symbol not in clocks:
                clocks[symbol] = _Clock(interval, max(time, own.current.time or -math.inf))
            clock = clocks[symbol]
            yield from ((symbol, *row) for row in clock.rows_before(time, own.current))
            clock.standing = standing_of(own.apply(tick.pop("event", None)).update(**tick))
            clock.latest = max(clock.latest, time)
    for symbol, clock in clocks.items():
        end = math.nextafter(clock.latest, math.inf)
        yield from ((symbol, *row) for row in clock.rows_before(end, filters.replay(symbol).current))
