"""The path of a tick, from the inbox through its symbol's filter to every outlet."""

import logging
import time
from collections.abc import Sequence

from connectors.tick import Tick
from streamfilter.daemon.symbols import Symbols
from streamfilter.monitoring.metrics import Metrics, SourceCounts
from streamfilter.pipeline.processor import Processor
from streamfilter.service.echoes import ECHO
from streamfilter.service.inbox import MOST_AT_ONCE, Message
from streamfilter.service.outlet import Result
from streamfilter.service.outlets import Outlets

log = logging.getLogger(__name__)

# This clock goes on while the machine sleeps, so a suspend is a pause and not a step. Only Linux has it.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
# Seconds. Anything less may be a delay between reading the two clocks.
_SMALLEST_STEP = 1.0


class Router:
    def __init__(self, symbols: Symbols, processor: Processor, outlets: Outlets, metrics: Metrics) -> None:
        self._symbols = symbols
        self._processor = processor
        self._outlets = outlets.running
        self._echoes = outlets.echoes
        self._metrics = metrics
        self._clock_offset = _clock_offset()
        self._clock_checked_at = time.time()

    def consume(self, messages: Sequence[Message]) -> None:
        """Filter and publish these messages' ticks."""
        if not 0.0 <= messages[-1][2] - self._clock_checked_at < _SMALLEST_STEP:
            self.check_clock()
        states, processor = self._symbols.states, self._processor
        results: list[Result] = []
        last = None
        for inlet, ticks, arrival, ticket in messages:
            if inlet is not last:
                last, counts, feed = inlet, inlet.counts, inlet.feed
                take = processor.take_from_file if feed.is_replay else processor.take
                relabels = bool(feed.config.prefix or feed.config.rename)
            for tick in ticks:
                counts.received += 1
                counts.arrival = arrival
                if tick.seq is not None and tick in self._echoes:
                    counts.drop(ECHO)
                    continue
                if relabels:
                    tick = feed.label(tick)
                if (state := states.get(tick.symbol)) is not None:
                    estimate = take(state, tick, arrival, counts)
                else:
                    estimate = self._symbols.take_absent(take, tick, arrival, counts)
                if estimate is not None:
                    state = state or states[tick.symbol]
                    results.append((state, state.seq, estimate, arrival, ticket))
                    if len(results) == MOST_AT_ONCE:
                        self._publish(results)
                        results = []
        if results:
            self._publish(results)

    def is_new(self, tick: Tick, source: SourceCounts) -> bool:
        state = self._symbols.find(tick.symbol)
        return state is None or tick.time > state.latest(tick.venue or source.name)

    def check_clock(self) -> None:
        """Notice if the machine's clock has been set, by comparing it with one that cannot be."""
        before, self._clock_offset, self._clock_checked_at = self._clock_offset, _clock_offset(), time.time()
        if abs(step := self._clock_offset - before) >= _SMALLEST_STEP:
            self._metrics.clock_steps += 1
            log.warning("this machine's clock stepped by %+.1f s. Every filter's clock runs on evenly", step)
            self._symbols.follow_clock_step(step)

    def _publish(self, results: Sequence[Result]) -> None:
        for outlet in self._outlets:
            outlet.publish(results)


def _clock_offset() -> float:
    return time.time() - time.clock_gettime(_STEADY)
