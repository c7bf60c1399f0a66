"""What the exchanges' dialects share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar

from connectors import SetupError
from connectors.drops import Drop, Reason
from connectors.messages.decoding import decode
from connectors.messages.limits import MessageLimits, too_many
from connectors.messages.values import Parsed, gather, one
from connectors.tick import Tick
from connectors.websocket.dialect import Event, Notice, Outgoing, Reading, Timing
from connectors.websocket.venues.subscription import Subscription

Row = dict[str, Any]

_UNHEARD_SECONDS = 60.0
UNKNOWN = Drop(Reason.NOT_A_TICK, "a message is of no kind that this exchange's channel is known to send")


class Exchange(ABC):
    """A dialect for some symbols on some channels. `channel_names` maps our names to the exchange's."""

    url: ClassVar[str]
    example: ClassVar[str]
    timing: ClassVar[Timing]
    channel_names: ClassVar[Mapping[str, str]]
    http_advice: ClassVar[Mapping[int, str]] = MappingProxyType({})
    envelope: ClassVar[type] = dict
    symbols_per_request: ClassVar[int] = 100
    subscriptions_per_connection: ClassVar[int | None] = None

    def __init__(self, symbols: Sequence[str], channels: Sequence[str], limits: MessageLimits) -> None:
        if self.subscriptions_per_connection:
            most = self.subscriptions_per_connection // len(channels)
            if len(symbols) > most:
                raise SetupError(
                    f"{len(symbols)} symbols are more than the {most} that fit one "
                    f"connection to {type(self).__name__}: split them over several sources"
                )
        self.credentials: list[str] = []
        self._channels = [self.channel_names[channel] for channel in channels]
        self._limits = limits
        self._subscription = Subscription(symbols, self._channels, self.symbols_per_request, self._request)
        self._removed: set[str] = set()
        self._unheard: set[str] = set()
        self._unheard_for = 0.0

    @property
    def symbols(self) -> list[str]:
        return self._subscription.symbols

    def route(self, url: str) -> str:
        """The URL on which these channels flow."""
        return url

    def open(self) -> list[Event]:
        self._removed.clear()
        self._unheard, self._unheard_for = set(self.symbols), 0.0
        return self._subscription.restart() + self._greet()

    def change_symbols(self, symbols: Sequence[str]) -> list[Event]:
        if set(symbols) == set(self.symbols):
            return []
        self._removed = self._removed.union(self.symbols).difference(symbols)
        self._unheard, self._unheard_for = set(symbols).difference(self.symbols), 0.0
        return self._subscription.change(symbols)

    def read(self, data: bytes, arrival: float) -> Reading:
        values = decode(data, self._limits)
        message = values[0] if len(values) == 1 else UNKNOWN
        if isinstance(message, Drop):
            return one(message)
        parsed = self._data(message, arrival) if isinstance(message, self.envelope) else None
        if parsed is None:
            events = self._control(message)
            return one(UNKNOWN) if events is None else events
        if self._unheard:
            for tick in parsed[0]:
                self._unheard.discard(tick.symbol)
        if self._removed:
            # Ticks may still be on their way after the request to unsubscribe.
            return [tick for tick in parsed[0] if tick.symbol not in self._removed], parsed[1]
        return parsed

    def wait(self, seconds: float) -> list[Event]:
        events = self._subscription.wait(seconds)
        self._unheard_for += seconds
        if self._unheard and self._unheard_for >= _UNHEARD_SECONDS:
            # Binance acknowledges a symbol that it does not know, and this is the only sign of it.
            if silent := sorted(self._unheard & self._subscription.accepted):
                names = ", ".join(silent)
                events.append(Notice(f"no tick in {_UNHEARD_SECONDS:g} s, so quiet or misspelt: {names}"))
            self._unheard.clear()
        return events

    def _each(self, rows: list[Any], convert: Callable[[Row, float], Tick | Drop], arrival: float) -> Parsed:
        if len(rows) == 1 and isinstance(rows[0], dict):
            return one(convert(rows[0], arrival))
        if len(rows) > self._limits.batch:
            return one(too_many(self._limits))
        return gather([convert(row, arrival) if isinstance(row, dict) else UNKNOWN for row in rows])

    def _greet(self) -> list[Event]:
        """The first messages of a new connection."""
        return self._subscription.start()

    @abstractmethod
    def _request(self, channel: str, symbols: list[str], subscribe: bool) -> Outgoing:
        """The message that subscribes to these symbols, or else unsubscribes."""

    @abstractmethod
    def _data(self, message: Any, arrival: float) -> Parsed | None:
        """The ticks of an `envelope` on our channels, or None. This is the hot path: `match` is too slow."""

    @abstractmethod
    def _control(self, message: Any) -> list[Event] | None:
        """What any other message means, or None if it is of no known kind."""


def off_market(kind: str) -> Drop:
    return Drop(Reason.OFF_MARKET, f"skipped {kind}, whose price is not the market's")


def best_level(levels: Any) -> tuple[Any, Any]:
    """The price and size of the first level of one side of a book, which is None and 0 if it is empty."""
    if type(levels) is list and levels and type(level := levels[0]) is list and len(level) >= 2:
        return level[0], level[1]
    return None, 0.0 if levels == [] else None
