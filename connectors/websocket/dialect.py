"""What to say on a websocket and how to read the answers, with no I/O and no clock."""

from collections.abc import Sequence
from typing import Any, Protocol

import msgspec

from connectors.messages.parser import Parser
from connectors.messages.values import Parsed

Message = str | dict[str, Any] | list[Any]
"""Text is sent as it is, anything else as JSON."""


class Send(msgspec.Struct, frozen=True):
    message: Message


class Subscribed(msgspec.Struct, frozen=True):
    """Every request has had its answer, and there is something to listen to."""


class Refused(msgspec.Struct, frozen=True):
    symbol: str
    why: str


class Notice(msgspec.Struct, frozen=True):
    """Something that the operator should read."""

    text: str


class HangUp(msgspec.Struct, frozen=True):
    """This connection is of no more use."""

    why: str


Event = Send | Subscribed | Refused | Notice | HangUp


class Pace(msgspec.Struct, frozen=True, kw_only=True):
    """A feed's timing rules, in seconds."""

    stall_timeout: float = 60.0
    between_connections: float = 0.0
    between_requests: float = 0.0
    protocol_ping: float | None = 20.0
    keepalive: Message | None = None
    between_keepalives: float = 15.0


class Dialect(Protocol):
    @property
    def pace(self) -> Pace: ...

    def open(self) -> list[Event]:
        """Start afresh on a new connection."""

    def read(self, data: bytes, arrival: float) -> Parsed | list[Event]:
        """Ticks and drops for data or a heartbeat, which show that the feed is alive; else events.

        Pongs and acknowledgements show nothing: a gateway sends them even when the feed behind it is dead.
        """

    def wait(self, seconds: float) -> list[Event]:
        """Learn that time has passed."""


class JsonFeed:
    """Any feed that a parser can read. Its acknowledgements are unknown, so asking counts as subscribed."""

    def __init__(self, parser: Parser, subscribe: Sequence[Message], keepalive: Message | None) -> None:
        self.pace = Pace(keepalive=keepalive)
        self._parser = parser
        self._subscribe = subscribe

    def open(self) -> list[Event]:
        return [*map(Send, self._subscribe), Subscribed()]

    def read(self, data: bytes, arrival: float) -> Parsed:
        return self._parser.parse(data, arrival)

    def wait(self, seconds: float) -> list[Event]:
        return []
