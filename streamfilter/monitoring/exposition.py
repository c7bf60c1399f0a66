"""The text of a scrape."""

import asyncio
from collections.abc import Iterable, Iterator
from itertools import chain

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import Metric, Sample
from prometheus_client.registry import Collector

from streamfilter.monitoring.metrics import Metrics, SinkCounts, SourceCounts
from streamfilter.monitoring.series import Labelled, families
from streamfilter.monitoring.symbol_series import SymbolSeries
from streamfilter.monitoring.time_slices import TimeSlices


class Exposition:
    def __init__(self, metrics: Metrics, symbols: SymbolSeries) -> None:
        self._metrics = metrics
        self._symbols = symbols
        self._process = ProcessCollector(registry=None)
        # Checkpoints need threads from the same pool, so scrapes take only one.
        self._one_at_a_time = asyncio.Lock()

    async def text(self) -> bytes:
        """The figures are read on the loop, and written as text in a thread."""
        async with self._one_at_a_time:
            # With no await among them, so that the accounts balance.
            counts = list(self._counts())
            found = chain(counts, await self._symbols.read(), self._process_families())
            return await asyncio.to_thread(generate_latest, _PausingCollector(found))

    def _counts(self) -> Iterator[Metric]:
        metrics = self._metrics
        sources: list[Labelled] = [({"source": source.name}, source) for source in metrics.sources]
        if metrics.removed.received:
            sources.append(({"source": "(removed)"}, metrics.removed))
        yield from families(Metrics, [({}, metrics)])
        yield from families(SourceCounts, sources)
        yield from families(SinkCounts, [({"sink": sink.name}, sink) for sink in metrics.sinks])

    def _process_families(self) -> Iterator[Metric]:
        """A generator, so that /proc is read by the thread that iterates it."""
        yield from self._process.collect()


class _PausingCollector(Collector):
    """Whoever reads its samples pauses now and then, which leaves the GIL to the ticks."""

    def __init__(self, found: Iterable[Metric]) -> None:
        self._families = found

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
