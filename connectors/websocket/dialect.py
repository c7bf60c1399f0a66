"""What to say on a websocket and how to read the answers, with no I/O and no clock."""

from typing import Any, Protocol

import msgspec

from connectors.messages.values import Parsed

Outgoing = str | dict[str, Any] | list[Any]
"""Text is sent as it is, anything else as JSON."""

ANSWER_SECONDS = 10.0
"""How long a server may take to answer a login or a subscription."""


class Send(msgspec.Struct, frozen=True):
    message: Outgoing


class Subscribed(msgspec.Struct, frozen=True):
    """Every request has had its answer, and there is something to listen to."""


class Heartbeat(msgspec.Struct, frozen=True):
    """The message holds no tick, but shows that the feed is alive."""


class Refused(msgspec.Struct, frozen=True):
    symbol: str
    why: str


class Notice(msgspec.Struct, frozen=True):
    """Something that the operator should read."""

    text: str


class Disconnect(msgspec.Struct, frozen=True):
    """This connection is of no more use."""

    why: str


Event = Send | Subscribed | Heartbeat | Refused | Notice | Disconnect
Reading = Parsed | list[Event]


class Timing(msgspec.Struct, frozen=True, kw_only=True):
    """A feed's timing rules, in seconds."""

    stall_timeout: float = 60.0
    between_connections: float = 0.0
    between_requests: float = 0.0
    protocol_ping: float | None = 20.0
    keepalive: Outgoing | None = None
    between_keepalives: float = 15.0


def encode(message: Outgoing) -> str:
    return message if isinstance(message, str) else msgspec.json.encode(message).decode()


class Dialect(Protocol):
    @property
    def timing(self) -> Timing: ...

    def open(self) -> list[Event]:
        """Start afresh on a new connection."""

    def read(self, data: bytes, arrival: float) -> Reading:
        """Ticks and drops for data, which shows that the feed is alive. For any other message, events.

        A pong or an acknowledgement is no `Heartbeat`: a gateway sends those even when its feed is dead.
        """

    def wait(self, seconds: float) -> list[Event]:
        """Learn that time has passed."""
