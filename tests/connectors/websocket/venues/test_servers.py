"""Each dialect, through the websocket source, against a server that enforces the venue's rules."""

import asyncio
import logging

import pytest

from connectors.websocket.specs import websocket_source
from tests.connectors.listening import listening
from tests.connectors.venue_servers import (
    ALPACA_KEY,
    SERVERS,
    AlpacaServer,
    BinanceServer,
    BybitServer,
    CoinbaseServer,
    KrakenServer,
    OkxServer,
)
from tests.daemons import until

MS = 1_700_000_000_250
MANY = [f"COIN{number}" for number in range(30)]


def connect(venue, *symbols, channel="trades", **options):
    return listening(websocket_source(venue.spec(*symbols, channel=channel), **options))


@pytest.mark.parametrize("server", SERVERS)
async def test_trades_flow_and_flow_again_after_a_cut(server, hurry):
    hurry(server.name)
    async with server(["AAA", "BBB"]) as venue, connect(venue, "AAA", "bbb") as heard:
        await until(lambda: heard.connected)
        await venue.trade("AAA", 10, MS, 101.5)
        await until(lambda: heard.ticks)
        venue.cut()
        await until(lambda: heard.connections == 2)
        await venue.trade("BBB", 31, MS + 500, 0.25)
        await until(lambda: heard.ticks[-1].symbol == "BBB")
    first, *resent, last = heard.ticks
    assert (first.symbol, first.time, first.price) == ("AAA", 1_700_000_000.25, 101.5)
    assert (last.time, last.price) == (1_700_000_000.75, 0.25)
    assert resent == ([first] if server in (CoinbaseServer, OkxServer) else [])
    assert None is not first.id != last.id
    assert last.follows == (None if server in (BybitServer, AlpacaServer) else 30)
    assert not heard.drops


@pytest.mark.parametrize("server", SERVERS)
async def test_quotes_give_the_mid_and_an_empty_side_is_dropped(server):
    async with server(["AAA"]) as venue, connect(venue, "AAA", channel="quotes") as heard:
        await until(lambda: heard.connected)
        await venue.trade("AAA", 1, MS, 500.0)
        await venue.quote("AAA", MS, 0, 101.0)
        await venue.quote("AAA", MS, 100.0, 101.0)
        await until(lambda: heard.ticks)
    [tick] = heard.ticks
    assert (tick.symbol, tick.price, tick.follows) == ("AAA", 100.5, None)
    assert (tick.time == 1_700_000_000.25) == (server is not BinanceServer)  # Its quotes have no time.
    assert heard.reasons == {"bad_price": 1}


class ForgivingBybitServer(BybitServer):
    keeps_good_topics = True


@pytest.mark.parametrize("server", [*SERVERS[1:], ForgivingBybitServer])
async def test_bad_symbols_are_named_and_the_good_ones_flow(server):
    asked = ["COIN", *MANY[:14], "COIN2-X", *MANY[14:]]
    async with server(MANY) as venue, connect(venue, *asked) as heard:
        await until(lambda: heard.connected)
        for symbol in MANY:
            await venue.trade(symbol, 1, MS, 2.0)
        await until(lambda: {tick.symbol for tick in heard.ticks} == set(MANY))
    assert set(heard.refused) == {"COIN", "COIN2-X"}
    assert not heard.outages


async def test_a_source_with_no_good_symbol_is_never_ready_and_keeps_trying():
    async with CoinbaseServer([]) as venue, connect(venue, "NOPE-USD") as heard:
        await until(lambda: len(heard.outages) >= 2)
    assert heard.connections == 0
    assert heard.outages[0] == "every symbol was refused"
    assert "not a valid product" in heard.refused["NOPE-USD"]


async def test_binance_takes_1024_streams_within_its_message_rate():
    symbols = [f"COIN{number}USDT" for number in range(1023)] + ["币安人生USDT"]
    async with BinanceServer(symbols) as venue, connect(venue, *symbols) as heard:
        await until(lambda: heard.connected)
        assert venue.subscribed() == set(symbols)
        [socket] = venue.topics
        await asyncio.wait_for(await socket.ping(b"echo this"), 30)


