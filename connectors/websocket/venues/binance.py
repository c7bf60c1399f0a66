"""Binance spot streams. Its futures streams read the same way."""

from types import MappingProxyType
from typing import Any

from connectors.drops import Drop
from connectors.messages.values import Parsed, make_tick, mid, one
from connectors.tick import Tick
from connectors.websocket.dialect import HangUp, Message, Pace
from connectors.websocket.venues.venue import STALL_WITHOUT_HEARTBEATS, Reading, Row, Venue


class Binance(Venue):
    url = "wss://stream.binance.com:9443/stream"
    example = "BTCUSDT,ETHUSDT"
    # 300 attempts in 5 minutes; 5 messages a second, of which a ping and a pong may take two.
    pace = Pace(stall_timeout=STALL_WITHOUT_HEARTBEATS, between_connections=1.0, between_requests=0.4)
    channels = MappingProxyType({"trades": "trade", "quotes": "bookTicker", "aggtrades": "aggTrade"})
    symbols_per_request = 200
    symbols_per_connection = 1024

    def _reset(self) -> None:
        super()._reset()
        self._requests = 0

    def _request(self, symbols: list[str]) -> Message:
        self._requests += 1
        streams = [f"{symbol.lower()}@{self._channel}" for symbol in symbols]
        return {"method": "SUBSCRIBE", "params": streams, "id": self._requests}

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        # A combined stream wraps each event, and a raw one does not.
        event = message.get("data", message)
        if not isinstance(event, dict):
            return None
        # Spot's book ticker is the one event that does not say what it is.
        kind = event.get("e", "bookTicker" if "u" in event else None)
        return one(self._tick(event, arrival)) if kind == self._channel else None

    def _control(self, message: Any) -> Reading | None:
        match message:
            case {"result": None}:
                return self._subscription.accept(self._subscription.open)
            case {"error": {"code": code, "msg": text}} | {"code": code, "msg": text}:
                return self._subscription.void(f"error {code}: {text}")
            case {"e": "serverShutdown"} | {"data": {"e": "serverShutdown"}}:
                return [HangUp("the server is about to shut down")]
        return None

    def _tick(self, event: Row, arrival: float) -> Tick | Drop:
        get = event.get
        if self._quotes:
            return make_tick(self._limits, get("s"), get("T", arrival), mid(get("b"), get("a")))
        trade_id = get("t" if self._channel == "trade" else "a")
        return make_tick(self._limits, get("s"), get("T"), get("p"), trade_id, 1)
