"""Trades and quotes from any exchange that ccxt streams, as in `ccxt:bitget:BTC/USDT,ETH/USDT`.

ccxt speaks the exchange's protocol. This adds what it lacks: backoff after a cut, a watchdog for a reader
that a malformed frame has ended, and symbols that fail alone. It uses three things that ccxt's manual does
not promise: the hook `on_connected`, and the caches `trades` and `bidsasks`. A test fails if one changes.
"""

import asyncio
import difflib
import logging
import re
import time
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any, NoReturn

from msgspec import Struct

from connectors import SetupError
from connectors.backoff import Backoff
from connectors.drops import Drop, Reason
from connectors.masking import Mask
from connectors.messages.limits import MessageLimits
from connectors.messages.values import ABSENT, RawTick, gather, make_tick
from connectors.settings import Text, Timeout, Url
from connectors.source import Receiver, Source
from connectors.specs import parse_spec
from connectors.watchdog import STALL_WITHOUT_HEARTBEATS, StallError, Watchdog

log = logging.getLogger(__name__)

SCHEME = "ccxt"
# For each channel, the abilities of an exchange that can serve it.
_SERVED_BY = {"trades": ("watchTrades",), "quotes": ("watchBidsAsks", "watchOrderBook")}
# ccxt keeps so many of a symbol's trades that we have yet to read. Its default is less than some messages.
_TRADES_KEPT = 10_000
_OVERFLOW = Drop(Reason.TOO_LARGE, f"over {_TRADES_KEPT} trades came at once, and ccxt kept only the last")
_TRADE_PARTS = itemgetter("price", "id", "amount", "side")
_RETRY_SECONDS = 1.0


class CcxtSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    url: Url
    name: Text | None = None
    stall_timeout: Timeout | None = None


class _LostError(Exception):
    """The connection is of no more use."""


def exchange_of(url: str) -> str:
    return url.split(":")[1].partition("?")[0].lower()


