"""A scrape, from counts and symbols that the test sets."""

import time
from types import SimpleNamespace

import pytest

from connectors.drops import Reason
from streamfilter import Filter
from streamfilter.inference.estimate import Venue
from streamfilter.monitoring.exposition import Exposition
from streamfilter.monitoring.metrics import Metrics
from tests.daemons import Scrape


def states(count, venues):
    return {
        symbol: SimpleNamespace(
            symbol=symbol, estimate=Filter().update(0.0, price), arrival=time.time(), strays=3, venues=venues
        )
        for price, symbol in enumerate((f"S{number}" for number in range(count)), start=1)
    }


async def scrape_of(symbols, most_symbols=100, metrics=None):
    return Scrape((await Exposition(metrics or Metrics(0.95), symbols, most_symbols).text()).decode())


async def test_only_so_many_symbols_have_series_and_a_lone_venue_has_none():
    scrape = await scrape_of(states(50, {"only": Venue(0.0, 1.0, 0.0, False)}), most_symbols=20)
    lines = scrape.text.splitlines()
    assert len(lines) == len(set(lines))
    assert scrape.values("symbol_observed") == list(range(1, 21))
    assert scrape.values("symbol_strays_total") == [3] * 20
    assert scrape("symbols") == 50
    assert "venue=" not in scrape.text


async def test_venues_are_bounded_but_an_outvoted_one_shows_beyond_the_bound():
    odd = 'a "b" \\ é'
    scrape = await scrape_of(
        states(200, {"good": Venue(0.5, 1.0, 900.0, False), odd: Venue(-9.0, 0.0, 300.0, True)}), 2
    )
    assert scrape.values("venue_offset") == [0.5, -9.0] * 2
    assert scrape.values("venue_weight") == [1.0, 0.0] * 2
    good, frozen = scrape.values("venue_age_seconds", symbol="S0")
    assert 0 <= good < 300 and frozen - good == pytest.approx(600)
    assert scrape.values("venue_outvoted", venue="good") == [0, 0]
    assert scrape.values("venue_outvoted", venue=odd) == [1] * 102


async def test_the_accounts_balance_as_sources_and_sinks_come_and_go():
    metrics = Metrics(0.95)
    source, sink = metrics.add_source("old"), metrics.add_sink("old")
    source.received, source.dropped[Reason.LATE], metrics.filtered, sink.published = 10, 3, 7, 7
    metrics.remove_source(source)
    metrics.remove_sink(sink)
    metrics.add_sink("new")
    scrape = await scrape_of({}, metrics=metrics)
    scrape.assert_balanced()
    assert (scrape("ticks_received_total", source="old"), scrape("sink_skipped_total", sink="new")) == (10, 7)
    assert not scrape.values("source_connected") + scrape.values("source_age_seconds")
    assert 'sink="old"' not in scrape.text

    metrics.add_source("old")
    assert (await scrape_of({}, metrics=metrics)).values("ticks_received_total") == [10]
