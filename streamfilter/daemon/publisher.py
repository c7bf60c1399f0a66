"""What one sink is sent, and when: its `fields`, its `interval` and its `stale_after`."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec

from streamfilter.config.schema import AnySink
from streamfilter.daemon.deadlines import Deadlines
from streamfilter.daemon.sink_queue import SinkQueue
from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.symbol_view import encode_message
from streamfilter.pipeline.symbol_state import SymbolState

# Stale messages wait while the sink is down or this far behind, so that they never crowd out an estimate.
_MOST_QUEUED_FOR_STALE = 100
_RETRY_SECONDS = 0.01

Result = tuple[str, int, Estimate, float, int]
"""A symbol, a `seq` and an estimate, with the arrival and the serial number of the message that led to it."""

_encode = msgspec.json.Encoder().encode


class Publisher:
    """An estimate that comes within `interval` of its symbol's last message is held, and not yet encoded.

    `_trends` has the trend last sent for each symbol whose interval is running.
    """

    def __init__(self, table: AnySink, queue: SinkQueue, states: Mapping[str, SymbolState]) -> None:
        self.queue = queue
        self._counts = queue.counts
        self._states = states
        self._serial = 0
        self._held: dict[str, Result] = {}
        self._trends: dict[str, str] = {}
        self._intervals, self._silences = Deadlines(), Deadlines()
        self._counts.queues += (self._held,)
        self.configure(table)

    def configure(self, table: AnySink) -> None:
        if table.interval != self._intervals.seconds:
            self.release_held()
            self._trends.clear()
            self._intervals.clear(table.interval)
        if table.stale_after != self._silences.seconds:
            self._silences.clear(table.stale_after)
            for symbol in self._states if table.stale_after else ():
                self._silences.start(symbol)
        self.table = table
        names = table.fields or Estimate.__struct_fields__
        self._fields = [name for name in names if name in Estimate.__struct_fields__]
        self._encode = _encoder_of(self._fields) if table.fields else encode_message

    def put(self, results: Sequence[Result]) -> None:
        if not results:
            return
        self._serial = results[-1][-1]
        if self._silences.seconds:
            for result in results:
                self._silences.start(result[0])
        if self._intervals.seconds:
            results = self._due_now(results)
        encode, send = self._encode, self.queue.put
        for symbol, seq, estimate, arrival, serial in results:
            send(symbol, encode(symbol, seq, estimate), arrival, serial)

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
                del self._trends[symbol]

    async def report_silences(self) -> None:
        """Send each silent symbol's prediction. Runs until cancelled."""
        while True:
            state = self._states.get(symbol := await self._silences.next())
            if state is None:
                continue
            self._silences.start(symbol)
            # The prediction must not overtake the last estimate.
            if self._counts.connected and state.filter.count and symbol not in self._held:
                self._counts.stale += 1
                self._send(symbol, self._stale_message(state))
            while self._counts.connected and len(self.queue) > _MOST_QUEUED_FOR_STALE:  # noqa: ASYNC110
                await asyncio.sleep(_RETRY_SECONDS)

    def _due_now(self, results: Sequence[Result]) -> list[Result]:
        """Those that begin an interval. The others are held, each in place of its symbol's last."""
        held, trends, due = self._held, self._trends, []
        for result in results:
            symbol, _, estimate, _, _ = result
            if symbol in held:
                self._counts.skipped += 1
            if trends.get(symbol) == estimate.trend:
                held[symbol] = result
            else:
                held.pop(symbol, None)
                self._begin_interval(symbol, estimate)
                due.append(result)
        return due

    def _begin_interval(self, symbol: str, estimate: Estimate) -> None:
        self._trends[symbol] = estimate.trend
        self._intervals.start(symbol)

    def _release(self, symbol: str) -> None:
        _, seq, estimate, _, _ = self._held.pop(symbol)
        self._begin_interval(symbol, estimate)
        self._send(symbol, self._encode(symbol, seq, estimate))

    def _send(self, symbol: str, message: bytes) -> None:
        """Its latency counts from now, since the wait was asked for."""
        self.queue.put(symbol, message, time.time(), self._serial)

    def _stale_message(self, state: SymbolState) -> bytes:
        """It has an estimate's fields, null where a prediction has no such thing, and always `status`."""
        prediction = state.filter.predict(state.feed_time(time.time()))
        values = {name: getattr(prediction, name, None) for name in self._fields}
        return _encode({"symbol": state.symbol, "seq": state.seq, **values, "status": "stale"})


def _encoder_of(fields: Sequence[str]) -> Callable[[str, int, Estimate], bytes]:
    def encode(symbol: str, seq: int, estimate: Estimate) -> bytes:
        message: dict[str, Any] = {"symbol": symbol, "seq": seq}
        for name in fields:
            message[name] = getattr(estimate, name)
        return _encode(message)

    return encode
