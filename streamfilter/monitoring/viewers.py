"""The clients of /stream, each with its own capped queue, and the recent history that they may ask for."""

import asyncio
from collections import deque
from collections.abc import Collection
from contextlib import suppress

import msgspec
from msgspec.structs import astuple
from websockets import ConnectionClosed
from websockets.asyncio.server import ServerConnection

from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.symbol_view import SymbolViews, encode_message

# One history for all symbols takes about 6 MB however many there are.
_HISTORY_KEPT = 20_000
_HISTORY_SENT = 2_000
# The loop gets a turn after this many, so that ticks hardly wait for a viewer.
_SCANNED_PER_TURN = 2_000
_SENT_PER_TURN = 16

_Entry = tuple[str, bytes]
"""A symbol, and its `seq` and estimate in MessagePack. They become JSON only if they are sent.

An Estimate is twenty objects. To free them after they have left the processor's caches costs more than this.
"""

_pack, _unpack = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder().decode


def _entry(symbol: str, seq: int, estimate: Estimate) -> _Entry:
    return symbol, _pack((seq, astuple(estimate)))


def _message(symbol: str, packed: bytes) -> bytes:
    seq, values = _unpack(packed)
    return encode_message(symbol, seq, Estimate(*values))


class _Viewer:
    def __init__(self, symbols: Collection[str], limit: int) -> None:
        self.symbols = symbols
        self.queue: deque[_Entry] = deque(maxlen=limit)
        self.wake = asyncio.Event()


class Viewers:
    def __init__(self, states: SymbolViews, queue_limit: int, metrics: Metrics) -> None:
        self._states = states
        self._queue_limit = queue_limit
        self._metrics = metrics
        self._history: deque[_Entry] = deque(maxlen=_HISTORY_KEPT)
        self._viewers: list[_Viewer] = []

    def add(self, symbol: str, seq: int, estimate: Estimate) -> None:
        entry = _entry(symbol, seq, estimate)
        self._history.append(entry)
        for viewer in self._viewers:
            if not viewer.symbols or symbol in viewer.symbols:
                if len(viewer.queue) == self._queue_limit:
                    self._metrics.viewer_skipped += 1
                viewer.queue.append(entry)
                viewer.wake.set()

    async def serve(self, socket: ServerConnection, symbols: frozenset[str], history: bool) -> None:
        """Send the estimates of `symbols`, or of all if it is empty, until the client leaves."""
        viewer = _Viewer(symbols, self._queue_limit)
        # Subscribe and copy the history in one step, so that no estimate falls between.
        self._viewers.append(viewer)
        self._metrics.viewers += 1
        past = list(self._history) if history else []
        states = [self._states.get(symbol) for symbol in symbols if history]
        last = [_entry(each.symbol, each.seq, each.estimate) for each in states if each and each.estimate]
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


async def _send(socket: ServerConnection, viewer: _Viewer, past: list[_Entry], last: list[_Entry]) -> None:
    recent = await _recent(past, viewer.symbols)
    past.clear()
    # A quiet symbol may have left the history, and then its last estimate stands for it.
    in_history = {symbol for symbol, _ in recent}
    history = deque([entry for entry in last if entry[0] not in in_history] + recent)
    with suppress(ConnectionClosed):
        while True:
            for _ in range(_SENT_PER_TURN):
                if not history and not viewer.queue:
                    viewer.wake.clear()
                    await viewer.wake.wait()
                await socket.send(_message(*(history or viewer.queue).popleft()), text=True)
            await asyncio.sleep(0)


async def _recent(past: list[_Entry], symbols: Collection[str]) -> list[_Entry]:
    found: list[_Entry] = []
    for start in range(0, len(past), _SCANNED_PER_TURN):
        found += [
            entry for entry in past[start : start + _SCANNED_PER_TURN] if not symbols or entry[0] in symbols
        ]
        await asyncio.sleep(0)
    return found[-_HISTORY_SENT:]
