"""Stand-ins for the exchanges, on loopback. Each fails the test of a client that breaks its venue's rules.

    async with BinanceServer(["BTCUSDT"]) as venue:
        ...  # run a source, or a daemon, on venue.spec("BTCUSDT")
        await venue.trade("BTCUSDT", 7, 1_700_000_000_250, 63219.4)

They share no code with the dialects. Times are in milliseconds.
"""

import asyncio
import contextlib
import json
import time
from datetime import UTC, datetime, timedelta

from websockets.exceptions import ConnectionClosed

from tests.connectors.listening import serving

ALPACA_KEY = {"APCA_API_KEY_ID": "PKTESTKEYID", "APCA_API_SECRET_KEY": "s3cretOfTheTestAccount"}
CLOSE = object()
"""As an answer, this closes the connection."""


def rfc3339(ms):
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=ms)).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


class BrokenRule(Exception):
    pass


def require(condition, rule):
    if not condition:
        raise BrokenRule(rule)


class VenueServer:
    """`idle_limit` is how long a client may say nothing. `topics` holds (channel, symbol) for each client."""

    messages_per_second = None
    longest_request = None
    greeting = None

    def __init__(self, listed, idle_limit=None):
        self.listed = list(listed)
        self.idle_limit = idle_limit
        self.broken_rules = []
        self.requests = []
        self.attempts = []
        self.topics = {}
        self._stack = contextlib.AsyncExitStack()

    async def __aenter__(self):
        self.url = await self._stack.enter_async_context(serving(self._serve))
        return self

    async def __aexit__(self, *exception):
        await self._stack.aclose()
        assert not self.broken_rules

    def spec(self, *symbols, channel="trades"):
        return f"{self.name}:{','.join(symbols)}?channel={channel}&url={self.url}"

    def subscribed(self):
        return {symbol for topics in self.topics.values() for _, symbol in topics}

    async def trade(self, symbol, trade_id, ms, price, size=1.0, side="buy"):
        """`side` is the taker's."""
        await self._publish(self.trades, symbol, self.trade_message(symbol, trade_id, ms, price, size, side))

    async def quote(self, symbol, ms, bid, ask):
        """The bid's size is 3, and the ask's 4."""
        await self._publish(self.quotes, symbol, self.quote_message(symbol, ms, bid, ask))

    async def tell_all(self, message):
        for socket in list(self.topics):
            await self.say(socket, message)

    def cut(self):
        for socket in self.topics:
            socket.transport.abort()
        self.topics.clear()

    async def say(self, socket, message):
        await socket.send(message if isinstance(message, str) else json.dumps(message))

    async def _publish(self, channel, symbol, message):
        for socket, topics in list(self.topics.items()):
            if (channel, symbol) in topics:
                await self.say(socket, message)

    async def _serve(self, socket):
        self.attempts.append(time.monotonic())
        topics = self.topics[socket] = set()
        try:
            if self.greeting:
                await self.say(socket, self.greeting)
            await self._listen(socket, topics)
        except BrokenRule as broken:
            self.broken_rules.append(str(broken))
        except TimeoutError:
            self.broken_rules.append("idle for too long")
        except ConnectionClosed:
            pass
        finally:
            self.topics.pop(socket, None)

    async def _listen(self, socket, topics):
        times = []
        while True:
            text = await asyncio.wait_for(socket.recv(), self.idle_limit)
            require(isinstance(text, str), "requests must be text frames")
            self.requests.append(text)
            if self.longest_request and len(text.encode()) > self.longest_request:
                continue
            times = [*(then for then in times if then > time.monotonic() - 1), time.monotonic()]
            require(len(times) <= (self.messages_per_second or len(times)), "too many messages a second")
            for reply in self.answer(text if text == "ping" else json.loads(text), topics):
                if reply is CLOSE:
                    return await socket.close(1008)
                await self.say(socket, reply)


