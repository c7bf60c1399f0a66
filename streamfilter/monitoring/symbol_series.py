"""The Prometheus series of single symbols and their venues, with a bound on how many there are."""

# ruff: noqa: RUF009 (each of those calls returns a dataclass's field)

import heapq
import time
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import chain
from typing import NamedTuple

from prometheus_client.core import Metric

from streamfilter.config.schema import Limits
from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.history import History
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.series import Labelled, counter, families, gauge
from streamfilter.monitoring.symbol_view import Saved, SymbolView, SymbolViews, VenueView, venues_of
from streamfilter.monitoring.time_slices import TimeSlices
from streamfilter.monitoring.trouble import Trouble, patience, trouble_of

MOST_IN_TROUBLE = 100
"""So many symbols in trouble get series beyond `limits.symbol_gauges`. So many more stay once they expire."""

_TREND_SIGNS = {"up": 1, "flat": 0, "down": -1}


@dataclass(slots=True)
class _Totals:
    symbols: int = gauge("symbols", "Symbols in memory.")
    in_trouble: dict[str, int] = gauge(
        "symbols_in_trouble", "Symbols that are `doubtful`, `late` or `silent`.", by="trouble"
    )


@dataclass(slots=True)
class _Figures:
    """A field that an estimate has too is the last estimate's."""

    age: float = gauge("symbol_age_seconds", "Time since the symbol's last tick.")
    lag: float = gauge("symbol_lag_seconds", "The last tick's arrival less its stamp.")
    doubtful: dict[str, int] = gauge("symbol_doubtful", "1 while the price is doubtful.", by="reason")
    missed_for: float | None = gauge(
        "symbol_silent_seconds", "While the symbol is silent, how long its source has gone on without it."
    )
    strays: int | None = counter("symbol_strays", "The symbol's strays since it came into memory.")
    trend_sign: int = gauge("symbol_trend", "1 for up, -1 for down, and 0 for flat.")
    observed: float = gauge("symbol_observed", "The price of the last tick.")
    price: float = gauge("symbol_price", "The filtered price.")
    price_lo: float = gauge("symbol_price_lo", "The low end of the price band.")
    price_hi: float = gauge("symbol_price_hi", "The high end of the price band.")
    velocity: float = gauge("symbol_velocity", "The velocity, in price units per second.")
    velocity_lo: float = gauge("symbol_velocity_lo", "The low end of the velocity's band.")
    velocity_hi: float = gauge("symbol_velocity_hi", "The high end of the velocity's band.")
    volatility: float = gauge("symbol_volatility", "The standard deviation of one second's move in price.")
    venue_count: int = gauge("symbol_venues", "How many live venues back the price.")


_OF_THE_ESTIMATE = [each.name for each in fields(_Figures) if each.name in Estimate.__struct_fields__]


class _Silence(NamedTuple):
    """A busy symbol's last tick came at `since`, from `source`. That is None if it was in an earlier run."""

    since: float
    patience: float
    source: str | None


class _Reading(NamedTuple):
    """The least `rank` is the most urgent, and None is for a sound symbol."""

    rank: int | None
    state: SymbolView
    estimate: Estimate
    venues: list[VenueView]
    silence: _Silence | None


