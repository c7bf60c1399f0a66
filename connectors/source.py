"""The seam between a feed and whatever takes its ticks.

A source has a `name`, which holds no secret, and a coroutine `run(receiver)`. That delivers until it is
cancelled, reconnecting for ever. Only a finite source returns.
"""

from collections.abc import Sequence
from typing import Protocol

from connectors.drops import Drop
from connectors.tick import Tick


class Receiver(Protocol):
    """Takes the events of one source. The calls are made on the event loop, and must not block."""

    def on_ticks(self, ticks: Sequence[Tick], arrival: float) -> None:
        """The ticks of one message, in order, and `time.time()` when it was read."""

    def on_drop(self, drop: Drop) -> None:
        """A message or a tick was unusable."""

    def on_connected(self) -> None:
        """The source is connected and subscribed. Ticks may come before this call."""

    def on_disconnected(self, why: str, *, stalled: bool = False) -> None:
        """A connection ended or an attempt failed. `stalled` tells that it was given up for its silence."""

    def on_refused(self, symbol: str, why: str) -> None:
        """The feed will not send this symbol. The others go on."""


class PacingReceiver(Receiver, Protocol):
    """The receiver of a source that can wait, such as a file."""

    async def room(self) -> None:
        """Return once more ticks can be taken with no loss downstream."""
