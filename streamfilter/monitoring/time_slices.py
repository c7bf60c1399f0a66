"""Long work on the loop, cut into slices so that ticks hardly wait for it."""

import asyncio
from time import perf_counter

_FIRST_SLICE = 100e-6
# Slices grow by this share of the time gone by, so that even a huge slices on a busy loop ends in seconds.
_GROWTH = 0.001
# Merely yielding would keep the core busy, and a broker woken on it would wait out our time slice.
_PAUSE = 0.001


class TimeSlices:
    def __init__(self) -> None:
        self._began = perf_counter()
        self._slice_ends = self._began + _FIRST_SLICE

    async def pause_if_due(self) -> None:
        """Pause if the slice is used up. Call it between small steps."""
        if perf_counter() > self._slice_ends:
            await asyncio.sleep(_PAUSE)
            now = perf_counter()
            self._slice_ends = now + _FIRST_SLICE + _GROWTH * (now - self._began)
