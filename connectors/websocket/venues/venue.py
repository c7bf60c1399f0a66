"""What the exchanges' dialects share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from connectors import SetupError
from connectors.drops import Drop, Reason
from connectors.messages.decoding import MessageLimits, decode, too_many
from connectors.messages.values import Parsed, gather, one
from connectors.tick import Tick
from connectors.websocket.dialect import Event, Message, Notice, Pace
from connectors.websocket.venues.subscription import Subscription

Row = dict[str, Any]
Reading = Parsed | list[Event]

# Without heartbeats a quiet market looks like a stall, so such venues get longer, in seconds.
STALL_WITH_HEARTBEATS = 15.0
STALL_WITHOUT_HEARTBEATS = 120.0
_UNHEARD_AFTER = 60.0
UNKNOWN = Drop(Reason.NOT_A_TICK, "a message is of no kind that this exchange's channel is known to send")


class Venue(ABC):
    """A dialect for some symbols on one channel. `channels` maps our names for channels to the venue's."""

    url: ClassVar[str]
    example: ClassVar[str]
    pace: ClassVar[Pace]
    channels: ClassVar[Mapping[str, str]]
    envelope: ClassVar[type] = dict
    symbols_per_request: ClassVar[int] = 100
    symbols_per_connection: ClassVar[int | None] = None

    def __init__(self, symbols: Sequence[str], channel: str, limits: MessageLimits) -> None:
        if self.symbols_per_connection and len(symbols) > self.symbols_per_connection:
            raise SetupError(
                f"{len(symbols)} symbols are more than the {self.symbols_per_connection} that fit one "
                f"connection to {type(self).__name__}: split them over several sources"
            )
        self.private: list[str] = []
        self._symbols = symbols
        self._quotes = channel == "quotes"
        self._channel = self.channels[channel]
        self._limits = limits
        self._reset()

    def open(self) -> list[Event]:
        self._reset()
        return self._greet()

    def read(self, data: bytes, arrival: float) -> Reading:
        message = decode(data, self._limits)
        if isinstance(message, Drop):
            return one(message)
        parsed = self._data(message, arrival) if isinstance(message, self.envelope) else None
        if parsed is None:
            reading = self._control(message)
            return one(UNKNOWN) if reading is None else reading
        if self._unheard:
            for tick in parsed[0]:
                self._unheard.discard(tick.symbol)
        return parsed

    def wait(self, seconds: float) -> list[Event]:
        events = self._subscription.wait(seconds)
        self._age += seconds
        if self._unheard and self._age >= _UNHEARD_AFTER:
            # Binance acknowledges a symbol that it does not know, and this is the only sign of it.
            if silent := sorted(self._unheard & self._subscription.accepted):
                names = ", ".join(silent)
                events.append(Notice(f"no tick in {_UNHEARD_AFTER:g} s, so quiet or misspelt: {names}"))
            self._unheard.clear()
        return events

    def _reset(self) -> None:
        self._subscription = Subscription(self._symbols, self.symbols_per_request, self._request)
        self._unheard = set(self._symbols)
        self._age = 0.0

    def _each(self, rows: list[Any], convert: Callable[[Row], Tick | Drop]) -> Parsed:
        if len(rows) == 1 and isinstance(rows[0], dict):
            return one(convert(rows[0]))
        if len(rows) > self._limits.batch:
            return one(too_many(self._limits))
        return gather([convert(row) if isinstance(row, dict) else UNKNOWN for row in rows])

    def _greet(self) -> list[Event]:
        return self._subscription.start()

    @abstractmethod
    def _request(self, symbols: list[str]) -> Message:
        """The message that subscribes to these symbols."""

    @abstractmethod
    def _data(self, message: Any, arrival: float) -> Parsed | None:
        """The ticks of an `envelope` on our channel, or None. This is the hot path: `match` is too slow."""

    @abstractmethod
    def _control(self, message: Any) -> Reading | None:
        """What any other message means, or None if it is of no known kind."""


def best(levels: Any) -> Any:
    """The price of the first [price, size, …] level of one side of a book, or None if the side is empty."""
    match levels:
        case [[price, *_], *_]:
            return price
    return None
