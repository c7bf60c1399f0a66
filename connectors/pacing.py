"""What a source that can wait asks of its receiver. A live feed cannot wait; a file or a pipe can."""

from typing import Protocol

from connectors.source import Receiver


class PacingReceiver(Receiver, Protocol):
    async def room(self) -> None:
        """Return once more ticks can be taken with no loss downstream."""
