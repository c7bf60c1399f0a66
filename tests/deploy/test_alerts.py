"""The shipped alert rules against the faults themselves.

Each test drives a real daemon into a fault and scrapes it. promtool then takes the scrapes as one minute
apart, and evaluates the rules on them. Exactly the named alerts must fire.
"""

import asyncio
import json
import logging
import os
import random
import re
import sqlite3
import time

import pytest
import yaml
from paho.mqtt import publish

from streamfilter import Filter
from streamfilter.daemon.store import FILE_NAME, Store
from streamfilter.monitoring import metrics, symbol_series
from tests.connectors.venue_servers import KrakenServer
from tests.daemons import until
from tests.deploy.programs import DEPLOY, program, run
from tests.monitoring.markets import run_ahead
from tests.monitoring.pipes import fill, logging_to
from tests.peers import Feed, Relay, mqtt_peer

RULES = DEPLOY / "prometheus/alerts.yml"
METRICS_IN_RULES = set(re.findall(r"streamfilter_\w+", RULES.read_text()))
# A busy test machine can truly set these off, so they are checked only where they are expected.
OF_TIMING = {"Backlog", "LatencyHigh", "FeedLagging"}


class Monitor:
    """Collects a daemon's scrapes, and evaluates the rules on them."""

    def __init__(self, folder, monkeypatch):
        self._folder, self._monkeypatch = folder, monkeypatch
        self._promtool = program("promtool")
        self._scrapes = []

    async def watch(self, daemon, minutes, each_minute=None):
        for _ in range(minutes):
            if each_minute:
                await each_minute()
            self._scrapes.append(await daemon.scrape())

    async def watch_silence(self, daemon, minutes):
        """The clock by which ages are measured gains a minute before each scrape."""
        for minute in range(1, minutes + 1):
            run_ahead(self._monkeypatch, metrics, symbol_series, seconds=60 * minute)
            await self.watch(daemon, 1)

    def assert_fired(self, *alerts):
        ignored = "|".join(f"Streamfilter{name}" for name in OF_TIMING - set(alerts))
        fired = f'ALERTS{{alertstate="firing", alertname!~"{ignored}"}}[1d]'
        check = {
            "expr": f"group by (alertname) (count_over_time({fired}))",
            "eval_time": f"{len(self._scrapes) - 1}m",
            "exp_samples": [{"labels": f'{{alertname="Streamfilter{name}"}}', "value": 1} for name in alerts],
        }
        case = {"interval": "1m", "input_series": self._series(), "promql_expr_test": [check]}
        (self._folder / "case.yml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [case]}))
        run(self._promtool, "test", "rules", self._folder / "case.yml")

    def _series(self):
        values = {}
        for minute, scrape in enumerate(self._scrapes):
            for sample in scrape.samples:
                if sample.name in METRICS_IN_RULES:
                    labels = ",".join(f"{key}={json.dumps(text)}" for key, text in sample.labels.items())
                    series = values.setdefault(f"{sample.name}{{{labels}}}", ["_"] * len(self._scrapes))
                    series[minute] = f"{sample.value:f}"
        return [{"series": name, "values": " ".join(series)} for name, series in values.items()]


@pytest.fixture
def monitor(tmp_path, monkeypatch):
    return Monitor(tmp_path, monkeypatch)


def ticks(count=20, **fields):
    """Sound ticks, stamped now."""
    return [
        {"symbol": "A", "time": time.time(), "price": 100 + step % 3 / 100} | fields for step in range(count)
    ]


def sending(feed, daemon, make_messages=ticks):
    """A minute's traffic: send the messages, and wait until the daemon has counted them."""

    async def send():
        (source,), messages = daemon.daemon.metrics.sources, make_messages()
        wanted = source.received + len(messages)
        await feed.send(*messages)
        await until(lambda: source.received >= wanted, "the messages to be counted")

    return send


async def test_a_sound_feed_with_heartbeats_and_resent_trades_fires_nothing(
    monitor, feed, start_daemon, tmp_path
):
    daemon = await start_daemon(feed.url, state={"directory": tmp_path / "state", "interval": 0.05})
    ids = iter(range(1000))
    traffic = sending(feed, daemon, lambda: [*ticks(), {"type": "heartbeat"}, *2 * ticks(1, id=next(ids))])
    await monitor.watch(daemon, 20, traffic)
    monitor.assert_fired()


async def test_a_silent_stall(monitor, start_daemon):
    async with Feed() as feed:
        daemon = await start_daemon({"url": feed.url, "stall_timeout": 0.3}, ready=False)
        await until(lambda: daemon.url)
        await daemon.reaches("source_stalls_total", 1)
        await monitor.watch_silence(daemon, 3)
    monitor.assert_fired("SourceDown")


async def test_a_subscription_that_is_lost_or_refused_without_a_word(monitor, nats, start_daemon):
    daemon = await start_daemon(nats.url("ticks/#"))
    await monitor.watch_silence(daemon, 3)
    monitor.assert_fired("FeedStale")


async def test_a_refusal_that_match_hides(monitor, feed, start_daemon):
    fields = {"match": {"type": "trade"}, "symbol": "s", "price": "p"}
    daemon = await start_daemon({"url": feed.url, "fields": fields})
    await feed.send({"type": "error", "why": "log in first"}, {"type": "heartbeat"})
    await monitor.watch_silence(daemon, 3)
    monitor.assert_fired("FeedStale")


async def test_a_refused_symbol(monitor, start_daemon):
    async with KrakenServer(["BTC/USD"]) as venue:
        daemon = await start_daemon(venue.spec("BTC/USD", "NO/PE"))
        await daemon.reaches("source_refused_symbols", 1)
        await monitor.watch(daemon, 2)
    monitor.assert_fired("SymbolsRefused")


async def test_a_reconnect_storm_that_meets_http_429(monitor, start_daemon):
    limited = False
    async with Feed(process_request=lambda client, _: client.respond(429, "") if limited else None) as feed:
        daemon = await start_daemon(feed.url)
        await until(lambda: feed.socket)
        limited = True
        feed.cut()
        await daemon.ready(False)
        await monitor.watch(daemon, 2)
    monitor.assert_fired("SourceDown")


async def test_two_daemons_that_evict_each_other(monitor, mosquitto, start_daemon):
    source = {"url": mosquitto.url("ticks/#"), "client_id": "same"}
    sink = {"url": mosquitto.url("out/{symbol}"), "client_id": "same too"}
    daemon = await start_daemon(source, sink)
    await monitor.watch(daemon, 1)
    rival = await start_daemon(source, sink, ready=False)
    for link in "source", "sink":
        await daemon.reaches(f"{link}_reconnects_total", 5)
    await rival.stop()
    await daemon.ready()
    await monitor.watch(daemon, 1)
    monitor.assert_fired("SourceFlapping", "SinkFlapping")


async def test_a_broker_that_is_down_for_longer_than_the_queue_lasts(monitor, feed, nats, start_daemon):
    daemon = await start_daemon(feed.url, nats.url("out/{symbol}"), limits={"queue": 30, "flush": 0})
    await monitor.watch(daemon, 1)
    nats.stop()
    await daemon.ready(False)
    await monitor.watch(daemon, 3, sending(feed, daemon))
    monitor.assert_fired("SinkDown", "EstimatesDropped")


async def test_a_slow_sink_whose_queue_holds(monitor, feed, mosquitto, start_daemon):
    daemon = await start_daemon(feed.url, {"url": mosquitto.url("out/{symbol}"), "qos": 1})

    async def held_up():
        mosquitto.freeze()
        await sending(feed, daemon)()
        await asyncio.sleep(0.06)
        mosquitto.thaw()
        await until(lambda: not daemon.daemon.metrics.sinks[0].queued)

    await monitor.watch(daemon, 12, held_up)
    monitor.assert_fired("LatencyHigh")


async def test_a_gap_in_the_trade_ids(monitor, start_daemon):
    async with KrakenServer(["BTC/USD"]) as venue:
        daemon = await start_daemon(venue.spec("BTC/USD"))
        for count, trade_id in enumerate((1, 2, 31), start=1):
            await venue.trade("BTC/USD", trade_id, int(1000 * time.time()), 100.0)
            await daemon.reaches("ticks_filtered_total", count)
            await monitor.watch(daemon, 1)
    monitor.assert_fired("TicksMissed")


@pytest.mark.parametrize(
    "make_bad",
    [
        lambda: ticks(1, time=time.time() - 600),
        lambda: ticks(1, time=time.time() + 86400 * 400),
        lambda: ticks(1, time="teatime"),
        lambda: ticks(1, price=0),
        lambda: [b"\xff not JSON"],
        lambda: ["[" * 10_000 + "]" * 10_000],
        lambda: ticks(1, symbol="one too many"),
    ],
    ids=["late", "far ahead", "no time", "zero", "junk", "deep", "symbol flood"],
)
async def test_a_share_of_ticks_that_is_dropped(make_bad, monitor, feed, start_daemon):
    daemon = await start_daemon(feed.url, limits={"symbols": 1})
    await monitor.watch(daemon, 7, sending(feed, daemon, lambda: ticks(10) + make_bad() + ticks(10)))
    monitor.assert_fired("TicksDropped")


@pytest.mark.parametrize(
    "message",
    [{"symbol": "A", "price": 100.0, "id": 7}, {"instrument": "A", "worth": 100.0}],
    ids=["one trade for ever", "unknown fields"],
)
async def test_ticks_that_come_while_none_is_filtered(message, monitor, feed, start_daemon):
    daemon = await start_daemon(feed.url)
    await monitor.watch(daemon, 4, sending(feed, daemon, lambda: [message] * 5))
    monitor.assert_fired("NothingFiltered")


async def test_its_own_output_that_comes_back_by_another_port(monitor, mosquitto, start_daemon):
    async with Relay(mosquitto) as other_port, mqtt_peer(mosquitto) as peer:
        daemon = await start_daemon(mosquitto.url("#"), other_port.url("out/{symbol}"))
        (source,) = daemon.daemon.metrics.sources

        async def echoed():
            wanted = source.received + 2
            await peer.publish(*ticks(1))
            await until(lambda: source.received >= wanted)

        await monitor.watch(daemon, 7, echoed)
        await daemon.stop()
    monitor.assert_fired("TicksDropped")


async def test_a_venue_that_drifts_off(monitor, feed, start_daemon):
    daemon, rng, fair, tape = await start_daemon(feed.url), random.Random(0), 100.0, []
    began = time.time() - 400
    for step in range(4000):
        fair += rng.gauss(0.0, 0.003)
        venue = "XYZ"[step % 3]
        drift = 0.002 * max(step - 3000, 0) if venue == "Z" else 0.0
        tape += ticks(1, time=began + step / 10, price=fair + drift + rng.gauss(0.0, 0.01), venue=venue)
    await feed.send(tape)
    assert (await daemon.reaches("ticks_filtered_total", len(tape)))("venue_outvoted", venue="Z") == 1
    await monitor.watch(daemon, 2)
    monitor.assert_fired("VenueOutvoted")


@pytest.mark.parametrize("transport", ["websocket", "mqtt", "persistent mqtt"])
async def test_a_burst_that_the_filter_is_too_slow_for(
    transport, monitor, feed, mosquitto, start_daemon, monkeypatch
):
    """The ticks have no times, so nothing but the backlog can show that they wait."""
    burst, is_kept = [{"symbol": "A", "price": 100.0}] * 1000, transport == "persistent mqtt"
    source = {"url": feed.url if transport == "websocket" else mosquitto.url("ticks/#")}
    session = {"qos": 1, "persistent": True, "client_id": "slow"} if is_kept else {}
    daemon = await start_daemon(source | session, {"url": mosquitto.url("out/{symbol}"), "qos": int(is_kept)})
    await monitor.watch(daemon, 1)
    update = Filter.update

    def slow_update(*arguments, **keywords):
        time.sleep(0.003)
        return update(*arguments, **keywords)

    monkeypatch.setattr(Filter, "update", slow_update)
    if transport == "websocket":
        await feed.send(*burst)
    else:
        messages = [("ticks/A", json.dumps(tick), int(is_kept), False) for tick in burst]
        await asyncio.to_thread(publish.multiple, messages, "127.0.0.1", mosquitto.port)
    await daemon.reaches("ticks_filtered_total", len(burst))
    await monitor.watch(daemon, 1)
    monitor.assert_fired("Backlog")


async def test_ticks_that_were_held_up_before_they_came(monitor, feed, start_daemon):
    daemon = await start_daemon(feed.url)
    await monitor.watch(daemon, 5, sending(feed, daemon, lambda: ticks(time=time.time() - 7)))
    monitor.assert_fired("FeedLagging")


async def test_a_full_disk(monitor, feed, start_daemon, tmp_path, monkeypatch):
    record = tmp_path / "record.jsonl"
    daemon = await start_daemon(feed.url, state={"directory": tmp_path, "interval": 0.02, "record": record})

    def no_space(*_):
        raise sqlite3.OperationalError("database or disk is full")

    async def failing():
        counts = daemon.daemon.metrics
        failures, lost = counts.checkpoint_failures, counts.record_lost
        await sending(feed, daemon)()
        await until(lambda: counts.checkpoint_failures > failures and counts.record_lost > lost)

    record.unlink(missing_ok=True)
    record.symlink_to("/dev/full")
    with monkeypatch.context() as full:
        full.setattr(Store, "save", no_space)
        await monitor.watch(daemon, 4, failing)
    monitor.assert_fired("CheckpointFailing", "RecordFailing")


async def test_a_damaged_checkpoint(monitor, feed, start_daemon, tmp_path):
    (tmp_path / FILE_NAME).write_text("not a database")
    await monitor.watch(await start_daemon(feed.url, state={"directory": tmp_path}), 1)
    monitor.assert_fired("StateDamaged")


async def test_a_blocked_log(monitor, feed, start_daemon):
    daemon, (reading, writing) = await start_daemon(feed.url), os.pipe()
    fill(writing)
    with logging_to(writing):
        await monitor.watch(daemon, 1)
        for kind in range(1100):
            logging.getLogger("streamfilter").warning(f"trouble of kind {kind}")
        await monitor.watch(daemon, 1, sending(feed, daemon))
        os.close(reading)
    os.close(writing)
    monitor.assert_fired("LogBlocked")


async def test_a_reload_of_a_bad_config(monitor, feed, start_daemon):
    daemon = await start_daemon(feed.url)
    assert await daemon.reload(limits={"no such key": 1})
    await monitor.watch(daemon, 1)
    monitor.assert_fired("ReloadRefused")
