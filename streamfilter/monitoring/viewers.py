"""The clients of /stream, each with its own capped queue."""

import asyncio
import heapq
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
from websockets import ConnectionClosed
from websockets.asyncio.server import ServerConnection

from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.history import History, Track, estimate_of
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.symbol_view import SymbolViews, encode_message
from streamfilter.monitoring.time_slices import TimeSlices

_HISTORY_SENT = 2_000
# The loop gets a turn after this many, so that ticks hardly wait for a viewer.
_SENT_PER_TURN = 16

_Entry = tuple[int, str, int, Estimate]
"""An estimate, after its serial number in the history, its symbol and its `seq`."""


class _Viewer:
    """It wants the estimates of `symbols`, or of all if that is empty."""

    def __init__(self, symbols: Collection[str], limit: int) -> None:
        self.symbols = symbols
        self.queue: deque[_Entry] = deque(maxlen=limit)
        self._loop = asyncio.get_running_loop()
        self._wake = asyncio.Event()
        self._is_asleep = False

    def put(self, entry: _Entry) -> None:
        """Any thread may call it."""
        self.queue.append(entry)
        if self._is_asleep:
            self._is_asleep = False
            self._loop.call_soon_threadsafe(self._wake.set)

    async def take(self) -> _Entry:
        while not self.queue:
            self._wake.clear()
            self._is_asleep = True
            if not self.queue:  # Another thread may have put one since the first look.
                await self._wake.wait()
        return self.queue.popleft()


class Viewers:
    def __init__(self, symbols: SymbolViews, history: History, queue_limit: int, metrics: Metrics) -> None:
        self._connected: list[_Viewer] = []
        self._symbols = symbols
        self._history = history
        self._queue_limit = queue_limit
        self._metrics = metrics

    async def serve(self, socket: ServerConnection, symbols: frozenset[str], with_history: bool) -> None:
        """Send estimates until the client leaves."""
        viewer = _Viewer(symbols, self._queue_limit)
        self._serve_only([*self._connected, viewer])
        sending = asyncio.create_task(self._send(socket, viewer, with_history))
        try:
            with suppress(ConnectionClosed):
                async for _ in socket:
                    pass
        finally:
            sending.cancel()
            self._serve_only([each for each in self._connected if each is not viewer])

    async def flush(self) -> None:
        while any(viewer.queue for viewer in self._connected):  # noqa: ASYNC110 (only at exit)
            await asyncio.sleep(0.01)

    def _serve_only(self, viewers: list[_Viewer]) -> None:
        """The list is replaced and never changed, since another thread may be going through it."""
        self._connected, self._metrics.viewers = viewers, len(viewers)
        self._history.listener = self._put if viewers else None

    def _put(self, entry: _Entry) -> None:
        for viewer in self._connected:
            if not viewer.symbols or entry[1] in viewer.symbols:
                self._metrics.viewer_skipped += len(viewer.queue) == self._queue_limit
                viewer.put(entry)

    async def _send(self, socket: ServerConnection, viewer: _Viewer, with_history: bool) -> None:
        # The history goes up to this serial number, and the queue takes over after it.
        joined = self._history.serial if with_history else 0
        past = await self._recent(viewer.symbols, joined) if with_history else deque()
        with suppress(ConnectionClosed):
            while True:
                for _ in range(_SENT_PER_TURN):
                    is_past = bool(past)
                    serial, symbol, seq, estimate = past.popleft() if is_past else await viewer.take()
                    if is_past or serial > joined:
                        await socket.send(encode_message(symbol, seq, estimate), text=True)
                await asyncio.sleep(0)

    async def _recent(self, symbols: Collection[str], last_serial: int) -> deque[_Entry]:
        """The latest estimates in order, and at least the last of each symbol that is named."""
        last = {
            state.symbol: (0, state.symbol, state.seq, state.estimate)
            for state in map(self._symbols.get, symbols)
            if state and state.estimate
        }
        newest: list[tuple[int, str, np.void]] = []
        slices = TimeSlices()
        for symbol, track in list(self._history.tracks.items()):
            if not symbols or symbol in symbols:
                for serial, row in _newest_first(track, last_serial):
                    if len(newest) < _HISTORY_SENT:
                        heapq.heappush(newest, (serial, symbol, row))
                    elif heapq.heappushpop(newest, (serial, symbol, row))[0] == serial:
                        break
                    await slices.pause_if_due()
                await slices.pause_if_due()
        recent: deque[_Entry] = deque()
        for serial, symbol, row in sorted(newest):
            recent.append((serial, symbol, int(row["seq"]), estimate_of(row)))
            last.pop(symbol, None)
            await slices.pause_if_due()
        recent.extendleft(last.values())
        return recent


def _newest_first(track: Track, last_serial: int) -> Iterator[tuple[int, np.void]]:
    """The rows up to a serial number, back to where they were thinned or `seq` stepped back."""
    rows = track.rows(2 * _HISTORY_SENT)
    rows = rows[rows["serial"] <= last_serial][::-1]
    is_unbroken = np.logical_and.accumulate(rows["seq"][:1] - rows["seq"] == np.arange(len(rows)))
    return zip(rows["serial"][is_unbroken].tolist(), rows[is_unbroken], strict=True)
