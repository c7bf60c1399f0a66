"""OKX public channels, version 5."""

from functools import partial
from types import MappingProxyType
from typing import Any

from connectors.drops import Drop
from connectors.messages.values import Parsed, RawTick, make_tick
from connectors.tick import Tick
from connectors.watchdog import STALL_WITHOUT_HEARTBEATS
from connectors.websocket.dialect import Disconnect, Event, Notice, Outgoing, Reading, Timing
from connectors.websocket.venues.exchange import Exchange, Row, best_level

_UNKNOWN_INSTRUMENT = "60018"
_UPGRADE_SOON = "64008"


class Okx(Exchange):
    url = "wss://ws.okx.com/ws/v5/public"
    example = "BTC-USDT,ETH-USDT-SWAP"
    # 3 attempts a second. It closes after 30 idle seconds, and does not answer protocol pings.
    timing = Timing(
        stall_timeout=STALL_WITHOUT_HEARTBEATS, between_connections=0.4, protocol_ping=None, keepalive="ping"
    )
    channel_names = MappingProxyType({"trades": "trades", "quotes": "bbo-tbt"})
    # A connection may make 480 requests an hour, and each bad symbol costs one.
    subscriptions_per_connection = 450

    def read(self, data: bytes, arrival: float) -> Reading:
        return [] if data == b"pong" else super().read(data, arrival)

    def _request(self, channel: str, symbols: list[str], subscribe: bool) -> Outgoing:
        return {
            "op": "subscribe" if subscribe else "unsubscribe",
            "args": [{"channel": channel, "instId": symbol} for symbol in symbols],
        }

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        arg, rows = message.get("arg"), message.get("data")
        if isinstance(arg, dict) and arg.get("channel") in self._channels and isinstance(rows, list):
            convert = self._trade if arg["channel"] == "trades" else self._quote
            return self._each(rows, partial(convert, arg.get("instId")), arrival)
        return None

    def _control(self, message: Any) -> list[Event] | None:
        match message:
            case {"event": "subscribe", "arg": {"instId": symbol}}:
                return self._subscription.accept([symbol])
            case {"event": "unsubscribe"}:
                return []
            case {"event": "error", "code": code, "msg": text}:
                why = f"error {code}: {text}"
                return self._subscription.fail(why) if code == _UNKNOWN_INSTRUMENT else [Disconnect(why)]
            case {"event": "notice", "code": code, "msg": text}:
                why = f"notice {code}: {text}"
                return [Disconnect(why) if code == _UPGRADE_SOON else Notice(why)]
        return None

    def _quote(self, symbol: Any, row: Row, arrival: float) -> Tick | Drop:
        raw = RawTick(symbol, row.get("ts"))
        raw.bid, raw.bid_size = best_level(row.get("bids"))
        raw.ask, raw.ask_size = best_level(row.get("asks"))
        return make_tick(raw, self._limits, arrival)

    def _trade(self, symbol: Any, row: Row, arrival: float) -> Tick | Drop:
        get = row.get
        # A row merges `count` fills and carries the id of the last.
        count = get("count", "1")
        fills = int(count) if isinstance(count, str) and count.isdecimal() and len(count) < 10 else 0
        raw = RawTick(symbol, get("ts"), get("px"), get("tradeId"), get("sz"), get("side"))
        return make_tick(raw, self._limits, arrival, span=fills)
