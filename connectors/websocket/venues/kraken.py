"""Kraken spot, version 2."""

from types import MappingProxyType
from typing import Any

from connectors.drops import Drop
from connectors.messages.values import NOTHING, Parsed, make_tick, mid
from connectors.tick import Tick
from connectors.websocket.dialect import Message, Notice, Pace
from connectors.websocket.venues.venue import STALL_WITH_HEARTBEATS, Reading, Row, Venue


class Kraken(Venue):
    url = "wss://ws.kraken.com/v2"
    example = "BTC/USD,ETH/USD"
    # 150 attempts in 10 minutes earn a ban, and an idle minute closes the connection.
    pace = Pace(stall_timeout=STALL_WITH_HEARTBEATS, between_connections=5.0, keepalive={"method": "ping"})
    channels = MappingProxyType({"trades": "trade", "quotes": "ticker"})

    def _request(self, symbols: list[str]) -> Message:
        options = {"event_trigger": "bbo"} if self._quotes else {"snapshot": False}
        return {"method": "subscribe", "params": {"channel": self._channel, "symbol": symbols, **options}}

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        rows = message.get("data")
        if message.get("channel") == self._channel and isinstance(rows, list):
            return self._each(rows, lambda row: self._tick(row, arrival))
        return None

    def _control(self, message: Any) -> Reading | None:
        match message:
            case {"channel": "heartbeat"}:
                return NOTHING
            case {"method": "subscribe", "success": True, "result": {"symbol": symbol}}:
                return self._subscription.accept([symbol])
            case {"success": False, "error": "Already subscribed", "symbol": symbol}:
                return self._subscription.accept([symbol])
            case {"success": False, "error": why, "symbol": symbol}:
                return self._subscription.refuse([symbol], str(why))
            case {"success": False, "error": why}:
                return self._subscription.void(str(why))
            case {"channel": "status", "data": [{"system": str(state)}]} if state != "online":
                return [Notice(f"the exchange's state is {state}")]
            case {"channel": "status"} | {"method": "pong"}:
                return []
        return None

    def _tick(self, row: Row, arrival: float) -> Tick | Drop:
        get = row.get
        if self._quotes:
            return make_tick(
                self._limits, get("symbol"), get("timestamp", arrival), mid(get("bid"), get("ask"))
            )
        return make_tick(self._limits, get("symbol"), get("timestamp"), get("price"), get("trade_id"), 1)
