"""The Coinbase Exchange feed, which is not the Advanced Trade one."""

from types import MappingProxyType
from typing import Any

from connectors.drops import Drop
from connectors.messages.values import NOTHING, Parsed, make_tick, mid, one
from connectors.tick import Tick
from connectors.websocket.dialect import HangUp, Message, Pace
from connectors.websocket.venues.venue import STALL_WITH_HEARTBEATS, Reading, Row, Venue

# A heartbeat, one a second, may overtake a trade, but not this many times in a row.
_HEARTBEATS_AHEAD = 10


class Coinbase(Venue):
    url = "wss://ws-feed.exchange.coinbase.com"
    example = "BTC-USD,ETH-USD"
    # 8 requests a second.
    pace = Pace(stall_timeout=STALL_WITH_HEARTBEATS, between_connections=0.15, between_requests=0.15)
    channels = MappingProxyType({"trades": "matches", "quotes": "ticker"})

    def _reset(self) -> None:
        super()._reset()
        self._last_trade: dict[str, int] = {}
        self._heartbeats_ahead = dict.fromkeys(self._symbols, 0)

    def _request(self, symbols: list[str]) -> Message:
        return {"type": "subscribe", "product_ids": symbols, "channels": [self._channel, "heartbeat"]}

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        kind = message.get("type")
        if self._quotes:
            return one(self._quote(message, arrival)) if kind == "ticker" else None
        return one(self._trade(message)) if kind in ("match", "last_match") else None

    def _control(self, message: Any) -> Reading | None:
        match message:
            case {"type": "heartbeat", "product_id": str(product), "last_trade_id": int(trade_id)}:
                return self._heartbeat(product, trade_id)
            case {"type": "heartbeat"}:
                return NOTHING
            case {"type": "subscriptions", "channels": list(channels)}:
                return self._subscription.accept(self._products(channels))
            case {"type": "error"}:
                return self._subscription.void(
                    f"{message.get('message')}: {message.get('reason', 'no reason')}"
                )
        return None

    def _trade(self, row: Row) -> Tick | Drop:
        product, trade_id = row.get("product_id"), row.get("trade_id")
        if isinstance(product, str) and isinstance(trade_id, int) and product in self._heartbeats_ahead:
            self._last_trade[product] = max(trade_id, self._last_trade.get(product, trade_id))
            self._heartbeats_ahead[product] = 0
        return make_tick(self._limits, product, row.get("time"), row.get("price"), trade_id, 1)

    def _quote(self, row: Row, arrival: float) -> Tick | Drop:
        # Bursts are merged, so these ids skip. They still expose the old ticker that opens a subscription.
        price = mid(row.get("best_bid"), row.get("best_ask"))
        return make_tick(
            self._limits, row.get("product_id"), row.get("time", arrival), price, row.get("trade_id")
        )

    def _heartbeat(self, product: str, trade_id: int) -> Reading:
        if trade_id > self._last_trade.get(product, trade_id):
            self._heartbeats_ahead[product] += 1
            if self._heartbeats_ahead[product] >= _HEARTBEATS_AHEAD:
                return [HangUp(f"heartbeats tell of {product} trades that never came")]
        return NOTHING

    def _products(self, channels: list[Any]) -> list[Any]:
        for channel in channels:
            match channel:
                case {"name": self._channel, "product_ids": list(products)}:
                    return products
        return []
