"""The JSON of /status, which the live page shows, and of /latest."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from streamfilter.monitoring.metrics import Link, Metrics, SinkCounts, SourceCounts
from streamfilter.monitoring.symbol_view import SymbolView, SymbolViews, venues_of
from streamfilter.monitoring.time_slices import TimeSlices

_ESTIMATE_FIELDS = "status", "price", "velocity", "volatility", "trend"
_AGE_DECIMALS = 3


async def status(metrics: Metrics, symbols: SymbolViews) -> bytes:
    now = time.time()
    report = {
        "time": now,
        "uptime": now - metrics.started_at,
        "ready": not metrics.not_ready(),
        "level": metrics.level,
        "filtered": metrics.filtered,
        "strays": metrics.strays,
        "forecasts": metrics.forecasts,
        "forecast_misses": metrics.forecast_misses,
        "backlog": metrics.backlog.value,
        "reload_problem": metrics.reload_problem,
        "latency": {"bounds": metrics.latency.bounds, "counts": list(metrics.latency.counts)},
        "sources": [_source(source, now) for source in metrics.sources],
        "sinks": [_sink(sink) for sink in metrics.sinks],
    }
    return msgspec.json.encode(report | {"symbols": await _encode_each(symbols.values(), _summary)})


async def latest(symbols: SymbolViews, wanted: list[str]) -> bytes:
    """The last estimate of each of the `wanted` symbols that has one, or of all if none is named."""
    states = filter(None, map(symbols.get, dict.fromkeys(wanted))) if wanted else symbols.values()
    return msgspec.json.encode(await _encode_each(states, lambda state: state.message()))


async def _encode_each(
    states: Iterable[SymbolView], encode: Callable[[SymbolView], bytes]
) -> list[msgspec.Raw]:
    """A few at a time, since there may be tens of thousands and ticks must not wait."""
    encoded, slices = [], TimeSlices()
    for state in list(states):
        if state.estimate:
            encoded.append(msgspec.Raw(encode(state)))
            await slices.pause_if_due()
    return encoded


def _summary(state: SymbolView) -> bytes:
    now = time.time()
    return msgspec.json.encode(
        {
            "symbol": state.symbol,
            "seq": state.seq,
            "age": round(now - state.arrival, _AGE_DECIMALS),
            **{field: getattr(state.estimate, field) for field in _ESTIMATE_FIELDS},
            "strays": state.strays,
            "venues": [venue._asdict() for venue in venues_of(state, now)],
        }
    )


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