class CcxtSource(Source):
    """One task watches each symbol on each channel. The failure of any ends the connection."""

    def __init__(
        self, name: str, settings: CcxtSettings, limits: MessageLimits, secrets: Iterable[str] = ()
    ) -> None:
        exchange, listed = exchange_of(settings.url), "".join(settings.url.split(":", 2)[2:])
        self._ccxt = _import_ccxt()
        if exchange not in self._ccxt.exchanges:
            advice = _nearest(exchange, self._ccxt.exchanges) or ": write it like ccxt:bitget:BTC/USDT"
            raise SetupError(f"ccxt streams from no exchange named {exchange!r}{advice}")
        spec = parse_spec(f"{SCHEME}:{exchange}", listed, _SERVED_BY, "BTC/USDT,ETH/USDT")
        if spec.url:
            raise SetupError("ccxt knows each exchange's addresses: remove url=")
        # One object serves every connection, so that ccxt remembers the markets and any Retry-After.
        self._exchange = getattr(self._ccxt, exchange)({"options": {"tradesLimit": _TRADES_KEPT}})
        for channel in spec.channels:
            if not any(map(self._exchange.has.get, _SERVED_BY[channel])):
                raise SetupError(f"ccxt cannot stream {channel} from {exchange}")
        self.name = name
        self._symbols, self._channels = spec.symbols, spec.channels
        self._limits = limits
        timeout = STALL_WITHOUT_HEARTBEATS if settings.stall_timeout is None else settings.stall_timeout
        self._watchdog = Watchdog(name, Mask(secrets), timeout)
        self._symbols_changed = asyncio.Event()
        self._refused: dict[str, str] = {}
        self._own_hook, self._exchange.on_connected = self._exchange.on_connected, self._on_connected

    @property
    def symbols(self) -> Sequence[str]:
        return self._symbols

    def change_symbols(self, symbols: Sequence[str]) -> None:
        self._symbols = list(symbols)
        self._symbols_changed.set()

    async def run(self, receiver: Receiver) -> None:
        backoff = Backoff(shortest=_RETRY_SECONDS)
        with self._watchdog.reporting_to(receiver):
            while True:
                began = time.monotonic()
                async with self._exchange:
                    try:
                        await self._serve(receiver)
                    except* (_LostError, StallError) as failures:
                        cause = failures.exceptions[0]
                        self._watchdog.on_lost(str(cause), stalled=isinstance(cause, StallError))
                await asyncio.sleep(backoff.delay(lasted=time.monotonic() - began))

    def _on_connected(self, *arguments: Any) -> None:
        self._own_hook(*arguments)
        self._watchdog.on_subscribed()

    async def _serve(self, receiver: Receiver) -> NoReturn:
        """A symbol that a reload removes is still watched, and ignored, until the connection ends."""
        watched: set[str] = set()
        self._refused.clear()
        # The first listing may take longer than the feed may be silent.
        markets = await self._markets_with(self._symbols)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._watchdog.watch())
            while True:
                for symbol in [symbol for symbol in self._symbols if symbol not in watched]:
                    watched.add(symbol)
                    if symbol not in markets:
                        advice = _nearest(symbol, markets) or ": ccxt spells them like BTC/USDT"
                        self._refuse(receiver, symbol, f"{self._exchange.id} has no such market{advice}")
                        continue
                    for channel in self._channels:
                        tasks.create_task(self._watch(receiver, symbol, channel))
                await self._symbols_changed.wait()
                self._symbols_changed.clear()
                # The receiver forgets the refusals when the symbols change.
                for symbol in self._refused.keys() & self._symbols:
                    receiver.on_refused(symbol, self._refused[symbol])
                markets = await self._markets_with(set(self._symbols) - watched)

    async def _markets_with(self, symbols: Iterable[str]) -> Any:
        """The exchange's markets, asked for again if one of these may have been listed since."""
        known = self._exchange.markets or {}
        try:
            return await self._exchange.load_markets(reload=not known.keys() >= set(symbols))
        except Exception as error:
            raise _LostError(f"cannot list the markets: {_explain(error)}") from None

    async def _watch(self, receiver: Receiver, symbol: str, channel: str) -> None:
        read = self._read_trades if channel == "trades" else self._read_quote
        last = None
        while symbol not in self._refused:
            try:
                raws = await read(symbol)
            except Exception as error:
                if not self._blame(receiver, error):
                    await asyncio.sleep(_RETRY_SECONDS)
                continue
            if not raws or symbol not in self._symbols:
                continue
            self._watchdog.on_life()
            if channel == "quotes":
                # Most changes of a book are below its best level.
                before, last = last, (raws[0].bid, raws[0].ask, raws[0].bid_size, raws[0].ask_size)
                if last == before:
                    continue
            self._deliver(receiver, raws)

    def _deliver(self, receiver: Receiver, raws: Sequence[RawTick]) -> None:
        arrival = time.time()
        ticks, drops = gather(make_tick(raw, self._limits, arrival) for raw in raws)
        if ticks:
            self._watchdog.awaits_first_tick = False
            receiver.on_ticks(ticks, arrival)
        for drop in [*drops, _OVERFLOW] if len(raws) >= _TRADES_KEPT else drops:
            receiver.on_drop(drop)

    async def _read_trades(self, symbol: str) -> list[RawTick]:
        trades = await self._exchange.watch_trades(symbol)
        raws = [RawTick(symbol, trade["timestamp"] or ABSENT, *_TRADE_PARTS(trade)) for trade in trades]
        # ccxt would keep its last trades for ever, and copy them all at each message.
        self._exchange.trades.get(symbol, []).clear()
        return raws

    async def _read_quote(self, symbol: str) -> list[RawTick]:
        if self._exchange.has.get("watchBidsAsks"):
            first = await self._exchange.watch_bids_asks([symbol])
            # Of quotes that come together, ccxt returns the first and caches the last.
            if not (quote := self._exchange.bidsasks.get(symbol) or first.get(symbol)):
                return []
            bid, ask = (quote["bid"], quote["bidVolume"]), (quote["ask"], quote["askVolume"])
        else:
            quote = await self._exchange.watch_order_book(symbol)
            bid, ask = (levels[0] if levels else (None, 0.0) for levels in (quote["bids"], quote["asks"]))
        stamp = quote["timestamp"] or ABSENT
        return [RawTick(symbol, stamp, bid=bid[0], ask=ask[0], bid_size=bid[1], ask_size=ask[1])]

    def _blame(self, receiver: Receiver, error: Exception) -> bool:
        """Refuse the symbols that an error names, if any. ccxt may raise it in every symbol's watcher."""
        ccxt, why = self._ccxt, _explain(error)
        hopeless = ccxt.AuthenticationError, ccxt.NotSupported, ccxt.ArgumentsRequired
        if isinstance(error, hopeless) or not isinstance(error, ccxt.ExchangeError):
            raise _LostError(why) from None
        words, markets = set(re.findall(r"[\w/-]+", why.upper())), self._exchange.markets
        named = [each for each in self._symbols if each in markets and markets[each]["id"].upper() in words]
        if not named:
            log.warning("%s: %s", self.name, self._watchdog.mask(why))
        for symbol in named:
            self._refuse(receiver, symbol, why)
        return bool(named)

    def _refuse(self, receiver: Receiver, symbol: str, why: str) -> None:
        if symbol not in self._refused:
            self._refused[symbol] = self._watchdog.mask(why)
            receiver.on_refused(symbol, self._refused[symbol])
        if self._refused.keys() >= set(self._symbols):
            raise _LostError(f"every symbol was refused, such as {symbol}: {why}")


def _import_ccxt() -> Any:
    try:
        import ccxt.pro
    except ImportError as error:
        raise SetupError(f"a ccxt: source needs `pip install 'streamfilter[ccxt]'` ({error})") from None
    return ccxt.pro


def _nearest(name: str, known: Iterable[str]) -> str:
    return "".join(f": did you mean {near}?" for near in difflib.get_close_matches(name, list(known), n=1))


def _explain(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
