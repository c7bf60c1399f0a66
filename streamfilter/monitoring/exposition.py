"""The metrics under their Prometheus names."""

import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, islice
from typing import NamedTuple

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.utils import floatToGoString

from streamfilter.monitoring.metrics import Histogram, Link, Metrics
from streamfilter.monitoring.symbol_view import SymbolView
from streamfilter.monitoring.time_slices import TimeSlices

_SAMPLES_PER_STEP = 8

_COUNTER, _GAUGE = CounterMetricFamily, GaugeMetricFamily
_Family = type[CounterMetricFamily] | type[GaugeMetricFamily]

# Each row: the kind, the name after "streamfilter_", the attribute that holds it, and its help.
_OVERALL: list[tuple[_Family, str, str, str]] = [
    (_COUNTER, "ticks_filtered", "filtered", "Ticks that updated a filter, each giving one estimate."),
    (_COUNTER, "ticks_stray", "strays", "Filtered ticks that were judged to be bad prints."),
    (_COUNTER, "forecasts", "forecasts", "Ticks that had a forecast band, after warming."),
    (_COUNTER, "forecast_misses", "forecast_misses", "Ticks that fell outside their forecast band."),
    (_GAUGE, "band_level", "level", "The share of ticks that the bands should hold."),
    (_COUNTER, "symbols_expired", "symbols_expired", "Idle symbols moved from memory to disk."),
    (_COUNTER, "resets", "resets", "Filters started afresh by `streamfilter reset`."),
    (_COUNTER, "reloads", "reloads", "Reloads of the config that were applied."),
    (_COUNTER, "reloads_refused", "reloads_refused", "Reloads of the config that were refused."),
    (_COUNTER, "checkpoints", "checkpoints", "Checkpoints saved."),
    (_COUNTER, "checkpoint_failures", "checkpoint_failures", "Checkpoints that could not be saved."),
    (_GAUGE, "checkpoint_timestamp_seconds", "saved_at", "Unix time of the last checkpoint saved."),
    (_COUNTER, "state_damaged", "state_damaged", "Damaged state files or symbols set aside."),
    (_COUNTER, "record_lost", "record_lost", "Ticks that could not be written to the record."),
    (_GAUGE, "stream_clients", "viewers", "Clients of /stream."),
    (_COUNTER, "stream_skipped", "viewer_skipped", "Estimates skipped for slow clients of /stream."),
]
_PER_SOURCE: list[tuple[_Family, str, str, str]] = [
    (_COUNTER, "ticks_received", "received", "Ticks received. An unreadable message counts as one."),
    (_COUNTER, "ticks_missed", "missed", "Trades that never came, by gaps in their ids."),
    (_GAUGE, "source_connected", "connected", "1 while the source is connected and subscribed."),
    (_COUNTER, "source_reconnects", "reconnects", "Connections after the first."),
    (_COUNTER, "source_stalls", "stalls", "Connections given up for their silence."),
]
_PER_SINK: list[tuple[_Family, str, str, str]] = [
    (_COUNTER, "sink_published", "published", "Estimates written, or at QoS 1 acknowledged by the broker."),
    (_COUNTER, "sink_superseded", "superseded", "Estimates given up for a later one of their symbol."),
    (
        _COUNTER,
        "sink_skipped",
        "skipped",
        "Estimates left out by `interval`, or made before the sink was added.",
    ),
    (_COUNTER, "sink_failed", "failed", "Estimates that Kafka did not take."),
    (_COUNTER, "sink_stale", "stale", "Predictions made for silent symbols, by `stale_after`."),
    (_COUNTER, "sink_restored", "restored", "Estimates that an earlier run left unsent."),
    (_GAUGE, "sink_queued", "queued", "Estimates that wait to be sent or acknowledged."),
    (_GAUGE, "sink_connected", "connected", "1 while the sink is connected."),
    (_COUNTER, "sink_reconnects", "reconnects", "Connections after the first."),
]
_PER_SYMBOL = {
    "observed": "The price of the last tick.",
    "price": "The filtered price.",
    "price_lo": "The low end of the price's band.",
    "price_hi": "The high end of the price's band.",
    "velocity": "The velocity, in price units per second.",
    "velocity_lo": "The low end of the velocity's band.",
    "velocity_hi": "The high end of the velocity's band.",
}


class _OneFamily(NamedTuple):
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


