"""Recognise a message of our own that comes back as input, which would otherwise go round for ever.

Its look cannot tell: a sink's `fields` may cut an estimate down to a numbered tick, and a feed may have
a `seq` and a `status` of its own. So an echo is what this process has sent, judged by values that survive
a bridge which rewrites the JSON.
"""

from array import array
from collections.abc import Iterable

from connectors.drops import Drop, Reason
from connectors.tick import Tick

ECHO = Drop(
    Reason.OWN_OUTPUT, "an estimate came back as input: narrow this source's topic, or move the sink's"
)
REMEMBERED = 100_000

Sent = tuple[str, int, float | None, float]
"""A message's symbol, `seq`, time and price. The time is None if it has none."""


class Echoes:
    """Knows at least the last `REMEMBERED` messages, and at most twice as many.

    Most feeds have no `seq`, so the notes are indexed only once a tick is looked up.
    """

    def __init__(self) -> None:
        self._notes = array("q")
        self._index: set[int] = set()
        self._indexed = 0

    def note(self, messages: Iterable[Sent]) -> None:
        self._notes.extend(map(hash, messages))
        if len(self._notes) > 2 * REMEMBERED:
            del self._notes[:-REMEMBERED]
            self._index, self._indexed = set(), 0

    def __contains__(self, tick: Tick) -> bool:
        self._index.update(self._notes[self._indexed :])
        self._indexed = len(self._notes)
        return hash((tick.symbol, tick.seq, None if tick.undated else tick.time, tick.price)) in self._index