class SymbolSeries:
    """The first `limits.symbol_gauges` symbols have series, and so do the worst of those in trouble.

    A symbol that dies while its source goes on keeps its age and its silence even when it expires from
    memory, or its alert would end just because it has lasted.
    """

    def __init__(
        self, symbols: SymbolViews, history: History, metrics: Metrics, limits: Limits, saved: Saved
    ) -> None:
        self._symbols = symbols
        self._history = history
        self._metrics = metrics
        self._limits = limits
        self._saved = saved
        self._silences: dict[str, _Silence] = {}
        self._resets = metrics.resets

    async def read(self) -> Iterator[Metric]:
        """The figures are copied now, so any thread may go through the result."""
        totals = _Totals(len(self._symbols), dict.fromkeys(Trouble._fields, 0))
        first: list[_Reading] = []
        others: list[_Reading] = []
        slices = TimeSlices()
        for state in list(self._symbols.values()):
            if state.estimate:
                reading = self._read_symbol(state, state.estimate, totals)
                if len(first) < self._limits.symbol_gauges:
                    first.append(reading)
                elif reading.rank is not None:
                    others.append(reading)
                await slices.pause_if_due()
        chosen = first + heapq.nsmallest(MOST_IN_TROUBLE, others, key=lambda each: each.rank or 0)
        expired = self._expired()
        self._silences = expired | {each.state.symbol: each.silence for each in chosen if each.silence}
        totals.in_trouble["silent"] += len(expired)
        return self._families(totals, chosen, expired)

    def _read_symbol(self, state: SymbolView, estimate: Estimate, totals: _Totals) -> _Reading:
        now, track = time.time(), self._history.tracks.get(state.symbol)
        trouble, venues, silence = trouble_of(state, track, now), venues_of(state, now), None
        for kind, found in zip(Trouble._fields, trouble, strict=True):
            totals.in_trouble[kind] += bool(found)
        if trouble.silent and patience(state):
            silence = _Silence(state.advanced_at, patience(state), track.source.name if track else None)
        # When a whole feed stops, its symbols must not crowd out one that has a fault of its own.
        is_dead = silence and self._missed_for(silence) > silence.patience
        faults = trouble.doubtful, is_dead, trouble.late, any(v.outvoted for v in venues), trouble.silent
        rank = next((rank for rank, fault in enumerate(faults) if fault), None)
        return _Reading(rank, state, estimate, venues, silence)

    def _missed_for(self, silence: _Silence) -> float:
        """It stands still while the source does, as when a market is closed."""
        sources = (source for source in self._metrics.sources if silence.source in (source.name, None))
        return max([silence.since, *(source.arrival or 0.0 for source in sources)]) - silence.since

    def _expired(self) -> dict[str, _Silence]:
        """Those that were dead at the last scrape, and have expired from memory, unless reset since."""
        idle_before = time.time() - self._limits.symbol_idle
        expired = [
            (symbol, silence)
            for symbol, silence in self._silences.items()
            if symbol not in self._symbols and silence.since < idle_before
            if self._missed_for(silence) > silence.patience
        ]
        if self._resets != self._metrics.resets:
            self._resets = self._metrics.resets
            expired = [each for each in expired if (state := self._saved(each[0])) and state.estimate]
        return dict(heapq.nlargest(MOST_IN_TROUBLE, expired, key=lambda each: each[1].since))

    def _families(
        self, totals: _Totals, readings: list[_Reading], expired: dict[str, _Silence]
    ) -> Iterator[Metric]:
        now = time.time()
        symbols: list[Labelled] = [
            ({"symbol": each.state.symbol}, self._figures(each, now)) for each in readings
        ]
        # A symbol may have expired while the others were being read.
        for symbol in expired.keys() - {each.state.symbol for each in readings}:
            silence = expired[symbol]
            figures = _Figures(age=now - silence.since, missed_for=self._missed_for(silence), strays=None)
            symbols.append(({"symbol": symbol}, figures))
        venues = [
            ({"symbol": each.state.symbol, "venue": venue.venue}, venue)
            for each in readings
            for venue in each.venues
        ]
        return chain(
            families(_Totals, [({}, totals)]), families(_Figures, symbols), families(VenueView, venues)
        )

    def _figures(self, reading: _Reading, now: float) -> _Figures:
        estimate = reading.estimate
        return _Figures(
            age=now - reading.state.advanced_at,
            lag=reading.state.lag,
            doubtful={estimate.reason: 1} if estimate.reason else {},
            missed_for=self._missed_for(reading.silence) if reading.silence else None,
            strays=reading.state.strays,
            trend_sign=_TREND_SIGNS[estimate.trend],
            **{name: getattr(estimate, name) for name in _OF_THE_ESTIMATE},
        )
