"""Alpaca's US equities stream."""

import os
from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

from connectors import SetupError
from connectors.drops import Drop
from connectors.messages.decoding import MessageLimits
from connectors.messages.values import Parsed, make_tick, mid
from connectors.tick import Tick
from connectors.websocket.dialect import Event, HangUp, Message, Pace, Send
from connectors.websocket.venues.venue import STALL_WITHOUT_HEARTBEATS, UNKNOWN, Reading, Row, Venue

_KEY_VARIABLES = ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY")
# Bad syntax and the plan's symbol limit. Neither names a symbol, and both void the request.
_SYMBOL_ERRORS = (400, 405)
# These come alone in their list.
_CONTROL = ("success", "subscription", "error")
# Corrections and cancellations come too late for a filter, which has moved on.
_AMENDMENTS = ("c", "x")
_ADVICE = {
    402: f"; check {' and '.join(_KEY_VARIABLES)}",
    406: "; another client has this key's connection, or a dead one holds it for about 90 s",
    409: "; the account's plan does not cover this URL",
}


class Alpaca(Venue):
    url = "wss://stream.data.alpaca.markets/v2/iex"
    example = "AAPL,MSFT"
    pace = Pace(stall_timeout=STALL_WITHOUT_HEARTBEATS, between_connections=1.0, protocol_ping=10.0)
    channels = MappingProxyType({"trades": "trades", "quotes": "quotes"})
    envelope = list

    def __init__(self, symbols: Sequence[str], channel: str, limits: MessageLimits) -> None:
        super().__init__(symbols, channel, limits)
        self.private = [os.environ.get(name, "").strip() for name in _KEY_VARIABLES]
        if not all(self.private):
            raise SetupError(f"Alpaca needs a key: set {' and '.join(_KEY_VARIABLES)} in the environment")

    def _greet(self) -> list[Event]:
        return []  # The server speaks first.

    def _request(self, symbols: list[str]) -> Message:
        return {"action": "subscribe", self._channel: symbols}

    def _data(self, message: list[Any], arrival: float) -> Parsed | None:
        if message and _kind(message[0]) in _CONTROL:
            return None
        return self._each([row for row in message if _kind(row) not in _AMENDMENTS], self._tick)

    def _control(self, message: Any) -> Reading | None:
        match message:
            case [{"T": "success", "msg": "connected"}]:
                key, secret = self.private
                return [Send({"action": "auth", "key": key, "secret": secret})]
            case [{"T": "success", "msg": "authenticated"}]:
                return self._subscription.start()
            case [{"T": "subscription", self._channel: list(symbols)}]:
                return self._subscription.accept(symbols)
            case [{"T": "error", "code": int(code), "msg": text}]:
                why = f"error {code}: {text}{_ADVICE.get(code, '')}"
                return self._subscription.void(why) if code in _SYMBOL_ERRORS else [HangUp(why)]
        return None

    def _tick(self, row: Row) -> Tick | Drop:
        get = row.get
        if get("T") != ("q" if self._quotes else "t"):
            return UNKNOWN
        if self._quotes:
            return make_tick(self._limits, get("S"), get("t"), mid(get("bp"), get("ap")))
        # Ids repeat across days and exchanges, and even within exchange D, so the time is part of the key.
        trade_id = f"{get('t')} {get('x')} {get('i')}" if "i" in row else None
        return make_tick(self._limits, get("S"), get("t"), get("p"), trade_id)


def _kind(row: Any) -> Any:
    return row.get("T") if isinstance(row, dict) else None
