"""From the exchanges' stand-ins to the estimates of a daemon."""

import contextlib

import pytest

from tests.connectors.venue_servers import ALPACA_KEY, SERVERS, CoinbaseServer, OkxServer
from tests.daemons import until
from tests.peers import expected_messages, walk

MS = 1_700_000_000_000


async def test_a_daemon_process_filters_all_six_exchanges_as_the_library_does(daemon_process):
    async with contextlib.AsyncExitStack() as stack:
        venues = {
            server.name.upper(): await stack.enter_async_context(server([server.name.upper()]))
            for server in SERVERS
        }
        daemon = await daemon_process(
            *(word for symbol, venue in venues.items() for word in ("--source", venue.spec(symbol, "NOPE")))
        )
        ticks = walk(240, list(venues), ids=True)
        for tick in ticks:
            ms = round(1000 * tick["time"])
            tick |= {"time": ms / 1000, "size": 1.0, "side": None if tick["symbol"] == "ALPACA" else "buy"}
            await venues[tick["symbol"]].trade(tick["symbol"], tick["id"], ms, tick["price"])
        scrape = await daemon.reaches("ticks_filtered_total", len(ticks))
        assert await daemon.stop() == 0

    def place(message):
        return message["symbol"], message["seq"]

    assert sorted(daemon.output, key=place) == sorted(expected_messages(ticks), key=place)
    assert (scrape("ticks_dropped_total"), scrape("ticks_missed_total")) == (0, 0)
    assert scrape("source_refused_symbols") == len(SERVERS) - 1  # Binance refuses nothing.
    assert "NOPE" in daemon.log
    assert not any(secret in daemon.log + scrape.text for secret in ALPACA_KEY.values())


@pytest.mark.parametrize("server", [CoinbaseServer, OkxServer])
async def test_a_resent_trade_is_a_duplicate_and_lost_ones_are_a_gap(server, start_daemon, hurry):
    hurry(server.name)
    async with server(["AAA"]) as venue:
        daemon = await start_daemon(venue.spec("AAA"))
        for number in range(1, 11):
            await venue.trade("AAA", number, MS + number, 100.0)
        await daemon.reaches("ticks_filtered_total", 10)
        venue.cut()
        await daemon.reaches("ticks_dropped_total", 1, reason="duplicate")
        await venue.trade("AAA", 31, MS + 31, 100.5)
        scrape = await daemon.reaches("ticks_filtered_total", 11)
    assert (scrape("ticks_missed_total"), scrape("ticks_dropped_total")) == (20, 1)


async def test_a_stall_shows_in_readiness_and_metrics_until_ticks_flow(start_daemon, hurry):
    hurry("okx")
    async with OkxServer(["AAA"]) as venue:
        daemon = await start_daemon({"url": venue.spec("AAA"), "stall_timeout": 0.5}, ready=False)
        await until(lambda: len(venue.attempts) >= 2)
        assert (await daemon.scrape())("source_stalls_total") >= 1
        assert (await daemon.get("/readyz")).code == 503

        async def ready_after_a_trade():
            await venue.trade("AAA", 1, MS, 100.0)
            return (await daemon.get("/readyz")).code == 200

        await until(ready_after_a_trade)
