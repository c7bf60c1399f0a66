"""One price from three exchanges."""

import random
from collections import Counter
from contextlib import AsyncExitStack

import pytest

from streamfilter import Filter
from tests.connectors.venue_servers import BinanceServer, CoinbaseServer, KrakenServer
from tests.daemons import filtered_file, printed, until
from tests.peers import Feed, viewer

MS = 1_700_000_000_000
SPELLINGS = {BinanceServer: "BTCUSDT", CoinbaseServer: "BTC-USD", KrakenServer: "BTC/USD"}


async def test_three_exchanges_feed_one_symbol_through_a_cut_a_corruption_and_a_restart(
    start_daemon, tmp_path, capfd
):
    state = {"directory": tmp_path / "state", "record": tmp_path / "record.jsonl"}
    rng, totals = random.Random(0), Counter()
    truth = [60_000.0]
    while len(truth) < 500:
        truth.append(truth[-1] + rng.gauss(0, 1))
    async with AsyncExitStack() as stack:
        venues = {await stack.enter_async_context(kind([name])): name for kind, name in SPELLINGS.items()}
        binance, coinbase, kraken = venues
        sources = [
            {"url": venue.spec(name, channel="trades,quotes"), "rename": {name: "BTC"}}
            for venue, name in venues.items()
        ]

        async def trade(turns, among=venues, kraken_error=0.0):
            """Every exchange numbers its trades by the turn, so their ids overlap."""
            for turn in turns:
                for venue in among:
                    price = round(truth[turn] + rng.gauss(0, 1) + kraken_error * (venue is kraken), 2)
                    await venue.trade(venues[venue], turn + 1, MS + 100 * turn, price, 0.5, "sell")
                await kraken.quote("BTC/USD", MS + 100 * turn, price - 1, price + 1)
                totals["sent"] += len(among) + 1
                await until(lambda: totals["filtered"] + daemon.daemon.metrics.filtered == totals["sent"])

        async def stop():
            scrape = await daemon.scrape()
            await daemon.stop()
            totals["filtered"] += scrape("ticks_filtered_total")
            totals["missed"] += scrape("ticks_missed_total", source="coinbase")
            totals["all missed"] += scrape("ticks_missed_total")
            assert scrape("ticks_dropped_total") == scrape("ticks_dropped_total", reason="duplicate")

        daemon = await start_daemon(sources, state=state)
        await trade(range(200))
        coinbase.cut()
        await trade(range(200, 230), among=[binance, kraken])
        await until(lambda: len(coinbase.attempts) == 2)
        await daemon.ready()
        await trade(range(230, 300))
        await trade(range(300, 400), kraken_error=300.0)
        await stop()
        daemon = await start_daemon(sources, state=state)
        await trade(range(400, 450), kraken_error=300.0)
        await trade(range(450, 500))
        await stop()

    messages = printed(capfd)
    assert [(m["symbol"], m["seq"]) for m in messages] == [("BTC", n + 1) for n in range(totals["sent"])]
    assert totals["missed"] == totals["all missed"] == 30
    assert await filtered_file(state["record"]) == messages
    errors = [abs(m["price"] - truth[round(10 * m["time"] - MS / 100)]) for m in messages[400:]]
    assert max(errors) < 30


async def test_sources_of_one_symbol_are_its_venues_and_a_prefix_parts_them(start_daemon):
    async with Feed() as one, Feed() as two, Feed() as three:
        sources = [{"url": one.url, "name": "one"}, two.url, {"url": three.url, "prefix": "X:"}]
        daemon, tracker = await start_daemon(sources), Filter()
        async with viewer(daemon) as take:
            for second, (feed, venue) in enumerate([(one, None), (two, "own"), (one, None)]):
                tick = {"time": 1.7e9 + second, "price": 5.0 + second / 100, "size": 2.0, "side": "buy"}
                await feed.send(tick | {"symbol": "A", "id": 1, "venue": venue})
                assert (await take(1))[0]["price"] == tracker.update(**tick, venue=venue or "one").price
            await three.send(tick | {"symbol": "A"})
            assert [(m["symbol"], m["seq"]) for m in await take(1)] == [("X:A", 1)]
        assert (await daemon.scrape())("venue_weight", symbol="A", venue="own") >= 0


@pytest.mark.parametrize("rename", [{"BTCUSDT": "BTC", "BTCUSDC": "BTC"}, {"BTCUSDT": "BTCUSDC"}])
async def test_two_pairs_renamed_to_one_symbol_are_two_venues_with_their_own_ids(rename, start_daemon):
    async with BinanceServer(["BTCUSDT", "BTCUSDC"]) as venue:
        daemon = await start_daemon({"url": venue.spec("BTCUSDT", "BTCUSDC"), "rename": rename})
        for turn in range(20):
            for pair, first_id in ("BTCUSDT", 4_000_000_000), ("BTCUSDC", 90_000_000):
                await venue.trade(pair, first_id + turn, MS + 1000 * turn, 60_000.0 + turn)
        scrape = await daemon.reaches("ticks_received_total", 40)
    assert (scrape("ticks_filtered_total"), scrape("ticks_missed_total")) == (40, 0)
    assert len(scrape.values("venue_weight", symbol=rename["BTCUSDT"])) == 2