class Exposition:
    """Only the first `gauges` of `tracks` get series of their own."""

    def __init__(self, metrics: Metrics, tracks: Mapping[str, SymbolView], gauges: int) -> None:
        self._metrics = metrics
        self._tracks = tracks
        self._gauges = gauges
        self._process = ProcessCollector(registry=None)

    async def text(self) -> bytes:
        """A scrape, written a few samples at a time with ticks served in between."""
        parts, slices = [], TimeSlices()
        for family in self._families():
            samples = family.samples
            for start in range(0, len(samples) or 1, _SAMPLES_PER_STEP):
                await slices.pause_if_due()
                family.samples = samples[start : start + _SAMPLES_PER_STEP]
                part = generate_latest(_OneFamily(family))
                # Only the first part keeps its HELP and TYPE lines.
                parts.append(part.split(b"\n", 2)[2] if start else part)
            await slices.pause_if_due()
        return b"".join(parts)

    def _families(self) -> Iterator[Metric]:
        """The counts are read in one go, so that the accounts balance even if the caller pauses."""
        yield from [*self._overall(), *self._sources(), *_table(_PER_SINK, "sink", self._metrics.sinks)]
        yield from self._symbols()
        yield from self._process.collect()

    def _overall(self) -> Iterator[Metric]:
        metrics = self._metrics
        for kind, name, attribute, about in _OVERALL:
            yield kind(f"streamfilter_{name}", about, value=getattr(metrics, attribute))
        yield _GAUGE("streamfilter_ready", "1 while /readyz answers 200.", value=not metrics.not_ready())
        yield _GAUGE(
            "streamfilter_reload_ok",
            "0 if the last reload was refused.",
            value=metrics.reload_problem is None,
        )
        yield _GAUGE(
            "streamfilter_backlog_seconds",
            "How far behind its input it has lately been.",
            value=metrics.backlog.value,
        )
        yield _GAUGE("streamfilter_symbols", "Symbols in memory.", value=len(self._tracks))
        yield SummaryMetricFamily(
            "streamfilter_sampler_efficiency",
            "Effective share of the samples, or acceptance rate with the prior proposal.",
            count_value=metrics.filtered,
            sum_value=metrics.efficiency,
        )
        yield _histogram(
            "latency", "From a tick's arrival to its publication, at each sink.", metrics.latency
        )
        yield _histogram("update", "Time taken by one update of a filter.", metrics.update)
        yield _histogram("feed_lag", "From a tick's own time to its arrival.", metrics.feed_lag)

    def _sources(self) -> Iterator[Metric]:
        sources = self._metrics.sources
        ever = [*sources, *self._metrics.former_sources.values()]
        for row in _PER_SOURCE:
            yield from _table([row], "source", ever if row[0] is _COUNTER else sources)
        dropped = _COUNTER("streamfilter_ticks_dropped", "Ticks not filtered.", labels=["source", "reason"])
        refused = _GAUGE(
            "streamfilter_source_refused_symbols", "Symbols that the feed refused.", labels=["source"]
        )
        age = _GAUGE(
            "streamfilter_source_age_seconds", "Time since the source's last tick.", labels=["source"]
        )
        for source in ever:
            for reason, count in source.dropped.items():
                dropped.add_metric([source.name, reason.value], count)
        for source in sources:
            refused.add_metric([source.name], len(source.refused))
            age.add_metric([source.name], time.time() - (source.arrival or source.added_at))
        yield from (dropped, refused, age)

    def _symbols(self) -> Iterator[Metric]:
        tracks = [track for track in islice(self._tracks.values(), self._gauges) if track.estimate]
        estimates = {track.symbol: track.estimate for track in tracks}
        age = _GAUGE(
            "streamfilter_symbol_age_seconds", "Time since the symbol's last tick.", labels=["symbol"]
        )
        for track in tracks:
            age.add_metric([track.symbol], time.time() - track.arrival)
        yield age
        for name, about in _PER_SYMBOL.items():
            family = _GAUGE(f"streamfilter_symbol_{name}", about, labels=["symbol"])
            for symbol, estimate in estimates.items():
                if (value := getattr(estimate, name)) is not None:
                    family.add_metric([symbol], value)
            yield family


def _table(rows: list[tuple[_Family, str, str, str]], label: str, links: Iterable[Link]) -> Iterator[Metric]:
    for kind, name, attribute, about in rows:
        family = kind(f"streamfilter_{name}", about, labels=[label])
        for link in links:
            family.add_metric([link.name], getattr(link, attribute))
        yield family


def _histogram(name: str, about: str, histogram: Histogram) -> Metric:
    bounds = [*map(floatToGoString, histogram.bounds), "+Inf"]
    buckets = list(zip(bounds, accumulate(histogram.counts), strict=True))
    return HistogramMetricFamily(
        f"streamfilter_{name}_seconds", about, buckets=buckets, sum_value=histogram.sum
    )