class BinanceServer(VenueServer):
    name, trades, quotes = "binance", "trade", "bookTicker"
    messages_per_second = 5
    longest_request = 4088

    def answer(self, request, topics):
        """A symbol with a dot stands for one that it cannot parse."""
        require(isinstance(request["id"], int), "malformed request")
        if request["method"] == "UNSUBSCRIBE":
            streams = (stream.split("@") for stream in request["params"])
            topics -= {(channel, symbol.upper()) for symbol, channel in streams}
            yield {"result": None, "id": request["id"]}
            return
        require(request["method"] == "SUBSCRIBE", "malformed request")
        if any("." in stream for stream in request["params"]):
            yield from ({"error": {"code": 2, "msg": "Invalid request: invalid stream"}, "id": None}, CLOSE)
        require(len(topics) + len(request["params"]) <= 1024, "over 1,024 streams")
        for stream in request["params"]:
            symbol, channel = stream.split("@")
            # Unknown and upper-case names are acknowledged like the others, and stay silent.
            if symbol == symbol.lower() and symbol.upper() in self.listed:
                topics.add((channel, symbol.upper()))
        yield {"result": None, "id": request["id"]}

    def trade_message(self, symbol, trade_id, ms, price, size=1.0, side="buy"):
        event = {"e": "trade", "E": ms + 3, "s": symbol, "t": trade_id, "p": str(price), "T": ms}
        event |= {"q": str(size), "m": side == "sell"}
        return {"stream": f"{symbol.lower()}@trade", "data": event}

    def quote_message(self, symbol, ms, bid, ask):
        event = {"u": ms, "s": symbol, "b": str(bid), "B": "3", "a": str(ask), "A": "4"}
        return {"stream": f"{symbol.lower()}@bookTicker", "data": event}


class CoinbaseServer(VenueServer):
    name, trades, quotes = "coinbase", "matches", "ticker"
    messages_per_second = 8

    def __init__(self, listed):
        super().__init__(listed)
        self.last_match = {}

    def answer(self, request, topics):
        require(request["type"] in ("subscribe", "unsubscribe"), "malformed request")
        if unknown := [product for product in request["product_ids"] if product not in self.listed]:
            reason = f"{unknown[0]} is not a valid product"
            yield {"type": "error", "message": "Failed to subscribe", "reason": reason}
            return
        asked = {(name, product) for name in request["channels"] for product in request["product_ids"]}
        (topics.update if request["type"] == "subscribe" else topics.difference_update)(asked)
        for product, match in self.last_match.items():
            if ("matches", product) in asked & topics:
                yield {**match, "type": "last_match"}
        channels = [
            {"name": name, "product_ids": [product for channel, product in topics if channel == name]}
            for name in sorted({channel for channel, _ in topics})
        ]
        yield {"type": "subscriptions", "channels": channels}

    async def heartbeat(self, symbol):
        beat = {"type": "heartbeat", "product_id": symbol, "sequence": 90, "time": rfc3339(0)}
        last = self.last_match.get(symbol, {}).get("trade_id", 0)
        await self._publish("heartbeat", symbol, {**beat, "last_trade_id": last})

    def trade_message(self, symbol, trade_id, ms, price, size=1.0, side="buy"):
        match = {"type": "match", "trade_id": trade_id, "sequence": 7 * trade_id, "product_id": symbol}
        match |= {"size": str(size), "side": "sell" if side == "buy" else "buy"}  # It is the maker's.
        self.last_match[symbol] = {**match, "price": str(price), "time": rfc3339(ms)}
        return self.last_match[symbol]

    def quote_message(self, symbol, ms, bid, ask):
        ticker = {"type": "ticker", "product_id": symbol, "trade_id": ms, "time": rfc3339(ms)}
        ticker |= {"best_bid_size": "3", "best_ask_size": "4"}
        return {**ticker, "price": str(ask), "best_bid": str(bid), "best_ask": str(ask)}


