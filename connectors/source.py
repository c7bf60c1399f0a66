"""The seam between a feed and whatever takes its ticks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

from connectors.drops import Drop
from connectors.tick import Tick


class Receiver(Protocol):
    """Takes the events of one source. The calls are made on the event loop, and must not block."""

    def on_ticks(self, ticks: Sequence[Tick], arrival: float) -> None:
        """All the ticks of one message, in order, and `time.time()` when it was read."""

    def on_retained(self, ticks: Sequence[Tick], arrival: float) -> None:
        """Ticks that a broker sends at each new subscription, and so may have been taken before."""

    def on_drop(self, drop: Drop) -> None:
        """A message or a tick was unusable."""

    def on_connected(self) -> None:
        """The source is connected and subscribed. Ticks may come before this call."""

    def on_disconnected(self, why: str, *, stalled: bool = False) -> None:
        """A connection ended or an attempt failed. `stalled` tells that it was given up for its silence."""

    def on_refused(self, symbol: str, why: str) -> None:
        """The feed will not send this symbol. The others go on."""

    def on_new_session(self) -> None:
        """A broker had no session for this persistent source, and so has kept no ticks for it."""

    def on_backlog(self, seconds: float) -> None:
        """Ticks have been waiting unread for this long without a break."""

    async def room(self) -> None:
        """Return once more ticks can be taken with no loss. Only a source that `can_wait` calls it."""

    def mark(self) -> int:
        """A number that stands for all the ticks taken so far."""

    async def handed_on(self, mark: int) -> None:
        """Return once the results of those ticks no longer depend on this process."""


class Source(ABC):
    """Making one checks its settings, or raises SetupError, and dials nothing. `name` holds no secret."""

    name: str
    can_wait = False
    """If so, it loses nothing by awaiting its receiver's `room`, and does."""
    holds_acknowledgements = False
    """If so, once cancelled it takes no more ticks, but stays until it has acknowledged those it took."""

    @abstractmethod
    async def run(self, receiver: Receiver) -> None:
        """Deliver until cancelled, reconnecting for ever. Only a finite source returns."""

    @property
    def symbols(self) -> Sequence[str]:
        """The symbols that it asks an exchange for. No other source knows its own beforehand."""
        return ()

    def change_symbols(self, symbols: Sequence[str]) -> None:  # noqa: B027
        """Ask for these from now on, with no break for those that stay."""

    def succeed(self, stopped: "Source") -> None:  # noqa: B027
        """Call it before `run`. If that source read the same input, this one goes on where it left off."""
