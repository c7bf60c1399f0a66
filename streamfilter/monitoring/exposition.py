"""The metrics under their Prometheus names, and the text of a scrape."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain
from operator import attrgetter

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
    Sample,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

from streamfilter.monitoring.logs import lines_lost
from streamfilter.monitoring.metrics import Histogram, Link, Metrics
from streamfilter.monitoring.symbol_series import SymbolSeries
from streamfilter.monitoring.symbol_view import SymbolViews
from streamfilter.monitoring.time_slices import TimeSlices

_COUNTER, _GAUGE = CounterMetricFamily, GaugeMetricFamily
_Row = tuple[type[CounterMetricFamily] | type[GaugeMetricFamily], str, str, str]
"""The kind, the name after "streamfilter_", the attribute that holds the value, and the help."""

_OVERALL: list[_Row] = [
    (_COUNTER, "ticks_filtered", "filtered", "Ticks that updated a filter, each giving one estimate."),
    (_COUNTER, "ticks_stray", "strays", "Filtered ticks that were judged to be bad prints."),
    (_COUNTER, "forecasts", "forecasts", "Ticks that had a forecast band, after warming."),
    (_COUNTER, "forecast_misses", "forecast_misses", "Ticks that fell outside their forecast band."),
    (_GAUGE, "band_level", "level", "The share of ticks that the bands should hold."),
    (_GAUGE, "backlog_seconds", "backlog.value", "The longest that it has lately been behind its input."),
    (_COUNTER, "clock_steps", "clock_steps", "Steps of this machine's clock that were made up for."),
    (_COUNTER, "stamps_corrected", "stamps_corrected", "Wild times on ticks that were replaced or undone."),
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
_PER_SOURCE: list[_Row] = [
    (_COUNTER, "ticks_received", "received", "Ticks received. An unreadable message counts as one."),
    (_COUNTER, "ticks_missed", "missed", "Trades that never came, by gaps in their ids."),
    (_GAUGE, "source_connected", "connected", "1 while the source is connected and subscribed."),
    (_COUNTER, "source_reconnects", "reconnects", "Connections after the first."),
    (_COUNTER, "source_stalls", "stalls", "Connections given up for their silence."),
]
_PER_SINK: list[_Row] = [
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


class Exposition:
    """Only the first `most_symbols` symbols get series of their own."""

    def __init__(self, metrics: Metrics, symbols: SymbolViews, most_symbols: int) -> None:
        self._metrics = metrics
        self._symbols = symbols
        self._most_symbols = most_symbols
        self._process = ProcessCollector(registry=None)
        # Checkpoints need threads from the same pool, so scrapes take only one.
        self._one_at_a_time = asyncio.Lock()

    async def text(self) -> bytes:
        """The figures are read on the loop, and written as text in a thread."""
        async with self._one_at_a_time:
            # With no await among them, so that the accounts balance.
            counts = [*self._overall(), *self._sources(), *_table(_PER_SINK, "sink", self._metrics.sinks)]
            symbols = SymbolSeries()
            await symbols.read(self._symbols, self._most_symbols)
            families = chain(counts, symbols.families(), self._process_families())
            return await asyncio.to_thread(generate_latest, _PausingCollector(families))

    def _overall(self) -> Iterator[Metric]:
        metrics = self._metrics
        for kind, name, attribute, about in _OVERALL:
            yield kind(f"streamfilter_{name}", about, value=attrgetter(attribute)(metrics))
        yield _GAUGE("streamfilter_ready", "1 while /readyz answers 200.", not metrics.not_ready())
        yield _GAUGE(
            "streamfilter_reload_ok", "0 if the last reload was refused.", not metrics.reload_problem
        )
        yield _GAUGE("streamfilter_symbols", "Symbols in memory.", len(self._symbols))
        yield _COUNTER(
            "streamfilter_log_lines_lost", "Log lines that standard error did not take.", lines_lost()
        )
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
        """A source that a reload removed keeps its counters, but not its gauges, which would alert."""
        current = self._metrics.sources
        with_former = [*current, *self._metrics.former_sources.values()]
        yield from _table([row for row in _PER_SOURCE if row[0] is _COUNTER], "source", with_former)
        yield from _table([row for row in _PER_SOURCE if row[0] is _GAUGE], "source", current)
        dropped = _COUNTER("streamfilter_ticks_dropped", "Ticks not filtered.", labels=["source", "reason"])
        for source in with_former:
            for reason, count in source.dropped.items():
                dropped.add_metric([source.name, reason.value], count)
        refused = _GAUGE(
            "streamfilter_source_refused_symbols", "Symbols that the feed refused.", labels=["source"]
        )
        age = _GAUGE(
            "streamfilter_source_age_seconds", "Time since the source's last tick.", labels=["source"]
        )
        for source in current:
            refused.add_metric([source.name], len(source.refused))
            age.add_metric([source.name], time.time() - (source.arrival or source.added_at))
        yield from (dropped, refused, age)

    def _process_families(self) -> Iterator[Metric]:
        """A generator, so that /proc is read by the thread that iterates it."""
        yield from self._process.collect()


class _PausingCollector(Collector):
    """Whoever reads its samples pauses now and then, which leaves the GIL to the ticks."""

    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterator[Metric]:
        slices = TimeSlices()
        for family in self._families:
            family.samples = _PausingSamples(family.samples, slices)
            yield family


class _PausingSamples(list[Sample]):
    def __init__(self, samples: list[Sample], slices: TimeSlices) -> None:
        super().__init__(samples)
        self._slices = slices

    def __iter__(self) -> Iterator[Sample]:
        for sample in super().__iter__():
            self._slices.sleep_if_due()
            yield sample


def _table(rows: list[_Row], label: str, links: Iterable[Link]) -> Iterator[Metric]:
    for kind, name, attribute, about in rows:
        family = kind(f"streamfilter_{name}", about, labels=[label])
        for link in links:
            family.add_metric([link.name], getattr(link, attribute))
        yield family


def _histogram(name: str, about: str, histogram: Histogram) -> Metric:
    bounds = [*map(str, histogram.bounds), "+Inf"]
    buckets = list(zip(bounds, accumulate(histogram.counts), strict=True))
    return HistogramMetricFamily(
        f"streamfilter_{name}_seconds", about, buckets=buckets, sum_value=histogram.sum
    )
