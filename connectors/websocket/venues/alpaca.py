"""Alpaca's US equities stream."""

import os
from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

from connectors import SetupError
from connectors.drops import Drop
from connectors.messages.limits import MessageLimits
from connectors.messages.values import Parsed, RawTick, make_tick
from connectors.tick import Tick
from connectors.watchdog import STALL_WITHOUT_HEARTBEATS
from connectors.websocket.dialect import Disconnect, Event, Outgoing, Send, Timing
from connectors.websocket.venues.exchange import UNKNOWN, Exchange, Row, off_market

_KEY_VARIABLES = ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY")
# Bad syntax and the plan's symbol limit. Neither names a symbol, and both fail the whole request.
_SYMBOL_ERRORS = (400, 405)
# These come alone in their list.
_CONTROL = ("success", "subscription", "error")
# Corrections and cancellations come too late for a filter, which has moved on.
_AMENDMENTS = ("c", "x")
# Sale conditions that Alpaca leaves out of its own bars: cash, late, average-price and other such trades.
_OFF_MARKET = tuple("CNR47VHPZUWMQG9")
# On these tapes, condition B is an average price. On tape C it is an ordinary trade.
_AVERAGE_PRICE_TAPES = ("A", "B")
_ADVICE = {
    402: f"; check {' and '.join(_KEY_VARIABLES)}",
    406: "; another client has this key's connection, or a dead one holds it for about 90 s",
    409: "; the account's plan does not cover this URL",
}


class Alpaca(Exchange):
    url = "wss://stream.data.alpaca.markets/v2/iex"
    example = "AAPL,MSFT"
    timing = Timing(stall_timeout=STALL_WITHOUT_HEARTBEATS, between_connections=1.0, protocol_ping=10.0)
    channel_names = MappingProxyType({"trades": "trades", "quotes": "quotes"})
    envelope = list

    def __init__(self, symbols: Sequence[str], channels: Sequence[str], limits: MessageLimits) -> None:
        super().__init__(symbols, channels, limits)
        self.credentials = [os.environ.get(name, "").strip() for name in _KEY_VARIABLES]
        if not all(self.credentials):
            raise SetupError(f"Alpaca needs a key: set {' and '.join(_KEY_VARIABLES)} in the environment")

    def _greet(self) -> list[Event]:
        return []  # The server speaks first.

    def _request(self, channel: str, symbols: list[str], subscribe: bool) -> Outgoing:
        return {"action": "subscribe" if subscribe else "unsubscribe", channel: symbols}

    def _data(self, message: list[Any], arrival: float) -> Parsed | None:
        if message and _kind(message[0]) in _CONTROL:
            return None
        return self._each([row for row in message if _kind(row) not in _AMENDMENTS], self._tick, arrival)

    def _control(self, message: Any) -> list[Event] | None:
        match message:
            case [{"T": "success", "msg": "connected"}]:
                key, secret = self.credentials
                return [Send({"action": "auth", "key": key, "secret": secret})]
            case [{"T": "success", "msg": "authenticated"}]:
                return self._subscription.start()
            case [{"T": "subscription", self._subscription.channel: list(symbols)}]:
                return self._subscription.accept(symbols)
            case [{"T": "subscription"}]:
                return []
            case [{"T": "error", "code": int(code), "msg": text}]:
                why = f"error {code}: {text}{_ADVICE.get(code, '')}"
                return self._subscription.fail(why) if code in _SYMBOL_ERRORS else [Disconnect(why)]
        return None

    def _tick(self, row: Row, arrival: float) -> Tick | Drop:
        get = row.get
        if get("T") == "q" and "quotes" in self._channels:
            raw = RawTick(
                get("S"), get("t"), bid=get("bp"), ask=get("ap"), bid_size=get("bs"), ask_size=get("as")
            )
            return make_tick(raw, self._limits, arrival)
        if get("T") != "t" or "trades" not in self._channels:
            return UNKNOWN
        for condition in row["c"] if isinstance(get("c"), list) else ():
            if condition in _OFF_MARKET or (condition == "B" and get("z") in _AVERAGE_PRICE_TAPES):
                return off_market(f"a trade with condition {condition}")
        # Ids repeat across days and exchanges, and even within exchange D, so the time is part of the key.
        trade_id = f"{get('t')} {get('x')} {get('i')}" if "i" in row else None
        return make_tick(RawTick(get("S"), get("t"), get("p"), trade_id, get("s")), self._limits, arrival)


def _kind(row: Any) -> Any:
    return row.get("T") if isinstance(row, dict) else None