class KrakenServer(VenueServer):
    name, trades, quotes = "kraken", "trade", "ticker"

    @property
    def greeting(self):
        return {"channel": "status", "type": "update", "data": [{"system": "online", "api_version": "v2"}]}

    def answer(self, request, topics):
        if request["method"] == "ping":
            yield {"method": "pong"}
            return
        params = request["params"]
        channel = params["channel"]
        require(channel == "ticker" or "event_trigger" not in params, "event_trigger is the ticker's")
        for symbol in params["symbol"]:
            if request["method"] == "unsubscribe":
                topics.discard((channel, symbol))
                yield {"method": "unsubscribe", "success": True, "result": {"symbol": symbol}}
            elif symbol in self.listed and (channel, symbol) not in topics:
                topics.add((channel, symbol))
                yield {
                    "method": "subscribe",
                    "success": True,
                    "result": {"channel": channel, "symbol": symbol},
                }
            else:
                why = (
                    "Already subscribed" if symbol in self.listed else f"Currency pair not supported {symbol}"
                )
                yield {"method": "subscribe", "success": False, "error": why, "symbol": symbol}

    async def heartbeat(self, symbol):
        await self.tell_all({"channel": "heartbeat"})

    def trade_message(self, symbol, trade_id, ms, price, size=1.0, side="buy"):
        row = {"symbol": symbol, "price": price, "trade_id": trade_id, "timestamp": rfc3339(ms)}
        row |= {"qty": size, "side": side}
        return {"channel": "trade", "type": "update", "data": [row]}

    def quote_message(self, symbol, ms, bid, ask):
        row = {"symbol": symbol, "bid": bid, "ask": ask, "last": ask, "timestamp": rfc3339(ms)}
        row |= {"bid_qty": 3, "ask_qty": 4}
        return {"channel": "ticker", "type": "update", "data": [row]}


class BybitServer(VenueServer):
    """One bad topic voids a request, unless `keeps_good_topics`: the venue does not say which it does."""

    name, trades, quotes = "bybit", "publicTrade", "orderbook.1"
    keeps_good_topics = False

    def answer(self, request, topics):
        if request["op"] == "ping":
            yield {"success": True, "ret_msg": "pong", "op": "ping"}
            return
        require(len(request["args"]) <= 10, "over 10 topics in a request")
        asked = [tuple(topic.rsplit(".", 1)) for topic in request["args"]]
        if request["op"] == "unsubscribe":
            topics.difference_update(asked)
            yield {"success": True, "ret_msg": "", "op": "unsubscribe"}
            return
        errors = [f"Invalid symbol :[{'.'.join(topic)}]" for topic in asked if topic[1] not in self.listed]
        errors += [f"error:already subscribed,topic:{'.'.join(topic)}" for topic in asked if topic in topics]
        if self.keeps_good_topics or not errors:
            topics.update(topic for topic in asked if topic[1] in self.listed)
        yield {"success": not errors, "ret_msg": errors[0] if errors else "subscribe", "op": "subscribe"}

    def trade_message(self, symbol, trade_id, ms, price, size=1.0, side="buy"):
        row = {"T": ms, "s": symbol, "p": str(price), "i": f"e8c6-{trade_id}", "seq": 5}
        row |= {"S": side.title(), "v": str(size), "BT": False}
        return {"topic": f"publicTrade.{symbol}", "type": "snapshot", "ts": ms + 2, "data": [row]}

    def quote_message(self, symbol, ms, bid, ask):
        book = {"s": symbol, "b": [[str(bid), "3"]], "a": [[str(ask), "4"]], "u": 1, "seq": 5}
        return {"topic": f"orderbook.1.{symbol}", "type": "snapshot", "ts": ms, "data": book}


