"""Long work, cut into slices so that ticks hardly wait for it."""

import asyncio
from time import perf_counter, sleep

_FIRST_SLICE_SECONDS = 100e-6
# Slices grow by this share of the time gone by, so that even a huge job on a busy loop ends in seconds.
_GROWTH = 0.001
# A real sleep frees the core. After a mere yield, a broker that shares the core would still wait for it.
_PAUSE_SECONDS = 0.001


class TimeSlices:
    """Between small steps of the work, call one of the methods. It pauses if the slice is used up."""

    def __init__(self) -> None:
        self._began = perf_counter()
        self._start_slice()

    async def pause_if_due(self) -> None:
        """For work on the event loop."""
        if perf_counter() > self._slice_ends:
            await asyncio.sleep(_PAUSE_SECONDS)
            self._start_slice()

    def sleep_if_due(self) -> None:
        """For work in a thread, which would otherwise keep the GIL from the loop for 5 ms at a time."""
        if perf_counter() > self._slice_ends:
            sleep(_PAUSE_SECONDS)
            self._start_slice()

    def _start_slice(self) -> None:
        now = perf_counter()
        self._slice_ends = now + _FIRST_SLICE_SECONDS + _GROWTH * (now - self._began)
