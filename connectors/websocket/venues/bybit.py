"""Bybit, version 5. The URL tells spot from derivatives."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

from connectors import SetupError
from connectors.drops import Drop
from connectors.messages.limits import MessageLimits
from connectors.messages.values import Parsed, RawTick, make_tick, one
from connectors.tick import Tick
from connectors.watchdog import STALL_WITHOUT_HEARTBEATS
from connectors.websocket.dialect import Event, Outgoing, Timing
from connectors.websocket.venues.exchange import Exchange, Row, best_level, off_market

_TRADES, _QUOTES = "publicTrade.", "orderbook.1."
_TOPIC_CHARACTERS = 21_000


class Bybit(Exchange):
    url = "wss://stream.bybit.com/v5/public/spot"
    example = "BTCUSDT,ETHUSDT"
    # 500 connections in 5 minutes.
    timing = Timing(stall_timeout=STALL_WITHOUT_HEARTBEATS, between_connections=0.6, keepalive={"op": "ping"})
    # The book of depth one comes whole each time, so there are no deltas to apply.
    channel_names = MappingProxyType({"trades": _TRADES, "quotes": _QUOTES})
    symbols_per_request = 10

    def __init__(self, symbols: Sequence[str], channels: Sequence[str], limits: MessageLimits) -> None:
        super().__init__(symbols, channels, limits)
        length = sum(len(f'"{channel}{symbol}",') for channel in self._channels for symbol in symbols)
        if length > _TOPIC_CHARACTERS:
            raise SetupError(
                f"these symbols make {length} characters of topics, and Bybit allows {_TOPIC_CHARACTERS} "
                "on one connection: split them over several sources"
            )

    def _request(self, channel: str, symbols: list[str], subscribe: bool) -> Outgoing:
        return {
            "op": "subscribe" if subscribe else "unsubscribe",
            "args": [channel + symbol for symbol in symbols],
        }

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        topic, data = message.get("topic"), message.get("data")
        if not isinstance(topic, str):
            return None
        if topic.startswith(_TRADES) and _TRADES in self._channels and isinstance(data, list):
            return self._each(data, self._trade, arrival)
        if topic.startswith(_QUOTES) and _QUOTES in self._channels and isinstance(data, dict):
            raw = RawTick(data.get("s"), message.get("ts"))
            raw.bid, raw.bid_size = best_level(data.get("b"))
            raw.ask, raw.ask_size = best_level(data.get("a"))
            return one(make_tick(raw, self._limits, arrival))
        return None

    def _control(self, message: Any) -> list[Event] | None:
        match message:
            case {"op": "ping" | "pong" | "unsubscribe"}:
                return []
            # This is how the options server answers.
            case {"type": "COMMAND_RESP", "data": {"failTopics": [_, *_] as topics}}:
                failed = [str(topic).removeprefix(self._subscription.channel) for topic in topics]
                taken = [symbol for symbol in self._subscription.open if symbol not in failed]
                refusals = self._subscription.refuse(failed, "the exchange lists its topic as failed")
                return refusals + self._subscription.accept(taken)
            case {"op": "subscribe", "success": True} | {"type": "COMMAND_RESP", "success": True}:
                return self._subscription.accept(self._subscription.open)
            # A failed request may yet have subscribed its good topics, which shows when they are asked again.
            case {"success": False, "ret_msg": str(why)} if "already subscribed" in why:
                return self._subscription.fail_as_repeated(why)
            case {"success": False, "ret_msg": why}:
                return self._subscription.fail(str(why))
        return None

    def _trade(self, row: Row, arrival: float) -> Tick | Drop:
        get = row.get
        if get("BT") is True:
            return off_market("a block trade")
        return make_tick(
            RawTick(get("s"), get("T"), get("p"), get("i"), get("v"), get("S")), self._limits, arrival
        )
