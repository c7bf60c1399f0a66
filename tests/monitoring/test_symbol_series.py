"""Which series a daemon gives, as symbols, sources and sinks come, go and get into trouble."""

import time

import pytest

from streamfilter.monitoring import symbol_series
from streamfilter.monitoring.symbol_series import MOST_IN_TROUBLE
from tests.daemons import command, until
from tests.monitoring.markets import Market, run_ahead
from tests.peers import Feed, walk


def symbols_with(scrape, name):
    return {each.labels["symbol"] for each in scrape.samples if each.name == f"streamfilter_{name}"}


def paced(symbol, ending):
    """A tick a second, up to a time."""
    return [{"symbol": symbol, "time": ending - 19 + step, "price": 100.0 + step % 2} for step in range(20)]


async def send(feed, daemon, ticks):
    wanted = daemon.daemon.metrics.filtered + len(ticks)
    await feed.send(ticks)
    return await daemon.reaches("ticks_filtered_total", wanted)


async def test_past_the_first_symbols_only_so_many_in_trouble_have_series_and_all_are_counted(
    feed, start_daemon
):
    daemon, now = await start_daemon(feed.url, limits={"symbol_gauges": 2}), time.time()
    sound = [{"symbol": f"S{number}", "price": 1.0} for number in range(50)]
    late = [{"symbol": f"L{number}", "time": now - 120, "price": 1.0} for number in range(150)]
    scrape = await send(feed, daemon, sound + late)
    assert symbols_with(scrape, "symbol_price") == {"S0", "S1", *(f"L{n}" for n in range(MOST_IN_TROUBLE))}
    assert (scrape("symbols"), scrape("symbols_in_trouble", trouble="late")) == (200, 150)
    assert scrape("symbol_lag_seconds", symbol="L0") == pytest.approx(120, abs=time.time() - now)
    assert "venue=" not in scrape.text, "a lone venue has no series"

    scrape = await send(feed, daemon, Market("STUCK").until_now())
    assert scrape("symbol_doubtful", symbol="STUCK", reason="stuck") == 1, "the doubtful come first"
    assert len(symbols_with(scrape, "symbol_price")) == 2 + MOST_IN_TROUBLE
    assert scrape("symbols_in_trouble", trouble="doubtful") == 1


async def test_a_symbol_with_an_outvoted_venue_has_series(feed, start_daemon):
    daemon = await start_daemon(feed.url, limits={"symbol_gauges": 0})
    scrape = await send(feed, daemon, Market("FLAKY", "SOUND").until_now())
    assert symbols_with(scrape, "symbol_price") == {"FLAKY"}
    assert scrape("venue_outvoted", venue="<i>flaky</i>") == scrape("venue_outvoted") == 1
    assert scrape("venue_offset", venue="<i>flaky</i>") == pytest.approx(3, abs=0.3)
    assert (scrape("venue_weight"), scrape("symbol_venues")) == (pytest.approx(1), 2)


async def test_one_late_venue_or_a_replayed_file_does_not_make_a_symbol_late(feed, start_daemon, tmp_path):
    (tmp_path / "old.csv").write_text("time,price\n1700000000,100\n1700000001,101\n")
    daemon, now = await start_daemon([feed.url, tmp_path / "old.csv"]), time.time()
    await daemon.reaches("ticks_filtered_total", 2)
    for lag in 0, 120:
        scrape = await send(
            feed, daemon, [{"symbol": "A", "time": now - lag, "price": 1.0, "venue": f"{lag}"}]
        )
    assert scrape("symbol_lag_seconds", symbol="A") >= 120
    assert scrape("symbols_in_trouble") == 0


async def test_silence_goes_by_a_symbols_pace_and_counts_only_while_its_source_goes_on(
    feed, start_daemon, monkeypatch, tmp_path
):
    state = {"directory": tmp_path}
    daemon = await start_daemon(feed.url, state=state)
    slow = [tick | {"time": time.time() - 60 * step} for step, tick in enumerate(paced("SLOW", 0))]
    await send(feed, daemon, paced("BUSY", time.time()) + slow[::-1])
    run_ahead(monkeypatch, symbol_series, seconds=600)
    scrape = await daemon.scrape()
    assert symbols_with(scrape, "symbol_silent_seconds") == {"BUSY"}
    assert scrape("symbol_silent_seconds") == 0

    await daemon.stop()
    daemon = await start_daemon(feed.url, state=state)
    daemon.daemon.metrics.sources[0].arrival = time.time() + 500
    assert 500 <= (await daemon.scrape())("symbol_silent_seconds", symbol="BUSY") < 600


async def test_a_dead_symbol_keeps_its_silence_once_expired_unlike_those_of_a_closed_market(
    start_daemon, monkeypatch, tmp_path
):
    async with Feed() as going_on, Feed() as closed:
        daemon = await start_daemon(
            [going_on.url, closed.url],
            limits={"symbol_idle": 2.0},
            state={"directory": tmp_path, "interval": 0.1},
        )
        run_ahead(monkeypatch, symbol_series, seconds=600)
        await send(going_on, daemon, paced("DEAD", time.time()) + paced("DELISTED", time.time()))
        await send(closed, daemon, paced("CLOSED", time.time()))
        daemon.daemon.metrics.sources[0].arrival += 500
        assert (await daemon.scrape()).values("symbol_silent_seconds") == [500, 500, 0]
        await daemon.reaches("symbols_expired_total", 3)
        assert (await command("reset", "DELISTED", "--state", tmp_path))[0] == 0
        await daemon.reaches("symbols_expired_total", 4)
        scrape = await daemon.scrape()
        assert symbols_with(scrape, "symbol_age_seconds") == {"DEAD"}
        assert (scrape("symbol_silent_seconds"), scrape("symbols_in_trouble")) == (500, 1)
        assert not symbols_with(scrape, "symbol_price")

        monkeypatch.undo()
        scrape = await send(going_on, daemon, [{"symbol": "DEAD", "price": 100.0}])
        assert not symbols_with(scrape, "symbol_silent_seconds")


async def test_a_removed_source_or_sink_loses_its_series_and_the_accounts_still_balance(feed, start_daemon):
    daemon = await start_daemon({"url": feed.url, "name": "old"}, {"url": "-", "name": "old"})
    await feed.send("junk")
    await send(feed, daemon, walk(7))
    assert not await daemon.reload(
        source=[{"url": feed.url, "name": "new"}], sink=[{"url": "-", "name": "new"}]
    )
    await until(lambda: daemon.daemon.metrics.removed.received)
    scrape = await daemon.scrape()
    assert '="old"' not in scrape.text
    assert scrape("ticks_received_total", source="(removed)") == 8
    assert {each.name for each in scrape.samples if each.labels.get("source") == "(removed)"} == {
        "streamfilter_ticks_received_total",
        "streamfilter_ticks_dropped_total",
    }
