"""OKX public channels, version 5."""

from types import MappingProxyType
from typing import Any

from connectors.drops import Drop
from connectors.messages.values import Parsed, make_tick, mid
from connectors.tick import Tick
from connectors.websocket.dialect import HangUp, Message, Notice, Pace
from connectors.websocket.venues.venue import STALL_WITHOUT_HEARTBEATS, Reading, Row, Venue, best

_UNKNOWN_INSTRUMENT = "60018"
_UPGRADE_SOON = "64008"


class Okx(Venue):
    url = "wss://ws.okx.com/ws/v5/public"
    example = "BTC-USDT,ETH-USDT-SWAP"
    # 3 attempts a second. It closes after 30 idle seconds, and does not answer protocol pings.
    pace = Pace(
        stall_timeout=STALL_WITHOUT_HEARTBEATS, between_connections=0.4, protocol_ping=None, keepalive="ping"
    )
    channels = MappingProxyType({"trades": "trades", "quotes": "bbo-tbt"})
    # A connection may make 480 requests an hour, and each bad symbol costs one.
    symbols_per_connection = 450

    def read(self, data: bytes, arrival: float) -> Reading:
        return [] if data == b"pong" else super().read(data, arrival)

    def _request(self, symbols: list[str]) -> Message:
        return {
            "op": "subscribe",
            "args": [{"channel": self._channel, "instId": symbol} for symbol in symbols],
        }

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        arg, rows = message.get("arg"), message.get("data")
        if isinstance(arg, dict) and arg.get("channel") == self._channel and isinstance(rows, list):
            return self._each(rows, lambda row: self._tick(arg.get("instId"), row))
        return None

    def _control(self, message: Any) -> Reading | None:
        match message:
            case {"event": "subscribe", "arg": {"instId": symbol}}:
                return self._subscription.accept([symbol])
            case {"event": "error", "code": code, "msg": text}:
                why = f"error {code}: {text}"
                return self._subscription.void(why) if code == _UNKNOWN_INSTRUMENT else [HangUp(why)]
            case {"event": "notice", "code": code, "msg": text}:
                why = f"notice {code}: {text}"
                return [HangUp(why) if code == _UPGRADE_SOON else Notice(why)]
        return None

    def _tick(self, symbol: Any, row: Row) -> Tick | Drop:
        get = row.get
        if self._quotes:
            return make_tick(self._limits, symbol, get("ts"), mid(best(get("bids")), best(get("asks"))))
        # A row merges `count` fills and carries the id of the last.
        count = get("count", "1")
        fills = int(count) if isinstance(count, str) and count.isdecimal() and len(count) < 10 else 0
        return make_tick(self._limits, symbol, get("ts"), get("px"), get("tradeId"), fills)
