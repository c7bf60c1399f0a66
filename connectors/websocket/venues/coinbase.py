"""The Coinbase Exchange feed, which is not the Advanced Trade one."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

from connectors.drops import Drop
from connectors.messages.limits import MessageLimits
from connectors.messages.values import ABSENT, Parsed, RawTick, make_tick, one
from connectors.tick import Tick
from connectors.watchdog import STALL_WITH_HEARTBEATS
from connectors.websocket.dialect import Disconnect, Event, Heartbeat, Outgoing, Timing
from connectors.websocket.venues.exchange import Exchange, Row

# A heartbeat, one a second, may overtake a trade, but not this many times in a row.
_HEARTBEATS_AHEAD = 10


class Coinbase(Exchange):
    url = "wss://ws-feed.exchange.coinbase.com"
    example = "BTC-USD,ETH-USD"
    # 8 requests a second.
    timing = Timing(stall_timeout=STALL_WITH_HEARTBEATS, between_connections=0.15, between_requests=0.15)
    channel_names = MappingProxyType({"trades": "matches", "quotes": "ticker"})

    def __init__(self, symbols: Sequence[str], channels: Sequence[str], limits: MessageLimits) -> None:
        super().__init__(symbols, channels, limits)
        self._last_trade: dict[str, int] = {}
        self._heartbeats_ahead: dict[str, int] = {}

    def _greet(self) -> list[Event]:
        self._last_trade.clear()
        self._heartbeats_ahead.clear()
        return super()._greet()

    def _request(self, channel: str, symbols: list[str], subscribe: bool) -> Outgoing:
        for symbol in symbols if channel == "matches" else ():
            self._last_trade.pop(symbol, None)
            self._heartbeats_ahead[symbol] = 0
        kind = "subscribe" if subscribe else "unsubscribe"
        return {"type": kind, "product_ids": symbols, "channels": [channel, "heartbeat"]}

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        kind = message.get("type")
        if kind == "ticker" and "ticker" in self._channels:
            return one(self._quote(message, arrival))
        if kind in ("match", "last_match") and "matches" in self._channels:
            return one(self._trade(message, arrival))
        return None

    def _control(self, message: Any) -> list[Event] | None:
        match message:
            case {"type": "heartbeat", "product_id": str(product), "last_trade_id": int(trade_id)}:
                return self._heartbeat(product, trade_id)
            case {"type": "heartbeat"}:
                return [Heartbeat()]
            case {"type": "subscriptions", "channels": list(channels)}:
                return self._subscription.accept(self._products(channels))
            case {"type": "error"}:
                return self._subscription.fail(
                    f"{message.get('message')}: {message.get('reason', 'no reason')}"
                )
        return None

    def _trade(self, row: Row, arrival: float) -> Tick | Drop:
        product, trade_id = row.get("product_id"), row.get("trade_id")
        if isinstance(product, str) and isinstance(trade_id, int) and product in self._heartbeats_ahead:
            self._last_trade[product] = max(trade_id, self._last_trade.get(product, trade_id))
            self._heartbeats_ahead[product] = 0
        # A match gives the maker's side.
        side = "buy" if row.get("side") == "sell" else "sell" if row.get("side") == "buy" else None
        raw = RawTick(product, _time(row), row.get("price"), trade_id, row.get("size"), side)
        return make_tick(raw, self._limits, arrival, span=1)

    def _quote(self, row: Row, arrival: float) -> Tick | Drop:
        get = row.get
        # A ticker has the id of its trade, which exposes the old ticker that opens a subscription.
        # Where that trade is a tick too, the two must not pass for duplicates.
        trade_id = get("trade_id")
        if trade_id is not None and "matches" in self._channels:
            trade_id = f"ticker {trade_id}"
        raw = RawTick(get("product_id"), _time(row), id=trade_id, bid=get("best_bid"), ask=get("best_ask"))
        raw.bid_size, raw.ask_size = get("best_bid_size"), get("best_ask_size")
        return make_tick(raw, self._limits, arrival)

    def _heartbeat(self, product: str, trade_id: int) -> list[Event]:
        if trade_id > self._last_trade.get(product, trade_id) and product not in self._removed:
            self._heartbeats_ahead[product] += 1
            if self._heartbeats_ahead[product] >= _HEARTBEATS_AHEAD:
                return [Disconnect(f"heartbeats tell of {product} trades that never came")]
        return [Heartbeat()]

    def _products(self, channels: list[Any]) -> list[Any]:
        for channel in channels:
            match channel:
                case {"name": self._subscription.channel, "product_ids": list(products)}:
                    return products
        return []


def _time(row: Row) -> Any:
    """Now and then a message has no time, or one in the year 1."""
    time = row.get("time")
    return ABSENT if time is None or (isinstance(time, str) and time.startswith("0001-")) else time
