"""Bybit, version 5. The URL tells spot from futures and options."""

import re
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

_TRADES, _QUOTES, _OPTION_QUOTES = "publicTrade.", "orderbook.1.", "tickers."
_OPTION = re.compile(r"(?P<coin>\w+)-\w+-[\d.]+-[CP](?:-\w+)?")
_PING: Outgoing = {"op": "ping"}
# An unchanged book is sent again after so long.
_REPEAT_MS = 3000
_TOPIC_CHARACTERS = 21_000


class Bybit(Exchange):
    url = "wss://stream.bybit.com/v5/public/spot"
    example = "BTCUSDT,ETHUSDT"
    # 500 connections in 5 minutes.
    timing = Timing(stall_timeout=STALL_WITHOUT_HEARTBEATS, between_connections=0.6, keepalive=_PING)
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
        self._coins_in_part = _coins_in_part(symbols)

    def change_symbols(self, symbols: Sequence[str]) -> list[Event]:
        self._coins_in_part |= _coins_in_part(symbols)
        self._coins_in_part -= set(symbols)
        return super().change_symbols(symbols)

    def _request(self, channel: str, symbols: list[str], subscribe: bool) -> Outgoing:
        kept = set() if subscribe else {_topic(channel, symbol) for symbol in self.symbols}
        topics = dict.fromkeys(topic for symbol in symbols if (topic := _topic(channel, symbol)) not in kept)
        return {"op": "subscribe" if subscribe else "unsubscribe", "args": list(topics)} if topics else _PING

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        topic, data = message.get("topic"), message.get("data")
        if not isinstance(topic, str):
            return None
        if topic.startswith(_TRADES) and _TRADES in self._channels and isinstance(data, list):
            if topic.removeprefix(_TRADES) in self._coins_in_part:
                data = [row for row in data if not isinstance(row, dict) or row.get("s") in self.symbols]
            return self._each(data, self._trade, arrival)
        if _QUOTES not in self._channels or not isinstance(data, dict):
            return None
        if topic.startswith(_QUOTES):
            raw = RawTick(data.get("s"), _time_of_book(message.get("cts"), message.get("ts")))
            raw.bid, raw.bid_size = best_level(data.get("b"))
            raw.ask, raw.ask_size = best_level(data.get("a"))
        elif topic.startswith(_OPTION_QUOTES):
            raw = RawTick(data.get("symbol"), message.get("ts"))
            raw.bid, raw.bid_size = data.get("bidPrice"), data.get("bidSize")
            raw.ask, raw.ask_size = data.get("askPrice"), data.get("askSize")
        else:
            return None
        return one(make_tick(raw, self._limits, arrival))

    def _control(self, message: Any) -> list[Event] | None:
        match message:
            case {"op": "ping" | "pong" | "unsubscribe"}:
                return []
            # This is how the options server answers.
            case {"type": "COMMAND_RESP", "data": {"failTopics": [_, *_] as topics}}:
                return self._answer_but_for(topics)
            case {"op": "subscribe", "success": True} | {"type": "COMMAND_RESP", "success": True}:
                return self._subscription.accept(self._subscription.open)
            # A failed request may yet have subscribed its good topics, which shows when they are asked again.
            case {"success": False, "ret_msg": str(why)} if "already subscribed" in why:
                return self._subscription.fail_as_repeated(why)
            case {"success": False, "ret_msg": why}:
                return self._subscription.fail(str(why))
        return None

    def _answer_but_for(self, failed_topics: list[Any]) -> list[Event]:
        subscription = self._subscription
        channel, asked = subscription.channel, subscription.open
        # Another option on the same coin may have its trades already.
        held = {_topic(channel, symbol) for symbol in subscription.accepted.difference(asked)}
        failed = [
            each for each in asked if (topic := _topic(channel, each)) in failed_topics and topic not in held
        ]
        refusals = subscription.refuse(failed, "the exchange lists its topic as failed")
        return refusals + subscription.accept([symbol for symbol in asked if symbol not in failed])

    def _trade(self, row: Row, arrival: float) -> Tick | Drop:
        get = row.get
        if get("BT") is True:
            return off_market("a block trade")
        return make_tick(
            RawTick(get("s"), get("T"), get("p"), get("i"), get("v"), get("S")), self._limits, arrival
        )


def _topic(channel: str, symbol: str) -> str:
    """Options have no book of depth one, and their trades come together, by coin."""
    if option := _OPTION.fullmatch(symbol):
        return _TRADES + option["coin"] if channel == _TRADES else _OPTION_QUOTES + symbol
    return channel + symbol


def _coins_in_part(symbols: Sequence[str]) -> set[str]:
    """The coins of which only some options are wanted."""
    return {option["coin"] for option in map(_OPTION.fullmatch, symbols) if option}.difference(symbols)


def _time_of_book(changed: Any, sent: Any) -> Any:
    """The matching engine's time is the trades' clock. A repeat says that the book still holds when sent."""
    return changed if type(changed) is type(sent) is int and sent - changed < _REPEAT_MS else sent
