"""The JSON of /status: what the live page shows, and what an operator asks first."""

import time
from collections.abc import Mapping
from typing import Any

import msgspec

from streamfilter.monitoring.metrics import Link, Metrics, SinkCounts, SourceCounts
from streamfilter.monitoring.symbol_view import SymbolView
from streamfilter.monitoring.time_slices import TimeSlices

_SYMBOLS_PER_STEP = 50


async def status(metrics: Metrics, tracks: Mapping[str, SymbolView]) -> bytes:
    now = time.time()
    report = {
        "time": now,
        "uptime": now - metrics.started_at,
        "ready": not metrics.not_ready(),
        "level": metrics.level,
        "filtered": metrics.filtered,
        "forecasts": metrics.forecasts,
        "forecast_misses": metrics.forecast_misses,
        "latency": {"bounds": metrics.latency.bounds, "counts": list(metrics.latency.counts)},
        "sources": [_source(source, now) for source in metrics.sources],
        "sinks": [_sink(sink) for sink in metrics.sinks],
    }
    return msgspec.json.encode(report | {"symbols": await _symbols(list(tracks.values()))})


async def _symbols(tracks: list[SymbolView]) -> msgspec.Raw:
    """Encoded a few at a time, since there may be tens of thousands and ticks must not wait."""
    parts, slices = [], TimeSlices()
    for start in range(0, len(tracks), _SYMBOLS_PER_STEP):
        now = time.time()
        rows = [
            {"symbol": track.symbol, "seq": track.filter.count, "age": round(now - track.arrival, 3)}
            for track in tracks[start : start + _SYMBOLS_PER_STEP]
            if track.estimate
        ]
        parts.append(msgspec.json.encode(rows)[1:-1])
        await slices.pause_if_due()
    return msgspec.Raw(b"[%b]" % b",".join(filter(None, parts)))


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
    return _link(sink) | {"published": sink.published, "superseded": sink.superseded, "queued": sink.queued}
