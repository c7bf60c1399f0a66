"""Estimates on a regular clock: each is a prediction from the ticks up to its time."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any

import msgspec
import numpy as np

from streamfilter.errors import ParameterError
from streamfilter.files.chunks import Chunk, Replay, as_rows, windows
from streamfilter.filter import Filter
from streamfilter.inference.estimate import Prediction
from streamfilter.levy.parameters import Range

_ROWS_AT_ONCE = 16_384
_INTERVALS = Range(1e-6, 1e9)  # Unix seconds in float64 resolve about 2e-7


def check_mode(smooth: bool, interval: float | None) -> None:
    if interval is not None:
        _INTERVALS.check("the interval", interval)
        if smooth:
            raise ParameterError(
                "give smooth or interval, not both: rows on a regular clock never look ahead"
            )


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
    part = list(itertools.islice(rows, _ROWS_AT_ONCE))
    if not part:
        raise ParameterError(f"no multiple of {interval:g} s falls among the ticks: give a shorter interval")
    while part:
        symbols, predictions = zip(*part, strict=True)
        values = np.array(list(map(msgspec.structs.astuple, predictions)), float)  # None becomes NaN
        labels = {} if symbols[0] is None else {"symbol": np.array(symbols, object)}
        yield labels | dict(zip(fields, values.T, strict=True))
        part = list(itertools.islice(rows, _ROWS_AT_ONCE))


def _predictions(
    chunks: Iterable[Chunk], new_filter: Callable[[], Filter], interval: float
) -> Iterator[tuple[Any, Prediction]]:
    clocks: dict[Any, _Clock] = {}
    for chunk, _ in windows(chunks, _ROWS_AT_ONCE, 0):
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
