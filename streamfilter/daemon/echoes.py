"""Recognise a message of our own that comes back as input, which would otherwise go round for ever.

Its look cannot tell: a sink's `fields` may cut an estimate down to a numbered tick, and a feed may have
a `seq` and a `status` of its own. So an echo is what this process has sent, judged by values that survive
a bridge which rewrites the JSON.
"""

from connectors.drops import Drop, Reason
from connectors.tick import Tick

ECHO = Drop(
    Reason.OWN_OUTPUT, "an estimate came back as input: narrow this source's topic, or move the sink's"
)
REMEMBERED = 100_000


class Echoes:
    """Knows at least the last `REMEMBERED` messages, and at most twice as many."""

    def __init__(self) -> None:
        self._newer: set[int] = set()
        self._older: set[int] = set()

    def note(self, symbol: str, seq: int, time: float | None, price: float) -> None:
        """Call it for each message sent that has a price. `time` is None if the message has none."""
        if len(self._newer) >= REMEMBERED:
            self._older, self._newer = self._newer, set()
        self._newer.add(hash((symbol, seq, time, price)))

    def __contains__(self, tick: Tick) -> bool:
        noted = hash((tick.symbol, tick.seq, None if tick.undated else tick.time, tick.price))
        return noted in self._newer or noted in self._older
