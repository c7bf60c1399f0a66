"""The clients of /stream, each with its own capped queue, and the recent history that they may ask for."""

import asyncio
from collections import deque
from collections.abc import Collection, Mapping
from contextlib import suppress

from websockets import ConnectionClosed
from websockets.asyncio.server import ServerConnection

from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.symbol_view import SymbolView, message_opening

# One history for all symbols takes 12 MB however many there are, and costs a tick one append.
_HISTORY_KEPT = 20_000
_HISTORY_SENT = 2_000
_SCANNED_PER_TURN = 2_000
_SENT_PER_TURN = 16


class _Viewer:
    def __init__(self, symbols: Collection[str], limit: int) -> None:
        self.symbols = symbols
        self.queue: deque[bytes] = deque(maxlen=limit)
        self.wake = asyncio.Event()


class Viewers:
    def __init__(self, tracks: Mapping[str, SymbolView], queue_limit: int, metrics: Metrics) -> None:
        self._tracks = tracks
        self._queue_limit = queue_limit
        self._metrics = metrics
        self._history: deque[bytes] = deque(maxlen=_HISTORY_KEPT)
        self._viewers: list[_Viewer] = []

    def put(self, symbol: str, message: bytes) -> None:
        self._history.append(message)
        for viewer in self._viewers:
            if not viewer.symbols or symbol in viewer.symbols:
                if len(viewer.queue) == self._queue_limit:
                    self._metrics.viewer_skipped += 1
                viewer.queue.append(message)
                viewer.wake.set()

    async def serve(self, socket: ServerConnection, symbols: frozenset[str], history: bool) -> None:
        """Send the estimates of `symbols`, or of all if it is empty, until the client leaves."""
        viewer = _Viewer(symbols, self._queue_limit)
        # No await parts joining from copying the past, so nothing is missed or repeated between them.
        self._viewers.append(viewer)
        self._metrics.viewers += 1
        past = list(self._history) if history else []
        tracks = [self._tracks.get(symbol) for symbol in symbols if history]
        last = [track.message() for track in tracks if track and track.estimate]
        sending = asyncio.create_task(_send(socket, viewer, past, last))
        try:
            with suppress(ConnectionClosed):
                async for _ in socket:
                    pass
        finally:
            sending.cancel()
            self._viewers.remove(viewer)
            self._metrics.viewers -= 1

    async def flush(self) -> None:
        while any(viewer.queue for viewer in self._viewers):  # noqa: ASYNC110 (only at exit)
            await asyncio.sleep(0.01)


async def _send(socket: ServerConnection, viewer: _Viewer, past: list[bytes], last: list[bytes]) -> None:
    recent = await _recent(past, viewer.symbols)
    past.clear()
    # A quiet symbol may have left the history, and then its last estimate stands for it.
    backlog = deque([message for message in last if message not in recent] + recent)
    with suppress(ConnectionClosed):
        while True:
            for _ in range(_SENT_PER_TURN):
                if not backlog and not viewer.queue:
                    viewer.wake.clear()
                    await viewer.wake.wait()
                await socket.send((backlog or viewer.queue).popleft(), text=True)
            await asyncio.sleep(0)


async def _recent(past: list[bytes], symbols: Collection[str]) -> list[bytes]:
    openings = tuple(map(message_opening, symbols)) or b""
    found: list[bytes] = []
    for start in range(0, len(past), _SCANNED_PER_TURN):
        found += [
            message for message in past[start : start + _SCANNED_PER_TURN] if message.startswith(openings)
        ]
        await asyncio.sleep(0)
    return found[-_HISTORY_SENT:]
