"""From an input record to output records.

A record's timestamp is its ticks' arrival. No clock sways an estimate, so a replay gives the same bits.
"""

import reprlib
import time
from collections.abc import Callable, Sequence
from typing import Any

from quixstreams import message_context
from quixstreams.internal_producer import InternalProducer

from connectors.drops import Drop, Reason
from connectors.messages.parser import Parser
from connectors.tick import Tick
from streamfilter.kafka.filters import Filters
from streamfilter.monitoring.metrics import Metrics, SinkCounts, SourceCounts
from streamfilter.pipeline.processor import Processor

# The parser gives a tick with no symbol what follows the last "/" of a topic. A key is a symbol as a whole.
_NOT_A_SLASH = "\N{DIVISION SLASH}"


class Publisher:
    """The output topic. Its length is how many estimates the broker has yet to acknowledge."""

    def __init__(self, producer: InternalProducer, topic: str, counts: SinkCounts) -> None:
        self._produce = producer.produce
        self._topic = topic
        self._counts = counts
        self._waiting = 0
        counts.queues = (self,)

    def put(self, key: bytes, message: bytes, timestamp: int) -> None:
        self._waiting += 1
        self._produce(self._topic, message, key, timestamp=timestamp, on_delivery=self._on_delivery)

    def _on_delivery(self, error: object, _: object) -> None:
        self._waiting -= 1
        if error is None:
            self._counts.published += 1
        else:
            # The engine commits nothing past it, so the partition's next owner sends it again.
            self._counts.superseded += 1

    def __len__(self) -> int:
        return self._waiting


class Stage:
    def __init__(
        self,
        *,
        parser: Parser,
        processor: Processor,
        filters: Filters,
        publisher: Publisher,
        to_viewers: Callable[[str, bytes], object],
        source: SourceCounts,
        metrics: Metrics,
    ) -> None:
        self._parse = parser.parse
        self._take = processor.take
        self._find = filters.find
        self._put = publisher.put
        self._to_viewers = to_viewers
        self._source = source
        self._metrics = metrics

    def on_record(self, value: bytes | None, key: bytes | None, timestamp: int, _: Any) -> None:
        """`timestamp` is in Unix milliseconds."""
        if not key:
            return self._drop(Drop(Reason.BAD_SYMBOL, "a record has no key: key each by its symbol"))
        try:
            symbol = key.decode()
        except UnicodeDecodeError:
            return self._drop(Drop(Reason.BAD_SYMBOL, "a record's key is not UTF-8: key each by its symbol"))
        if timestamp < 0:
            return self._drop(Drop(Reason.BAD_TIME, f"{reprlib.repr(symbol)}: a record has no timestamp"))
        source, metrics, arrival = self._source, self._metrics, timestamp / 1000
        for tick in self._own_ticks(value or b"", symbol, arrival):
            track = self._find(symbol, message_context())
            source.received += 1
            source.arrival = arrival
            if (message := self._take(track, tick, arrival, source)) is not None:
                self._put(key, message, timestamp)
                metrics.latency.observe(time.time() - arrival)
                if metrics.viewers:
                    self._to_viewers(symbol, message)

    def _own_ticks(self, value: bytes, symbol: str, arrival: float) -> Sequence[Tick]:
        """A tick under another symbol's key may be in the wrong partition, away from its filter."""
        unnamed = symbol.replace("/", _NOT_A_SLASH)
        ticks, drops = self._parse(value, arrival, unnamed)
        for drop in drops:
            self._drop(drop)
        own = []
        for tick in ticks:
            if tick.symbol in (symbol, unnamed):
                own.append(tick)
            else:
                detail = f"a tick of {tick.symbol} has the key {reprlib.repr(symbol)}: key each by its symbol"
                self._drop(Drop(Reason.BAD_SYMBOL, detail))
        return own

    def _drop(self, drop: Drop) -> None:
        self._source.received += 1
        self._source.drop(drop)
