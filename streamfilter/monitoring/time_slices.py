"""Long work on the event loop, cut into slices so that ticks hardly wait for it."""

import asyncio
from time import perf_counter

_FIRST_SLICE_SECONDS = 100e-6
# Slices grow by this share of the time gone by, so that even a huge job on a busy loop ends in seconds.
_GROWTH = 0.001
# A real sleep frees the core. After a mere yield, a broker that shares the core would still wait for it.
_PAUSE_SECONDS = 0.001


class TimeSlices:
    def __init__(self) -> None:
        self._began = perf_counter()
        self._slice_ends = self._began + _FIRST_SLICE_SECONDS

    async def pause_if_due(self) -> None:
        """Pause if the slice is used up. Call it between small steps."""
        if perf_counter() > self._slice_ends:
            await asyncio.sleep(_PAUSE_SECONDS)
            now = perf_counter()
            self._slice_ends = now + _FIRST_SLICE_SECONDS + _GROWTH * (now - self._began)
