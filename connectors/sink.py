"""The seam between an output and whatever queues messages for it."""

from typing import Protocol


class Sender(Protocol):
    """Takes the events of one sink. The calls are made on the event loop, and must not block."""

    def on_connected(self) -> None:
        """The sink can take messages."""

    def on_disconnected(self, why: str) -> None:
        """A connection ended or an attempt failed. What was not confirmed never will be."""

    def on_writable(self) -> None:
        """The sink may take a message that it has refused."""

    def on_confirmed(self) -> None:
        """The far end has the oldest message that was still unconfirmed."""

    def on_rejected(self, why: str) -> None:
        """The far end will never take the oldest message that was still unconfirmed. The others go on."""


class Sink(Protocol):
    """An output for messages. It keeps no queue of its own, beyond a small window."""

    @property
    def name(self) -> str:
        """Fit for logs and metric labels: it holds no secret."""

    @property
    def confirms(self) -> bool:
        """Whether `on_confirmed` or `on_rejected` follows each message sent."""

    def send(self, symbol: str, message: bytes, arrival: float) -> bool:
        """Send at once, or return False and later call `on_writable` or `on_connected`.

        `arrival` is when the message's tick was read, for an output that keeps a time with each.
        """

    async def run(self, sender: Sender) -> None:
        """Stay connected until cancelled."""
