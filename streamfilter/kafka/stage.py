"""From an input record to its estimates.

A record's timestamp is its ticks' arrival. No clock sways an estimate, so a replay gives the same bits.
"""

import reprlib
import time

from quixstreams import message_context

from connectors.drops import Drop, Reason
from connectors.messages.parser import Parser
from streamfilter.kafka.symbols import Symbols
from streamfilter.monitoring.metrics import Metrics, SourceCounts
from streamfilter.pipeline.processor import Processor


class Stage:
    def __init__(
        self,
        parser: Parser,
        processor: Processor,
        symbols: Symbols,
        source: SourceCounts,
        metrics: Metrics,
    ) -> None:
        self._source = source
        self._parse = parser.parse
        self._take = processor.take
        self._find = symbols.find
        self._metrics = metrics

    def to_estimates(self, value: bytes | None, key: bytes | None, timestamp: int, _: object) -> list[bytes]:
        """`timestamp` is in Unix milliseconds. What gives no estimate is dropped and counted."""
        if not key:
            return self._refuse(Reason.BAD_SYMBOL, "a record has no key: key each by its symbol")
        try:
            symbol = key.decode()
        except UnicodeDecodeError:
            return self._refuse(Reason.BAD_SYMBOL, "a record's key is not UTF-8: key each by its symbol")
        if timestamp < 0:
            return self._refuse(Reason.BAD_TIME, f"{reprlib.repr(symbol)}: a record has no timestamp")
        source, metrics, arrival = self._source, self._metrics, timestamp / 1000
        ticks, drops = self._parse(value or b"", arrival, symbol)
        for drop in drops:
            self.on_drop(drop)
        messages = []
        for tick in ticks:
            # A tick under another symbol's key may be in the wrong partition, away from its filter.
            if tick.symbol != symbol:
                detail = f"a tick of {tick.symbol} has the key {reprlib.repr(symbol)}: key each by its symbol"
                self._refuse(Reason.BAD_SYMBOL, detail)
                continue
            state = self._find((message_context().partition, symbol))
            source.received += 1
            source.arrival = arrival
            if self._take(state, tick, arrival, source) is not None:
                messages.append(state.message())
                metrics.latency.observe(time.time() - arrival)
        return messages

    def on_drop(self, drop: Drop) -> None:
        """Count what never became a tick."""
        self._source.received += 1
        self._source.drop(drop)

    def _refuse(self, reason: Reason, detail: str) -> list[bytes]:
        self.on_drop(Drop(reason, detail))
        return []
