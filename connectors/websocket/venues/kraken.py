"""Kraken spot, version 2."""

from types import MappingProxyType
from typing import Any

from connectors.drops import Drop
from connectors.messages.values import ABSENT, Parsed, RawTick, make_tick
from connectors.tick import Tick
from connectors.watchdog import STALL_WITH_HEARTBEATS
from connectors.websocket.dialect import Event, Heartbeat, Notice, Outgoing, Timing
from connectors.websocket.venues.exchange import Exchange, Row


class Kraken(Exchange):
    url = "wss://ws.kraken.com/v2"
    example = "BTC/USD,ETH/USD"
    # 150 attempts in 10 minutes earn a ban, and an idle minute closes the connection.
    timing = Timing(
        stall_timeout=STALL_WITH_HEARTBEATS, between_connections=5.0, keepalive={"method": "ping"}
    )
    channel_names = MappingProxyType({"trades": "trade", "quotes": "ticker"})

    def _request(self, channel: str, symbols: list[str], subscribe: bool) -> Outgoing:
        params: Row = {"channel": channel, "symbol": symbols}
        if channel == "ticker":
            params["event_trigger"] = "bbo"
        elif subscribe:
            params["snapshot"] = False
        return {"method": "subscribe" if subscribe else "unsubscribe", "params": params}

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        channel, rows = message.get("channel"), message.get("data")
        if channel not in self._channels or not isinstance(rows, list):
            return None
        if channel == "ticker":
            return self._each([row for row in rows if not _is_empty_book(row)], self._quote, arrival)
        return self._each(rows, self._trade, arrival)

    def _control(self, message: Any) -> list[Event] | None:
        match message:
            case {"channel": "heartbeat"}:
                return [Heartbeat()]
            case {"method": "unsubscribe"}:
                return []
            case {"method": "subscribe", "success": True, "result": {"symbol": symbol}}:
                return self._subscription.accept([symbol])
            case {"success": False, "error": "Already subscribed", "symbol": symbol}:
                return self._subscription.accept([symbol])
            case {"success": False, "error": why, "symbol": symbol}:
                return self._subscription.refuse([symbol], str(why))
            case {"success": False, "error": why}:
                return self._subscription.fail(str(why))
            case {"channel": "status", "data": [{"system": str(state)}]} if state != "online":
                return [Notice(f"the exchange's state is {state}")]
            case {"channel": "status"} | {"method": "pong"}:
                return []
        return None

    def _quote(self, row: Row, arrival: float) -> Tick | Drop:
        get = row.get
        raw = RawTick(get("symbol"), get("timestamp", ABSENT), bid=get("bid"), ask=get("ask"))
        raw.bid_size, raw.ask_size = get("bid_qty"), get("ask_qty")
        return make_tick(raw, self._limits, arrival)

    def _trade(self, row: Row, arrival: float) -> Tick | Drop:
        get = row.get
        raw = RawTick(get("symbol"), get("timestamp"), get("price"), get("trade_id"), get("qty"), get("side"))
        return make_tick(raw, self._limits, arrival, span=1)


def _is_empty_book(row: Any) -> bool:
    """Its ticker is all zeros, with a stamp in 1970."""
    return isinstance(row, dict) and row.get("bid") == 0 == row.get("ask")
