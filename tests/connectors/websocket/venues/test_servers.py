"""Each dialect, through the websocket source, against a server that enforces the venue's rules."""

import asyncio
import logging

import pytest

from tests.connectors.listening import listening, sending, serving, source_of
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
    return listening(source_of(venue.spec(*symbols, channel=channel), **options))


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
async def test_quotes_give_both_sides_and_their_sizes(server):
    async with server(["AAA"]) as venue, connect(venue, "AAA", channel="quotes") as heard:
        await until(lambda: heard.connected)
        await venue.trade("AAA", 1, MS, 500.0)
        for bid, ask in (0, 101.0), (100.0, 199999.99), (100.0, 101.0):
            await venue.quote("AAA", MS, bid, ask)
        await until(lambda: len(heard.ticks) == 3)
    quotes = [(tick.price, tick.bid, tick.bid_size, tick.ask, tick.ask_size) for tick in heard.ticks]
    assert quotes == [(None, 0, 3, 101, 4), (None, 100, 3, 199999.99, 4), (None, 100, 3, 101, 4)]
    assert heard.ticks[0].undated == (heard.ticks[0].time != MS / 1000) == (server is BinanceServer)
    assert heard.drops == []


@pytest.mark.parametrize("server", SERVERS)
async def test_one_connection_takes_trades_and_quotes(server):
    async with server(["AAA"]) as venue, connect(venue, "AAA", "NOPE", channel="trades,quotes") as heard:
        await until(lambda: heard.connected)
        await venue.trade("AAA", MS, MS, 101.0, size=0.5, side="buy")
        await venue.quote("AAA", MS, 100.0, 101.0)
        await venue.trade("AAA", MS + 1, MS, 100.0, size=2.0, side="sell")
        await until(lambda: len(heard.ticks) == 3)
    bought, quote, sold = heard.ticks
    assert (bought.size, sold.size, quote.bid) == (0.5, 2.0, 100.0)
    assert (bought.side, sold.side) == ((None, None) if server is AlpacaServer else ("buy", "sell"))
    assert quote.id not in (bought.id, sold.id)
    assert (len(venue.attempts), heard.drops) == (1, [])


@pytest.mark.parametrize("server", SERVERS)
async def test_symbols_change_on_the_live_connection(server):
    async with server(["AAA", "BBB", "CCC"]) as venue:
        source, changed = (source_of(venue.spec("AAA", other)) for other in ("BBB", "CCC"))
        async with listening(source) as heard:
            await until(lambda: heard.connected)
            source.change_symbols(changed.symbols)
            sent = 0
            while venue.subscribed() != {"AAA", "CCC"}:
                sent += 1
                await venue.trade("AAA", sent, MS, 1.0)
                await venue.trade("BBB", sent, MS, 2.0)
                await asyncio.sleep(0.01)
            await venue.trade("CCC", 1, MS, 3.0)
            await until(lambda: 3.0 in heard.prices)
    assert heard.prices == [1.0] * sent + [3.0]
    assert (len(venue.attempts), heard.connections, heard.drops, heard.refused) == (1, 1, [], {})


@pytest.mark.parametrize(
    ("server", "skipped", "kept"),
    [
        (BinanceServer, [{"X": "INSURANCE_FUND"}, {"X": "ADL"}, {"X": "NA", "p": "0"}], {"X": "RPI"}),
        (BybitServer, [{"BT": True}], {"RPI": True}),
        (AlpacaServer, [{"c": ["@", condition]} for condition in "CNR47VHPZUWMQ"], {"c": ["@", "I", "T"]}),
    ],
)
async def test_prints_that_are_not_the_market_are_counted_and_leave_no_gap(server, skipped, kept):
    async with server(["AAA"]) as venue, connect(venue, "AAA") as heard:
        await until(lambda: heard.connected)
        for number, marks in enumerate([kept, *skipped, kept, kept], start=1):
            message = venue.trade_message("AAA", number, MS, float(number))
            row = message[0] if server is AlpacaServer else message["data"]
            (row[0] if server is BybitServer else row).update(marks)
            await venue.tell_all(message)
        await until(lambda: number in heard.prices)
    assert heard.prices == [1, number - 1, number]
    assert heard.reasons == {"off_market": len(skipped)}
    if server is BinanceServer:
        assert [tick.follows for tick in heard.ticks] == [0, 1, number - 1]


async def test_a_symbol_for_which_binance_closes_the_connection_is_found(hurry, caplog):
    hurry("binance", between_requests=0.0)
    good = ["AAA", "BBB", "CCC"]
    async with BinanceServer(good) as venue, connect(venue, "AAA", "BBB", "B.AD", "CCC") as heard:
        await until(lambda: heard.connected and venue.subscribed() == set(good))
        assert list(heard.refused) == ["B.AD"]
        assert "invalid stream" in caplog.text


async def test_binance_explains_http_451():
    refusing = serving(sending(), process_request=lambda connection, _: connection.respond(451, ""))
    async with refusing as url, listening(source_of(f"binance:AAA?url={url}")) as heard:
        await until(lambda: heard.outages)
    assert "stream.binance.us" in heard.outages[0]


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
    symbols = [f"1000COIN{number}USDT" for number in range(1023)] + ["币安人生USDT"]
    async with BinanceServer(symbols) as venue, connect(venue, *symbols, channel="quotes") as heard:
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
        await until(lambda: "kraken: the exchange's state is maintenance" in caplog.text)
