"""Recorded ticks, played again at a chosen speed."""

import asyncio
import time
from collections.abc import Iterable, Sequence

from connectors.drops import Drop
from connectors.source import PacingReceiver
from connectors.tick import Tick

_TICKS_PER_TURN = 64


class ReplaySource:
    """`speed` is recorded seconds per second, and infinity means as fast as the receiver has room."""

    def __init__(self, name: str, batches: Iterable[Sequence[Tick | Drop]], speed: float) -> None:
        self.name = name
        self._batches = batches
        self._speed = speed
        self._origin: tuple[float, float] | None = None

    async def run(self, receiver: PacingReceiver) -> None:
        batches = iter(self._batches)
        # Reading and parsing a batch may take a while, and other sources must not wait for it.
        batch = await asyncio.to_thread(next, batches, None)
        receiver.on_connected()
        while batch is not None:
            for index, entry in enumerate(batch):
                if index % _TICKS_PER_TURN == 0:
                    await asyncio.sleep(0)
                    await receiver.room()
                if isinstance(entry, Drop):
                    receiver.on_drop(entry)
                    continue
                if (early := self._seconds_until(entry.time)) > 0:
                    await asyncio.sleep(early)
                receiver.on_ticks((entry,), time.time())
            batch = await asyncio.to_thread(next, batches, None)

    def _seconds_until(self, recorded: float) -> float:
        now = time.monotonic()
        if self._origin is None:
            self._origin = recorded, now
        first, began = self._origin
        return began + (recorded - first) / self._speed - now
