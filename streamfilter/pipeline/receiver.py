"""The bookkeeping of a source's events, which is the same whatever becomes of its ticks."""

import logging

from connectors.drops import Drop
from streamfilter.monitoring.metrics import SourceCounts

log = logging.getLogger(__name__)

_REFUSALS_KEPT = 1000


class CountingReceiver:
    """A subclass adds `on_ticks`, and counts each tick there as received."""

    def __init__(self, counts: SourceCounts) -> None:
        self.counts = counts

    def on_drop(self, drop: Drop) -> None:
        self.counts.received += 1
        self.counts.drop(drop)

    def on_connected(self) -> None:
        self.counts.up()

    def on_disconnected(self, why: str, *, stalled: bool = False) -> None:
        self.counts.stalls += stalled
        self.counts.down(why)
        self.counts.refused.clear()

    def on_refused(self, symbol: str, why: str) -> None:
        if len(self.counts.refused) < _REFUSALS_KEPT:
            self.counts.refused[symbol] = why
        log.warning("%s: the feed refused %s: %s", self.counts.name, symbol, why)
