"""Notice when the machine's clock is set, by comparing it with one that cannot be."""

import time
from collections.abc import Callable

# This one goes on while the machine sleeps, so a suspend is a pause and not a step. Only Linux has it.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
# Seconds. Anything less may be a delay between reading the two clocks.
_SMALLEST_STEP = 1.0


class ClockWatch:
    """Calls `on_step` with the size of each step, in seconds: positive if the clock was set forward."""

    def __init__(self, on_step: Callable[[float], None]) -> None:
        self._on_step = on_step
        self._offset = _offset()
        self._checked_at = time.time()

    def check(self, now: float) -> None:
        """`now` is a fresh reading of `time.time()`. This is cheap enough to call for every message."""
        if 0.0 <= now - self._checked_at < _SMALLEST_STEP:
            return
        before, self._offset, self._checked_at = self._offset, _offset(), now
        if abs(step := self._offset - before) >= _SMALLEST_STEP:
            self._on_step(step)


def _offset() -> float:
    return time.time() - time.clock_gettime(_STEADY)
