"""The answers in JSON: /status, /latest, /predict, and /chart, which only the live page asks for."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import msgspec
from msgspec.structs import asdict

from streamfilter.errors import ParameterError
from streamfilter.inference.settings import LEVELS
from streamfilter.monitoring.chart import chart
from streamfilter.monitoring.history import History
from streamfilter.monitoring.metrics import Link, Metrics, SinkCounts, SourceCounts
from streamfilter.monitoring.symbol_view import Saved, SymbolView, SymbolViews, venues_of
from streamfilter.monitoring.time_slices import TimeSlices
from streamfilter.monitoring.trouble import trouble_of

Query = dict[str, list[str]]

_ESTIMATE_FIELDS = "status", "reason", "price", "velocity", "volatility", "trend", "venue_count"
_AGE_DECIMALS = 3
_FURTHEST_SECONDS = 366 * 86400
_MOST_HORIZONS = 20

_encode = msgspec.json.Encoder().encode


class Reports:
    """Each report raises ParameterError if its query is unusable."""

    def __init__(self, metrics: Metrics, symbols: SymbolViews, history: History, saved: Saved) -> None:
        self._metrics = metrics
        self._symbols = symbols
        self._history = history
        self._saved = saved
        # Checkpoints need threads from the same pool.
        self._one_chart_at_a_time = asyncio.Lock()

    async def status(self, _: Query) -> bytes:
        metrics, now = self._metrics, time.time()
        report = {
            "time": now,
            "uptime": now - metrics.started_at,
            "ready": metrics.is_ready,
            "level": metrics.level,
            "filtered": metrics.filtered,
            "strays": metrics.strays,
            "forecasts": metrics.forecasts,
            "forecast_misses": metrics.forecast_misses,
            "backlog": metrics.backlog_seconds,
            "reload_problem": metrics.reload_problem,
            "latency": {"bounds": metrics.latency.bounds, "counts": list(metrics.latency.counts)},
            "sources": [_source(source, now) for source in metrics.sources],
            "sinks": [_sink(sink) for sink in metrics.sinks],
        }
        symbols = await self._for_each({}, lambda state: [_encode(self._summary(state))])
        return _encode(report | {"symbols": symbols})

    async def latest(self, query: Query) -> bytes:
        return _encode(await self._for_each(query, lambda state: [state.message()]))

    async def predict(self, query: Query) -> bytes:
        horizons = [_number("seconds", text) for text in query.get("seconds", ["0"])]
        if len(horizons) > _MOST_HORIZONS:
            raise ParameterError(f"give seconds at most {_MOST_HORIZONS} times")
        if not all(0 <= seconds <= _FURTHEST_SECONDS for seconds in horizons):
            raise ParameterError(f"seconds must be from 0 to {_FURTHEST_SECONDS}, which is a year")
        level = LEVELS.check("level", _parameter(query, "level", self._metrics.level))
        return _encode(await self._for_each(query, lambda state: _predictions(state, horizons, level)))

    async def chart(self, query: Query) -> bytes:
        """One symbol's summary, last estimate and history, or null if it has no estimate."""
        count = max(int(_parameter(query, "ticks", 0)), 0)
        start, end = _parameter(query, "from", -math.inf), _parameter(query, "to", math.inf)
        symbol = query.get("symbol", [""])[-1]
        track, venues = self._history.tracks.get(symbol), list(self._history.venues)
        async with self._one_chart_at_a_time:
            drawn = await asyncio.to_thread(chart, track, venues, count, start, end) if track else {}
        if not ((state := self._find(symbol)) and state.estimate):
            return b"null"
        return _encode(self._summary(state) | {"estimate": state.estimate} | drawn)

    def _find(self, symbol: str) -> SymbolView | None:
        return self._symbols.get(symbol) or self._saved(symbol)

    async def _for_each(
        self, query: Query, encode: Callable[[SymbolView], Iterable[bytes]]
    ) -> list[msgspec.Raw]:
        """For the symbols named, or else for all in memory. A few at a time, since ticks must not wait."""
        named = dict.fromkeys(query.get("symbol", ()))
        encoded: list[msgspec.Raw] = []
        slices = TimeSlices()
        for state in map(self._find, named) if named else list(self._symbols.values()):
            if state and state.estimate:
                encoded += map(msgspec.Raw, encode(state))
            await slices.pause_if_due()
        return encoded

    def _summary(self, state: SymbolView) -> dict[str, Any]:
        now = time.time()
        trouble = trouble_of(state, self._history.tracks.get(state.symbol), now)
        return {
            "symbol": state.symbol,
            "seq": state.seq,
            "age": round(now - state.advanced_at, _AGE_DECIMALS),
            "silent": trouble.silent is not None,
            "late": trouble.late,
            **{field: getattr(state.estimate, field) for field in _ESTIMATE_FIELDS},
            "strays": state.strays,
            "venues": venues_of(state, now),
        }


def _predictions(state: SymbolView, horizons: list[float], level: float) -> list[bytes]:
    tracker, estimate, now = state.filter, state.estimate, time.time()
    if estimate is None or not tracker.count:
        return []
    basis = {
        "level": level,
        "age": round(now - state.advanced_at, _AGE_DECIMALS),
        **{field: getattr(estimate, field) for field in ("status", "reason", "venue_count")},
    }
    return [
        _encode(
            {"symbol": state.symbol, "seq": state.seq, "seconds": seconds}
            | asdict(tracker.predict(state.feed_time(now) + seconds, level=level))
            | basis
        )
        for seconds in horizons
    ]


def _parameter(query: Query, name: str, default: float) -> float:
    return _number(name, query[name][-1]) if name in query else default


def _number(name: str, text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise ParameterError(f"{name} must be a number")


def _link(link: Link) -> dict[str, Any]:
    return {
        "name": link.name,
        "connected": link.connected,
        "reconnects": link.reconnects,
        "problem": link.problem,
    }


def _source(source: SourceCounts, now: float) -> dict[str, Any]:
    return _link(source) | {
        "finished": source.finished,
        "age": None if source.arrival is None else now - source.arrival,
        "received": source.received,
        "dropped": {reason.value: count for reason, count in source.dropped.items() if count},
        "refused": dict(source.refused),
    }


def _sink(sink: SinkCounts) -> dict[str, Any]:
    counts = "published", "superseded", "skipped", "failed", "queued"
    return _link(sink) | {name: getattr(sink, name) for name in counts}
