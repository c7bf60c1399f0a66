"""A timer for each of many symbols, at the cost of one."""

import asyncio
from collections import OrderedDict
from time import monotonic

from streamfilter.daemon.tasks import is_set_within

# When thousands fall due together, ticks get a turn of the loop after so many.
_DUE_PER_TURN = 32


class Deadlines:
    """Every timer runs for the same `seconds`, so the one that was started first is the next to fall due."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._due: OrderedDict[str, float] = OrderedDict()
        self._has_new_first = asyncio.Event()
        self._taken = 0

    def start(self, symbol: str) -> None:
        """Start the symbol's timer, or start it again."""
        due = self._due
        if not due:
            self._has_new_first.set()
        due[symbol] = monotonic() + self.seconds
        due.move_to_end(symbol)

    def clear(self, seconds: float) -> None:
        """Drop every timer. Those to come will run for `seconds`."""
        self._due.clear()
        self.seconds = seconds

    async def next(self) -> str:
        """Wait until a timer runs out, and return its symbol."""
        self._taken += 1
        if self._taken % _DUE_PER_TURN == 0:
            await asyncio.sleep(0)
        while True:
            left = next(iter(self._due.values())) - monotonic() if self._due else None
            if left is not None and left <= 0:
                return self._due.popitem(last=False)[0]
            self._has_new_first.clear()
            await is_set_within(self._has_new_first, left)