class OkxServer(VenueServer):
    name, trades, quotes = "okx", "trades", "bbo-tbt"

    def __init__(self, listed, idle_limit=30):
        super().__init__(listed, idle_limit)
        self.last_trade = {}

    def answer(self, request, topics):
        if request == "ping":
            yield "pong"
            return
        require(request["op"] in ("subscribe", "unsubscribe"), "malformed request")
        require(len(json.dumps(request["args"])) <= 65_536, "over 64 kB of arguments")
        require(sum(text != "ping" for text in self.requests) <= 480, "over 480 requests")
        for arg in request["args"]:
            channel, symbol = arg["channel"], arg["instId"]
            if request["op"] == "unsubscribe":
                topics.discard((channel, symbol))
                yield {"event": "unsubscribe", "arg": arg, "connId": "a4d3"}
                continue
            if symbol not in self.listed:
                why = f"Wrong URL or channel:{channel},instId:{symbol} doesn't exist."
                yield {"event": "error", "code": "60018", "msg": why}
                return
            topics.add((channel, symbol))
            yield {"event": "subscribe", "arg": arg, "connId": "a4d3"}
            if channel == "trades" and symbol in self.last_trade:
                yield self.last_trade[symbol]

    def trade_message(self, symbol, trade_id, ms, price, size=1.0, side="buy"):
        row = {"instId": symbol, "tradeId": str(trade_id), "px": str(price), "ts": str(ms), "count": "1"}
        row |= {"sz": str(size), "side": side}
        self.last_trade[symbol] = {"arg": {"channel": "trades", "instId": symbol}, "data": [row]}
        return self.last_trade[symbol]

    def quote_message(self, symbol, ms, bid, ask):
        row = {"bids": [[str(bid), "3", "0", "1"]], "asks": [[str(ask), "4", "0", "2"]], "ts": str(ms)}
        return {"arg": {"channel": "bbo-tbt", "instId": symbol}, "data": [row]}


class AlpacaServer(VenueServer):
    """It takes ALPACA_KEY, on the free plan. While `slot_taken`, another client has the one connection."""

    name, trades, quotes = "alpaca", "trades", "quotes"
    greeting = '[{"T":"success","msg":"connected"}]'
    slot_taken = False
    _logged_in = None

    def answer(self, request, topics):
        yield [self._log_in(request, topics) if request["action"] == "auth" else self._add(request, topics)]

    def _log_in(self, request, topics):
        require(self._logged_in is not topics, "repeated login")
        if [request["key"], request["secret"]] != list(ALPACA_KEY.values()):
            return {"T": "error", "code": 402, "msg": f"auth failed for {request['key']}:{request['secret']}"}
        if self.slot_taken:
            return {"T": "error", "code": 406, "msg": "connection limit exceeded"}
        self._logged_in = topics
        return {"T": "success", "msg": "authenticated"}

    def _add(self, request, topics):
        require(self._logged_in is topics, "subscribed before the login was accepted")
        asked = {(channel, symbol) for channel in ("trades", "quotes") for symbol in request.get(channel, [])}
        if any(symbol not in self.listed for _, symbol in asked):
            return {"T": "error", "code": 400, "msg": "invalid syntax"}
        if len(topics | asked) > 30:
            return {"T": "error", "code": 405, "msg": "symbol limit exceeded"}
        (topics.update if request["action"] == "subscribe" else topics.difference_update)(asked)
        lists = {name: [symbol for kind, symbol in topics if kind == name] for name in ("trades", "quotes")}
        return {"T": "subscription", **lists}

    def trade_message(self, symbol, trade_id, ms, price, size=1.0, side="buy"):
        return [{"T": "t", "S": symbol, "i": trade_id, "x": "V", "p": price, "s": size, "t": rfc3339(ms)}]

    def quote_message(self, symbol, ms, bid, ask):
        return [{"T": "q", "S": symbol, "bp": bid, "bs": 3, "ap": ask, "as": 4, "t": rfc3339(ms)}]


SERVERS = [BinanceServer, CoinbaseServer, KrakenServer, BybitServer, OkxServer, AlpacaServer]
