"""Two exchanges on loopback, as far as ccxt needs them: the list of markets, and the public websocket."""

import json
import re
import time

from aiohttp import web


class Server:
    """Lists `coins` against USDT, and refuses to stream those in `barred`. Use it in `async with`.

    Meanwhile every address that ccxt has for the exchange is this server's.
    """

    def __init__(self, kind, monkeypatch, coins=("AAA", "BBB"), barred=()):
        self.coins, self.barred = list(coins), barred
        self.dials, self.listings, self.answers = [], 0, []
        self.subscribed = set()
        self.socket = None
        self._kind, self._monkeypatch = kind, monkeypatch

    def spec(self, *coins, channel="trades"):
        return f"ccxt:{self.name}:{','.join(f'{coin}/USDT' for coin in coins)}?channel={channel}"

    def cut(self):
        self.subscribed.clear()
        self._transport.abort()

    async def __aenter__(self):
        application = web.Application()
        application.router.add_get("/{path:.*}", self._handle)
        self._runner = web.AppRunner(application, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        address, describe = f"127.0.0.1:{self._runner.addresses[0][1]}", self._kind.describe

        def on_loopback(exchange):
            description = describe(exchange)
            urls = re.sub(r'\b(http|ws)s?://[^/"]+', rf"\1://{address}", json.dumps(description["urls"]))
            return description | {"urls": json.loads(urls), "rateLimit": 1}

        self._monkeypatch.setattr(self._kind, "describe", on_loopback)
        self._monkeypatch.setattr(self._kind, "timeout_on_exit", 0)
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    async def _handle(self, request):
        if "Upgrade" not in request.headers:
            return web.json_response(self.answer(request.path))
        self.dials.append(time.monotonic())
        if self.answers:
            return self.answers.pop(0)
        self.socket, self._transport = web.WebSocketResponse(), request.transport
        self.subscribed.clear()
        socket = self.socket
        await socket.prepare(request)
        async for message in socket:
            await self.on_request(json.loads(message.data))
        return socket


class Bitget(Server):
    name = "bitget"

    def answer(self, path):
        rows = []
        if path.endswith("/spot/public/symbols"):
            self.listings += 1
            digits = {"pricePrecision": "2", "quantityPrecision": "4", "status": "online"}
            rows = [{"symbol": f"{c}USDT", "baseCoin": c, "quoteCoin": "USDT"} | digits for c in self.coins]
        return {"code": "00000", "msg": "success", "data": rows}

    async def on_request(self, request):
        for arg in request["args"]:
            coin = arg["instId"].removesuffix("USDT")
            if coin in self.barred:
                error = {"code": 30001, "msg": f"instId:{arg['instId']} doesn't exist"}
                await self.socket.send_json({"event": "error", "arg": arg} | error)
            else:
                await self.socket.send_json({"event": "subscribe", "arg": arg})
                self.subscribed.add((coin, "trades" if arg["channel"] == "trade" else "quotes"))

    async def trades(self, coin, *trades):
        """Each is an id, a time in ms and a price. Bitget lists the newest first."""
        rows = [
            {"tradeId": str(number), "ts": str(ms), "price": str(price), "size": "0.5", "side": "sell"}
            for number, ms, price in reversed(trades)
        ]
        await self._push(coin, "trade", rows)

    async def quote(self, coin, ms, bid, ask):
        row = {"bidPr": str(bid), "bidSz": "3", "askPr": str(ask), "askSz": "4"}
        await self._push(coin, "ticker", [{"instId": f"{coin}USDT", "ts": str(ms)} | row])

    async def _push(self, coin, channel, rows):
        arg = {"instType": "SPOT", "channel": channel, "instId": f"{coin}USDT"}
        await self.socket.send_json({"action": "update", "arg": arg, "data": rows})


class Bitstamp(Server):
    """It has no channel for the best quote, only changes to a book whose snapshot comes over HTTP."""

    name = "bitstamp"
    SNAPSHOT_MS = 1_700_000_000_000

    def answer(self, path):
        if "order_book" in path:
            stamp = {"microtimestamp": str(1000 * self.SNAPSHOT_MS)}
            return stamp | {"bids": [["100", "3"], ["90", "1"]], "asks": [["101", "4"]]}
        self.listings += 1
        common = {"counter_currency": "USDT", "market_type": "SPOT", "trading": "Enabled"}
        digits = {"base_decimals": 8, "counter_decimals": 2, "minimum_order_value": "10"}
        common["description"] = "Coin / Tether"
        return [
            {"market_symbol": f"{c.lower()}usdt", "base_currency": c} | common | digits for c in self.coins
        ]

    async def on_request(self, request):
        channel = request["data"]["channel"]
        await self.socket.send_json({"event": "bts:subscription_succeeded", "channel": channel, "data": {}})
        coin = channel.rpartition("_")[2].removesuffix("usdt").upper()
        self.subscribed.add((coin, "trades" if "trades" in channel else "quotes"))

    async def trades(self, coin, *trades):
        for number, ms, price in trades:
            row = {"id": number, "microtimestamp": str(1000 * ms), "price": price, "amount": 0.5, "type": 1}
            await self._push(f"live_trades_{coin.lower()}usdt", "trade", row)

    async def change_book(self, coin, ms, bids=(), asks=()):
        row = {"timestamp": str(ms // 1000), "microtimestamp": str(1000 * ms), "bids": bids, "asks": asks}
        await self._push(f"diff_order_book_{coin.lower()}usdt", "data", row)

    async def _push(self, channel, event, row):
        await self.socket.send_json({"event": event, "channel": channel, "data": row})
