"""Binance spot streams. Its futures streams read the same way."""

import re
from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

from msgspec.structs import replace

from connectors import SetupError
from connectors.drops import Drop
from connectors.messages.limits import MessageLimits
from connectors.messages.values import ABSENT, Parsed, RawTick, make_tick, one
from connectors.tick import Tick
from connectors.watchdog import STALL_WITHOUT_HEARTBEATS
from connectors.websocket.dialect import Disconnect, Event, Outgoing, Timing
from connectors.websocket.venues.exchange import Exchange, Row, off_market

# The futures server has two routes. On the wrong one a stream is acknowledged and stays silent.
_FUTURES_ROUTES = {"trade": "public", "bookTicker": "public", "aggTrade": "market"}
_FUTURES_URL = re.compile(
    r"(wss?://(?:fstream\.binance\.com(?::\d+)?|[^/]+(?=/(?:public|market)/)))(?:/public|/market)?(/(?:stream|ws)\b.*)"
)
# Values of a futures trade's `X`: liquidations settled off the book, and prints with no price.
_OFF_MARKET = ("INSURANCE_FUND", "ADL", "NA")
# The id of every request to unsubscribe, by which its answer is told from a subscription's.
_UNSUBSCRIBE_ID = 0


class Binance(Exchange):
    url = "wss://stream.binance.com:9443/stream"
    example = "BTCUSDT,ETHUSDT"
    # 300 attempts in 5 minutes; 5 messages a second, of which a ping and a pong may take two.
    timing = Timing(stall_timeout=STALL_WITHOUT_HEARTBEATS, between_connections=1.0, between_requests=0.4)
    channel_names = MappingProxyType({"trades": "trade", "quotes": "bookTicker", "aggtrades": "aggTrade"})
    http_advice = MappingProxyType(
        {
            451: "Binance does not serve this country. In the US, its separate market is at "
            "?url=wss://stream.binance.us:9443/stream"
        }
    )
    # It ignores a request of over about 4,088 bytes.
    symbols_per_request = 100
    subscriptions_per_connection = 1024

    def __init__(self, symbols: Sequence[str], channels: Sequence[str], limits: MessageLimits) -> None:
        super().__init__(symbols, channels, limits)
        for symbol in symbols:
            if "/" in symbol:
                raise SetupError(f"Binance has no / in its symbols: write {symbol.replace('/', '')}")
        if {"trades", "aggtrades"} <= set(channels):
            raise SetupError("trades and aggtrades are the same trades: choose one")
        self._requests = 0
        # For each symbol, how many ids have gone to skipped trades since its last tick.
        self._skipped: dict[str, int] = {}

    def route(self, url: str) -> str:
        futures = _FUTURES_URL.fullmatch(url)
        if futures is None:
            return url
        routes = {_FUTURES_ROUTES[channel] for channel in self._channels}
        if len(routes) > 1:
            raise SetupError("Binance futures sends aggtrades and quotes apart: write channel=trades,quotes")
        return f"{futures[1]}/{routes.pop()}{futures[2]}"

    def _request(self, channel: str, symbols: list[str], subscribe: bool) -> Outgoing:
        streams = [f"{symbol.lower()}@{channel}" for symbol in symbols]
        if not subscribe:
            return {"method": "UNSUBSCRIBE", "params": streams, "id": _UNSUBSCRIBE_ID}
        self._requests += 1
        return {"method": "SUBSCRIBE", "params": streams, "id": self._requests}

    def _data(self, message: Row, arrival: float) -> Parsed | None:
        # A combined stream wraps each event, and a raw one does not.
        event = message.get("data", message)
        if not isinstance(event, dict):
            return None
        # Spot's book ticker is the one event that does not say what it is.
        kind = event.get("e", "bookTicker" if "u" in event else None)
        if kind not in self._channels:
            return None
        return one(self._quote(event, arrival) if kind == "bookTicker" else self._trade(event, arrival))

    def _control(self, message: Any) -> list[Event] | None:
        match message:
            case {"id": int(answered)} if answered == _UNSUBSCRIBE_ID:
                return []
            case {"result": None}:
                return self._subscription.accept(self._subscription.open)
            case {"error": {"code": code, "msg": text}} | {"code": code, "msg": text}:
                return self._subscription.fail(f"error {code}: {text}")
            case {"e": "serverShutdown"} | {"data": {"e": "serverShutdown"}}:
                return [Disconnect("the server is about to shut down")]
        return None

    def _quote(self, event: Row, arrival: float) -> Tick | Drop:
        get = event.get
        raw = RawTick(
            get("s"), get("T", ABSENT), bid=get("b"), ask=get("a"), bid_size=get("B"), ask_size=get("A")
        )
        return make_tick(raw, self._limits, arrival)

    def _trade(self, event: Row, arrival: float) -> Tick | Drop:
        get = event.get
        symbol, buyer_was_maker = get("s"), get("m")
        if get("X") in _OFF_MARKET:
            if isinstance(symbol, str) and symbol in self.symbols:
                self._skipped[symbol] = self._skipped.get(symbol, 0) + 1
            return off_market(f"a trade of type {event['X']}")
        side = "sell" if buyer_was_maker is True else "buy" if buyer_was_maker is False else None
        raw = RawTick(symbol, get("T"), get("p"), get("t" if event["e"] == "trade" else "a"), get("q"), side)
        tick = make_tick(raw, self._limits, arrival, span=1)
        if self._skipped and isinstance(tick, Tick) and tick.follows is not None:
            return replace(tick, follows=max(tick.follows - self._skipped.pop(tick.symbol, 0), -1))
        return tick
