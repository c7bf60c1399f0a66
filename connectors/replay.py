"""Recorded ticks, played again at a chosen speed."""

import asyncio
import time
from collections.abc import Iterator, Sequence

from connectors.drops import Drop
from connectors.source import Receiver, Source
from connectors.tick import Tick

_TICKS_PER_TURN = 64


class ReplaySource(Source):
    """`speed` is recorded seconds per second, and infinity means as fast as the receiver has room.

    Making one reads the first batch, so that a file which cannot be read is refused with its config.
    """

    can_wait = True

    def __init__(self, name: str, path: str, batches: Iterator[Sequence[Tick | Drop]], speed: float) -> None:
        self.name = name
        self._batches = batches
        self._batch = next(batches, None)
        # A file that has been written anew begins with another tick.
        self.recording = path, self._batch and self._batch[0]
        self._speed = speed
        self.played = 0
        self._origin: tuple[float, float] | None = None

    def succeed(self, stopped: Source) -> None:
        if isinstance(stopped, ReplaySource) and stopped.recording == self.recording:
            self.played = stopped.played

    async def run(self, receiver: Receiver) -> None:
        receiver.on_connected()
        passed = 0
        while self._batch is not None:
            for entry in self._batch[self.played - passed :]:
                await self._play(entry, receiver)
                self.played += 1
            passed += len(self._batch)
            # Reading and parsing a batch may take a while, and other sources must not wait for it.
            self._batch = await asyncio.to_thread(next, self._batches, None)

    async def _play(self, entry: Tick | Drop, receiver: Receiver) -> None:
        if self.played % _TICKS_PER_TURN == 0:
            await asyncio.sleep(0)
            await receiver.room()
        if isinstance(entry, Drop):
            return receiver.on_drop(entry)
        now = time.monotonic()
        first, began = self._origin = self._origin or (entry.time, now)
        if (early := began + (entry.time - first) / self._speed - now) > 0:
            await asyncio.sleep(early)
        receiver.on_ticks((entry,), time.time())
