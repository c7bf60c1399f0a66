"""The real ccxt, against mocks of two exchanges on loopback."""

import asyncio
import socket
import sys

import pytest

from streamfilter.errors import ConfigError
from tests.connectors.listening import listening, source_of
from tests.daemons import until

ccxt = pytest.importorskip("ccxt.pro", reason="the ccxt extra is not installed")

from aiohttp import web  # noqa: E402

from tests.connectors.ccxt_servers import Bitget, Bitstamp  # noqa: E402

MS = 1_700_000_000_250
both = pytest.mark.parametrize("kind", [Bitget, Bitstamp])


@pytest.fixture(autouse=True)
def nothing_leaves_the_machine(monkeypatch):
    """No name is looked up, and no socket connects, but to loopback."""
    attempts = []

    def guard(owner, name, host_of):
        real = getattr(owner, name)

        def guarded(*arguments, **options):
            if host_of(*arguments) != "127.0.0.1":
                attempts.append(host_of(*arguments))
                raise OSError("a test may only reach loopback")
            return real(*arguments, **options)

        monkeypatch.setattr(owner, name, guarded)

    guard(socket, "getaddrinfo", lambda host, *_: host)
    guard(socket.socket, "connect", lambda _, address: address[0])
    yield
    assert not attempts


@pytest.fixture
def exchange(monkeypatch):
    monkeypatch.setattr("connectors.ccxt._RETRY_SECONDS", 0.05)
    return lambda kind, **options: kind(getattr(ccxt, kind.name), monkeypatch, **options)


@both
async def test_a_daemon_filters_each_trade_once_across_a_cut_and_a_reload(kind, exchange, start_daemon):
    async with exchange(kind) as venue:
        daemon = await start_daemon(venue.spec("AAA"))
        await until(lambda: venue.subscribed)
        await venue.trades("AAA", (1, MS, 100.0), (2, MS, 100.5))
        await daemon.reaches("ticks_filtered_total", 2)
        venue.cut()
        await until(lambda: venue.subscribed)
        await venue.trades("AAA", (1, MS, 100.0), (2, MS, 100.5), (3, MS + 1, 100.25))
        await daemon.reaches("ticks_filtered_total", 3)

        venue.coins.append("NEW")
        await asyncio.sleep(1 if kind is Bitstamp else 0)  # ccxt keeps its list of markets for so long
        assert await daemon.reload(source=[{"url": venue.spec("NEW")}]) is None
        await until(lambda: ("NEW", "trades") in venue.subscribed)
        await venue.trades("AAA", (4, MS + 2, 100.0))
        await venue.trades("NEW", (1, MS + 3, 7.0))
        scrape = await daemon.reaches("symbol_observed", 7, symbol="NEW/USDT")
        await daemon.stop()
    assert (scrape("ticks_filtered_total"), scrape("ticks_dropped_total", reason="duplicate")) == (4, 2)
    assert (scrape("source_reconnects_total", source=kind.name), len(venue.dials), venue.listings) == (
        1,
        2,
        2,
    )