@pytest.mark.parametrize(
    ("server", "warning"),
    [
        (BinanceServer, {"stream": "!serverShutdown", "data": {"e": "serverShutdown", "E": MS}}),
        (OkxServer, {"event": "notice", "code": "64008", "msg": "The connection will soon be closed."}),
        (CoinbaseServer, {"type": "error", "message": "ErrSlowConsume"}),
        (AlpacaServer, [{"T": "error", "code": 407, "msg": "slow client"}]),
    ],
)
async def test_a_warning_of_disconnection_brings_a_new_connection(server, warning, hurry):
    hurry(server.name)
    async with server(["AAA"]) as venue, connect(venue, "AAA") as heard:
        await until(lambda: heard.connected)
        await venue.tell_all(warning)
        await until(lambda: heard.connections == 2)
    assert len(heard.outages) == 1
    assert not heard.refused


async def test_connections_keep_the_venues_distance(hurry):
    hurry("kraken", between_connections=0.6)
    async with KrakenServer(["AAA"]) as venue, connect(venue, "AAA") as heard:
        await until(lambda: heard.connected)
        venue.cut()
        await until(lambda: heard.connections == 2)
    assert venue.attempts[1] - venue.attempts[0] >= 0.6


@pytest.mark.parametrize(
    ("server", "ping"),
    [(KrakenServer, '{"method":"ping"}'), (BybitServer, '{"op":"ping"}'), (OkxServer, "ping")],
)
async def test_keepalives_are_sent_and_their_answers_do_not_hide_a_stall(server, ping, hurry):
    hurry(server.name, between_keepalives=0.25)
    async with server(["AAA"], idle_limit=20) as venue, connect(venue, "AAA", stall_timeout=0.75) as heard:
        await until(lambda: heard.stalls and venue.requests.count(ping) >= 2)
    assert not heard.drops


@pytest.mark.parametrize("server", [CoinbaseServer, KrakenServer])
async def test_heartbeats_keep_a_quiet_market_connected(server):
    async with server(["AAA"]) as venue, connect(venue, "AAA", stall_timeout=0.5) as heard:
        await until(lambda: heard.connected)
        for _ in range(20):
            await venue.heartbeat("AAA")
            await asyncio.sleep(0.05)
    assert (heard.outages, heard.drops, heard.ticks) == ([], [], [])


async def test_coinbase_heartbeats_reveal_trades_that_never_came():
    async with CoinbaseServer(["AAA"]) as venue, connect(venue, "AAA") as heard:
        await until(lambda: heard.connected)
        await venue.trade("AAA", 10, MS, 1.0)
        venue.trade_message("AAA", 31, MS + 900, 2.0)  # Made, and lost on the way.
        for _ in range(10):
            await venue.heartbeat("AAA")
        await until(lambda: len(heard.ticks) == 2)
    assert heard.outages == ["heartbeats tell of AAA trades that never came"]
    assert heard.ticks[1].follows - heard.ticks[0].id == 20


async def test_alpaca_names_the_symbols_beyond_the_plans_limit():
    asked = [*MANY, "AAPL", "BRK.B"]
    async with AlpacaServer(asked) as venue, connect(venue, *asked) as heard:
        await until(lambda: heard.connected)
        assert venue.subscribed() == set(MANY)
    assert heard.refused == dict.fromkeys(["AAPL", "BRK.B"], "error 405: symbol limit exceeded")


async def test_alpaca_waits_for_a_dead_connection_to_free_the_slot(hurry):
    hurry("alpaca")
    async with AlpacaServer(["AAPL"]) as venue:
        venue.slot_taken = True
        async with connect(venue, "AAPL") as heard:
            await until(lambda: heard.outages)
            venue.slot_taken = False
            await until(lambda: heard.connected)
    assert "connection limit" in heard.outages[0]


async def test_a_wrong_alpaca_key_is_explained_and_never_shown(monkeypatch, caplog):
    monkeypatch.setenv("APCA_API_SECRET_KEY", "mistypedSecret")
    caplog.set_level(logging.DEBUG)
    async with AlpacaServer(["AAPL"]) as venue, connect(venue, "AAPL") as heard:
        await until(lambda: heard.outages)
    assert "check APCA_API_KEY_ID and APCA_API_SECRET_KEY" in heard.outages[0]
    ours = [record.getMessage() for record in caplog.records if record.name != "websockets.server"]
    for secret in ("mistypedSecret", ALPACA_KEY["APCA_API_KEY_ID"]):
        assert secret not in str([heard.outages, ours])


async def test_kraken_maintenance_is_logged(caplog):
    async with KrakenServer(["BTC/USD"]) as venue, connect(venue, "BTC/USD") as heard:
        await until(lambda: heard.connected)
        await venue.tell_all({"channel": "status", "type": "update", "data": [{"system": "maintenance"}]})
        await until(lambda: "kraken:BTC/USD: the exchange's state is maintenance" in caplog.text)
