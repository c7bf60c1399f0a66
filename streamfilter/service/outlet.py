"""What one sink is sent, and when: its queue, with its `Pacing` in front."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import msgspec

from connectors.sink import Sink
from streamfilter.config.schema import Limits, Pacing
from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.symbol_view import encode_message
from streamfilter.pipeline.symbol_state import SymbolState
from streamfilter.service.echoes import Echoes, Sent
from streamfilter.service.queue import SinkQueue
from streamfilter.service.tasks import is_set_within

# Stale messages wait while the sink is this far behind, so that they never crowd out an estimate.
_MOST_QUEUED_FOR_STALE = 100
_RETRY_SECONDS = 0.01
# When thousands of timers fall due together, ticks get a turn of the loop after so many.
_DUE_PER_TURN = 32

Result = tuple[SymbolState, int, Estimate, float, int]
"""A symbol, a `seq` and an estimate, with the arrival and the ticket of the message that led to it."""

_encode = msgspec.json.Encoder().encode
_news = attrgetter("trend", "status")


class Shared(NamedTuple):
    """What all the outlets of a service have in common. `states` are the symbols that may go stale."""

    limits: Limits
    metrics: Metrics
    states: Mapping[str, SymbolState]
    echoes: Echoes
    progress: asyncio.Event


class Outlet(SinkQueue):
    """An estimate that comes within `interval` of its symbol's last message is held, and not yet encoded.

    It goes at once if it has news: another trend or status than `_told` has for the running interval.
    """

    def __init__(self, name: str, sink: Sink, shared: Shared) -> None:
        metrics = shared.metrics
        super().__init__(sink, metrics.add_sink(name), shared.limits, metrics.latency, shared.progress)
        self._shared = shared
        self._held: dict[str, Result] = {}
        self._told: dict[str, tuple[str, str]] = {}
        self._intervals, self._silences = _Timers(), _Timers()
        self.counts.queues += (self._held,)
        self.pace(Pacing())

    def pace(self, pacing: Pacing) -> None:
        if pacing.interval != self._intervals.seconds:
            self.release_held()
            self._told.clear()
            self._intervals.clear(pacing.interval)
        if pacing.stale_after != self._silences.seconds:
            self._silences.clear(pacing.stale_after)
            for symbol in self._shared.states if pacing.stale_after else ():
                self._silences.start(symbol)
        names = Estimate.__struct_fields__
        self._fields = [name for name in pacing.fields or names if name in names]
        self._has_time, self._has_price = "time" in self._fields, "price" in self._fields
        self._encode = _encoder_of(self._fields) if pacing.fields else encode_message

    def publish(self, results: Sequence[Result]) -> None:
        if self._silences.seconds:
            for state, _, _, arrival, _ in results:
                # A feed that only repeats itself is as good as silent.
                if state.advanced_at >= arrival or state.symbol not in self._silences:
                    self._silences.start(state.symbol)
        self._send_estimates(self._due_now(results) if self._intervals.seconds else results)

    def release_held(self) -> None:
        for symbol in list(self._held):
            self._release(symbol)

    async def end_intervals(self) -> None:
        """Send each held estimate when its interval is over. Runs until cancelled."""
        while True:
            symbol = await self._intervals.next()
            if symbol in self._held:
                self._release(symbol)
            else:
                self._told.pop(symbol, None)

    async def report_silences(self) -> None:
        """Send each silent symbol's prediction. Runs until cancelled."""
        while True:
            symbol = await self._silences.next()
            while self.counts.connected and len(self) > _MOST_QUEUED_FOR_STALE:  # noqa: ASYNC110
                await asyncio.sleep(_RETRY_SECONDS)
            # A tick that came meanwhile has started its timer again.
            if (
                self._silences.seconds
                and symbol not in self._silences
                and (state := self._shared.states.get(symbol))
            ):
                self._silences.start(symbol)
                if self.counts.connected and state.filter.count:
                    self._send_stale(state)

    def _send_estimates(self, results: Sequence[Result]) -> None:
        encode, put, has_time, sent = self._encode, self.put, self._has_time, []
        for state, seq, estimate, arrival, ticket in results:
            symbol = state.symbol
            put(symbol, encode(symbol, seq, estimate), arrival, ticket)
            sent.append((symbol, seq, estimate.time if has_time else None, estimate.price))
        self._note(sent)

    def _note(self, sent: list[Sent]) -> None:
        if self._has_price:
            self._shared.echoes.note(sent)

    def _due_now(self, results: Sequence[Result]) -> list[Result]:
        """Those that begin an interval. The others are held, each in place of its symbol's last."""
        held, told, due = self._held, self._told, []
        for result in results:
            symbol, estimate = result[0].symbol, result[2]
            if symbol in held:
                self.counts.skipped += 1
            if told.get(symbol) == _news(estimate):
                held[symbol] = result
            else:
                held.pop(symbol, None)
                self._begin_interval(symbol, estimate)
                due.append(result)
        return due

    def _begin_interval(self, symbol: str, estimate: Estimate) -> None:
        self._told[symbol] = _news(estimate)
        self._intervals.start(symbol)

    def _release(self, symbol: str) -> None:
        """Its latency counts from now, since the wait was asked for."""
        state, seq, estimate, _, _ = self._held.pop(symbol)
        self._begin_interval(symbol, estimate)
        self._send_estimates([(state, seq, estimate, time.time(), 0)])

    def _send_stale(self, state: SymbolState) -> None:
        """It has an estimate's fields, null where a prediction has no such thing, and always `status`."""
        symbol, now = state.symbol, time.time()
        if symbol in self._held:
            self._release(symbol)
        # Whatever status comes after `stale` is news.
        self._told.pop(symbol, None)
        prediction = state.filter.predict(state.feed_time(now), level=self._shared.metrics.level)
        values = {name: getattr(prediction, name, None) for name in self._fields}
        self.counts.stale += 1
        self.put(symbol, _encode({"symbol": symbol, "seq": state.seq, **values, "status": "stale"}), now, 0)
        self._note([(symbol, state.seq, values.get("time"), prediction.price)])


def _encoder_of(fields: Sequence[str]) -> Callable[[str, int, Estimate], bytes]:
    def encode(symbol: str, seq: int, estimate: Estimate) -> bytes:
        return _encode({"symbol": symbol, "seq": seq, **{name: getattr(estimate, name) for name in fields}})

    return encode


class _Timers:
    """A timer for each of many symbols. All run for the same `seconds`, so they fall due in order."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._due: OrderedDict[str, float] = OrderedDict()
        self._has_new_first = asyncio.Event()
        self._taken = 0

    def __contains__(self, symbol: str) -> bool:
        return symbol in self._due

    def start(self, symbol: str) -> None:
        """Start the symbol's timer, or start it again."""
        due = self._due
        if not due:
            self._has_new_first.set()
        due[symbol] = time.monotonic() + self.seconds
        due.move_to_end(symbol)

    def clear(self, seconds: float) -> None:
        """Drop every timer. Those to come will run for `seconds`."""
        self._due.clear()
        self.seconds = seconds

    async def next(self) -> str:
        """Wait until a timer runs out, and return its symbol."""
        self._taken += 1
        if self._taken % _DUE_PER_TURN == 0:
            await asyncio.sleep(0)
        while True:
            left = next(iter(self._due.values())) - time.monotonic() if self._due else None
            if left is not None and left <= 0:
                return self._due.popitem(last=False)[0]
            self._has_new_first.clear()
            await is_set_within(self._has_new_first, left)
