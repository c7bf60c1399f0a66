"""Bybit, version 5. The URL tells spot from derivatives."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

from connectors import SetupError
from connectors.drops import Drop
from connectors.messages.decoding import MessageLimits
from connectors.messages.values import Parsed, make_tick, mid, one
from connectors.tick import Tick
from connectors.websocket.dialect import Message, Pace
from connectors.websocket.venues.venue import STALL_WITHOUT_HEARTBEATS, Reading, Row, Venue, best

_TOPIC_CHARACTERS = 21_000


class Bybit(Venue):
    url = "wss://stream.bybit.com/v5/public/spot"
    example = "BTCUSDT,ETHUSDT"
    # 500 connections in 5 minutes.
    pace = Pace(stall_timeout=STALL_WITHOUT_HEARTBEATS, between_connections=0.6, keepalive={"op": "ping"})
    # The book of depth one comes whole each time, so there are no deltas to apply.
    channels = MappingProxyType({"trades": "publicTrade.", "quotes": "orderbook.1."})
    symbols_per_request = 10

    def __init__(self, symbols: Sequence[str], channel: str, limits: MessageLimits) -> None:
        super().__init__(symbols, channel, limits)
        length = sum(len(f'"{self._channel}{symbol}",') for symbol in symbols)
        if length > _TOPIC_CHARACTERS:
            raise SetupError(
                f"these symbols make {length} characters of topics, and Bybit allows {_TOPIC_CHARACTERS} "
                "on one connection: split them over several sources"
            )

    def _request(self, symbols: list[str]) -> Message:
        return {"op": "subscribe", "args": [self._channel + symbol for symbol in symbols]}

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        topic, data = message.get("topic"), message.get("data")
        if not isinstance(topic, str) or not topic.startswith(self._channel):
            return None
        if self._quotes and isinstance(data, dict):
            price = mid(best(data.get("b")), best(data.get("a")))
            return one(make_tick(self._limits, data.get("s"), message.get("ts"), price))
        return self._each(data, self._trade) if isinstance(data, list) else None

    def _control(self, message: Any) -> Reading | None:
        match message:
            case {"op": "ping" | "pong"}:
                return []
            case {"op": "subscribe", "success": True}:
                return self._subscription.accept(self._subscription.open)
            # A failed request may yet have subscribed its good topics, which shows when they are asked again.
            case {"success": False, "ret_msg": str(why)} if "already subscribed" in why:
                return self._subscription.void_as_repeated(why)
            case {"success": False, "ret_msg": why}:
                return self._subscription.void(str(why))
        return None

    def _trade(self, row: Row) -> Tick | Drop:
        return make_tick(self._limits, row.get("s"), row.get("T"), row.get("p"), row.get("i"))