@both
async def test_a_flood_of_trades_arrives_whole_and_in_order(kind, exchange):
    trades = [(number, MS + number // 3, 100.0 + number) for number in range(1700)]
    async with exchange(kind) as venue, listening(source := source_of(venue.spec("AAA"))) as heard:
        await until(lambda: venue.subscribed)
        await venue.trades("AAA", *trades[:1500])
        for trade in trades[1500:]:
            await venue.trades("AAA", trade)
            await asyncio.sleep(0)
        await until(lambda: heard.prices[-1:] == [trades[-1][2]])
    assert [(tick.id, round(1000 * tick.time), tick.price) for tick in heard.ticks] == trades
    assert {(tick.symbol, tick.size, tick.side) for tick in heard.ticks} == {("AAA/USDT", 0.5, "sell")}
    assert not any(map(len, source._exchange.trades.values()))


async def test_of_quotes_that_come_together_the_last_stands(exchange):
    async with exchange(Bitget) as venue:
        async with listening(source_of(venue.spec("AAA", channel="trades,quotes"))) as heard:
            await until(lambda: len(venue.subscribed) == 2)
            for step in range(3):
                await venue.quote("AAA", MS + step, 100 + step, 101 + step)
            await until(lambda: heard.ticks)
            await venue.trades("AAA", (1, MS + 3, 102.5))
            await until(lambda: heard.prices[-1])
        *_, quote, _ = heard.ticks
    assert (quote.time, quote.bid, quote.ask, quote.bid_size, quote.ask_size) == (
        MS / 1000 + 0.002,
        102,
        103,
        3,
        4,
    )


async def test_an_exchange_with_only_a_book_gives_each_change_of_its_top(exchange):
    async with (
        exchange(Bitstamp) as venue,
        listening(source_of(venue.spec("AAA", channel="quotes"))) as heard,
    ):
        await until(lambda: venue.subscribed)
        for ms in range(venue.SNAPSHOT_MS - 7, venue.SNAPSHOT_MS):
            await venue.change_book("AAA", ms)
        await until(lambda: heard.ticks)
        await venue.change_book("AAA", MS, bids=[["90", "2"]])
        await asyncio.sleep(0.05)
        await venue.change_book("AAA", MS + 1, asks=[["101", "0"]])
        await until(lambda: heard.ticks[-1].ask is None)
    quotes = [(tick.bid, tick.bid_size, tick.ask, tick.ask_size) for tick in heard.ticks]
    assert quotes == [(100, 3, 101, 4), (100, 3, None, 0)]


async def test_unknown_and_refused_symbols_are_named_and_the_rest_flow(exchange):
    async with exchange(Bitget, barred=["BBB"]) as venue:
        async with listening(source_of(venue.spec("AAA", "BBB", "AAX"))) as heard:
            await until(lambda: len(heard.refused) == 2)
            await venue.trades("AAA", (1, MS, 100.0))
            await until(lambda: heard.ticks)
        async with listening(source_of(venue.spec("NONE"))) as hopeless:
            await until(lambda: hopeless.outages)
    assert heard.refused["AAX/USDT"] == "bitget has no such market: did you mean AAA/USDT?"
    assert "BBBUSDT doesn't exist" in heard.refused["BBB/USDT"]
    assert (heard.connections, heard.outages) == (1, [])
    assert hopeless.outages[0].startswith("every symbol was refused, such as NONE/USDT")


@both
async def test_a_malformed_frame_is_a_stall_that_a_new_connection_cures(kind, exchange):
    async with exchange(kind) as venue, listening(source_of(venue.spec("AAA"), stall_timeout=0.5)) as heard:
        await until(lambda: venue.subscribed)
        await venue.socket.send_str("{broken}")
        await until(lambda: len(venue.dials) == 2 and venue.subscribed)
        assert (heard.stalls, heard.connected) == (1, False)
        await venue.trades("AAA", (1, MS, 100.0))
        await until(lambda: heard.ticks and heard.connected)


async def test_waits_grow_after_cuts_and_retry_after_is_honoured(exchange):
    async with exchange(Bitget) as venue, listening(source_of(venue.spec("AAA"))) as heard:
        for _ in range(2):
            await until(lambda: venue.subscribed)
            venue.cut()
        venue.answers.append(web.Response(status=429, headers={"Retry-After": "1"}))
        await until(lambda: venue.subscribed)
    waits = [later - earlier for earlier, later in zip(venue.dials, venue.dials[1:], strict=False)]
    assert all(wait >= least for wait, least in zip(waits, [0.05, 0.1, 0.99], strict=True))
    assert "429" in heard.outages[2]


@pytest.mark.parametrize(
    ("spec", "complaint"),
    [
        ("ccxt:bitgett:BTC/USDT", "no exchange named 'bitgett': did you mean bitget"),
        ("ccxt:BTC/USDT", "write it like ccxt:bitget:BTC/USDT"),
        ("ccxt:bitget", "symbol 1 is empty.*like ccxt:bitget:BTC/USDT"),
        ("ccxt:bitget:BTC/USDT?channel=books", "choose from trades, quotes"),
        ("ccxt:bitget:BTC/USDT?url=ws://127.0.0.1:9", "remove url="),
    ],
)
def test_a_mistake_is_named(spec, complaint):
    with pytest.raises(ConfigError, match=complaint):
        source_of(spec)


def test_a_channel_that_ccxt_lacks_is_named(monkeypatch):
    describe = ccxt.bitget.describe
    monkeypatch.setattr(
        ccxt.bitget, "describe", lambda self: describe(self) | {"has": {"watchTrades": False}}
    )
    with pytest.raises(ConfigError, match="cannot stream trades from bitget"):
        source_of("ccxt:bitget:BTC/USDT:USDT")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ccxt.pro", None)
    with pytest.raises(ConfigError, match=r"pip install 'streamfilter\[ccxt\]'"):
        source_of("ccxt:bitget:BTC/USDT")
