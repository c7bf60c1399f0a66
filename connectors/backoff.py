"""How long to wait before connecting again."""

import random

# A connection that dies sooner than this, in seconds, counts as one more failure.
_STEADY = 10.0


class Backoff:
    """Waits that double up to `longest` seconds. Each is drawn from [w, 2w], to spread out clients."""

    def __init__(self, shortest: float = 0.1, longest: float = 30.0) -> None:
        self._shortest = shortest
        self._longest = max(longest, 2 * shortest)
        self._wait = shortest

    def delay(self, *, lasted: float = 0.0, at_least: float = 0.0) -> float:
        """Seconds to wait, given how long the connection `lasted` and what the server asked for."""
        if lasted >= _STEADY:
            self._wait = self._shortest
        wait = self._wait
        self._wait = min(2 * wait, self._longest / 2)
        return max(wait, at_least) + random.uniform(0.0, wait)
