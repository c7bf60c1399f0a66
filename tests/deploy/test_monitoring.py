"""The Prometheus and Grafana files, against promtool and a real Prometheus that scrapes a daemon."""

import asyncio
import json
import re
from itertools import combinations
from urllib.parse import urlencode

import pytest
import yaml

from streamfilter.monitoring import trouble
from tests.brokers import free_port
from tests.daemons import until
from tests.deploy.programs import DEPLOY, ROOT, edited, program, run
from tests.monitoring.markets import Market
from tests.peers import walk

DASHBOARD = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
SELECTOR = re.compile(r"\b(?:streamfilter_\w+|process_\w+|up\b)(?:\{[^}]*\})?")
ODD_SYMBOL = 'BTC/USD "é" \\ <b>'


class Prometheus:
    """It runs the shipped config, with a daemon of the test as the target, and at a quicker pace."""

    async def start(self, folder, target):
        self._port = free_port()
        changes = {"streamfilter:9750": target, ": 15s": ": 200ms", ": 5s": ": 500ms"}
        (folder / "prometheus.yml").write_text(edited("prometheus/prometheus.yml", changes))
        hurried = {"for: 2m": "for: 1s", "silent_seconds > 180": "silent_seconds > 2"}
        (folder / "alerts.yml").write_text(edited("prometheus/alerts.yml", hurried))
        self.process = await asyncio.create_subprocess_exec(
            program("prometheus"),
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/data",
            f"--web.listen-address=127.0.0.1:{self._port}",
            "--log.level=warn",
        )

    async def ask(self, path, **query):
        """The answer's data, or None while it starts."""
        assert self.process.returncode is None
        try:
            reader, writer = await asyncio.open_connection("127.0.0.1", self._port)
        except ConnectionRefusedError:
            return None
        writer.write(f"GET /api/v1/{path}?{urlencode(query)} HTTP/1.0\r\n\r\n".encode())
        head, _, body = (await reader.read()).partition(b"\r\n\r\n")
        writer.close()
        assert head.split()[1] in (b"200", b"503"), (query, body)
        return json.loads(body)["data"] if head.split()[1] == b"200" else None

    async def series(self, expression):
        """The labels of each series, in order."""
        data = await self.ask("query", query=expression) or {"result": []}
        return [each["metric"] for each in data["result"]]

    async def firing(self):
        """The summary of each alert that names a symbol, by its name and that symbol."""
        alerts = (await self.ask("alerts") or {"alerts": []})["alerts"]
        return {
            (each["labels"]["alertname"], each["labels"]["symbol"]): each["annotations"]["summary"]
            for each in alerts
            if each["state"] == "firing" and "symbol" in each["labels"]
        }


@pytest.fixture
async def prometheus():
    program("prometheus")
    server = Prometheus()
    yield server
    if hasattr(server, "process") and server.process.returncode is None:
        server.process.kill()
        await server.process.wait()


def test_promtool_accepts_the_config_and_the_alerts_pass_their_unit_tests():
    folder = DEPLOY / "prometheus"
    assert f"{len(RULES)} rules found" in run(
        program("promtool"), "check", "config", folder / "prometheus.yml"
    )
    run(program("promtool"), "test", "rules", folder / "alerts_test.yml")


def test_every_alert_is_tested_and_in_the_runbook():
    alerts = {rule["alert"] for rule in RULES}
    tests = (DEPLOY / "prometheus/alerts_test.yml").read_text() + (
        ROOT / "tests/deploy/test_alerts.py"
    ).read_text()
    assert {alert for alert in alerts if alert.removeprefix("Streamfilter") not in tests} == set()
    assert set(re.findall(r"Streamfilter[A-Z]\w+", (ROOT / "docs/guides/runbook.md").read_text())) == alerts


async def test_promtool_accepts_the_exposition(feed, start_daemon, tmp_path):
    promtool = program("promtool")
    daemon = await start_daemon(feed.url, state={"directory": tmp_path, "interval": 0.05})
    await feed.send(walk(20, ["A", ODD_SYMBOL]))
    await daemon.reaches("ticks_filtered_total", 20)
    scrape = await daemon.reaches("checkpoints_total", 1)
    assert run(promtool, "check", "metrics", input=scrape.text) == ""


async def test_alerts_and_the_dashboard_name_each_faulty_symbol_among_healthy_ones(
    prometheus, feed, start_daemon, tmp_path, monkeypatch
):
    """The healthy symbols take every place for gauges. Silence counts sooner, to keep the test short."""
    monkeypatch.setattr(trouble, "SILENT_GAPS", 4)
    healthy, faults = [f"SOUND{number}" for number in range(21)], ["STUCK", "LATE", "BAD", "DEAD", "FLAKY"]
    limits, state = (
        {"symbol_gauges": len(healthy), "symbol_idle": 10},
        {"directory": tmp_path, "interval": 0.5},
    )
    daemon = await start_daemon(feed.url, state=state, limits=limits)
    await prometheus.start(tmp_path, daemon.url.removeprefix("http://"))
    market = Market(*healthy, *faults)

    async def trade():
        while True:
            await feed.send(market.until_now(), "junk")
            await asyncio.sleep(0.25)

    trading = asyncio.create_task(trade())
    await until(lambda: prometheus.series("streamfilter_symbols == 26"), "a scrape")
    market.stop("DEAD")
    wanted = {
        ("StreamfilterSymbolDoubtful", "STUCK"): "STUCK is doubtful: stuck",
        ("StreamfilterSymbolDoubtful", "BAD"): "BAD is doubtful: strays",
        ("StreamfilterSymbolLate", "LATE"): "LATE arrive 2m",
        ("StreamfilterSymbolSilent", "DEAD"): "DEAD is silent",
    }

    async def fires_as_wanted():
        firing = await prometheus.firing()
        firing.pop(("StreamfilterVenueOutvoted", "FLAKY"), None)  # Its rule is not hurried.
        return firing.keys() == wanted.keys() and all(text in firing[key] for key, text in wanted.items())

    await until(fires_as_wanted, "the four alerts, and no others")
    await _assert_the_dashboard_finds_its_data(prometheus, daemon.url.removeprefix("http://"))
    for rule in RULES:
        selectors = SELECTOR.findall(rule["expr"])
        assert selectors, rule
        for selector in selectors:
            assert await prometheus.series(selector), (rule["alert"], selector)

    expired = "min_over_time(streamfilter_symbols_expired_total[2s]) == 1"
    await until(lambda: prometheus.series(expired), "the dead symbol to have left memory")
    assert ("StreamfilterSymbolSilent", "DEAD") in await prometheus.firing()

    trading.cancel()
    await feed.__aexit__()
    await until(lambda: prometheus.series('ALERTS{alertname="StreamfilterSourceDown"}'), "the source's alert")
    (group,) = (await prometheus.ask("rules"))["groups"]
    assert "err" not in {rule["health"] for rule in group["rules"]}


async def _assert_the_dashboard_finds_its_data(prometheus, instance):
    values = {"__rate_interval": "1m", "instance": instance}
    _, instances, symbols = DASHBOARD["templating"]["list"]
    (labels,) = await prometheus.series(
        re.fullmatch(r"label_values\((.+), instance\)", instances["query"])[1]
    )
    assert labels["instance"] == instance
    offered = await prometheus.series(_filled(symbols["query"].removeprefix("query_result"), values))
    names = [
        re.search(symbols["regex"].strip("/"), f'{{symbol="{each["symbol"]}"}} 1 2')[1] for each in offered
    ]
    assert (set(names[:2]), set(names[2:4]), len(names)) == ({"STUCK", "BAD"}, {"DEAD", "LATE"}, 26)

    for panel in DASHBOARD["panels"]:
        for target in panel.get("targets", ()):
            found = await prometheus.series(_filled(target["expr"], values | {"symbol": "STUCK|FLAKY"}))
            assert found, target["expr"]
            assert set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"])) <= found[0].keys(), target
            if panel["type"] == "table":
                assert {each["symbol"]: each["trouble"] for each in found} == {
                    "STUCK": "doubtful: stuck",
                    "BAD": "doubtful: strays",
                    "LATE": "late",
                    "DEAD": "silent",
                    "FLAKY": "<i>flaky</i> outvoted",
                }


def _filled(expression, values):
    return re.sub(r"\$([a-z_]+)", lambda found: values[found[1]], expression)


def test_the_dashboard_is_laid_out_whole():
    panels = DASHBOARD["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels)
    for one, other in combinations(panels, 2):
        assert not _cells(one["gridPos"]) & _cells(other["gridPos"]), (one["title"], other["title"])
    for panel in panels:
        assert panel["gridPos"]["x"] + panel["gridPos"]["w"] <= 24
        legends = {target["legendFormat"] for target in panel.get("targets", ())}
        for override in panel.get("fieldConfig", {}).get("overrides", ()):
            filled_to = {
                each["value"] for each in override["properties"] if each["id"] == "custom.fillBelowTo"
            }
            assert {override["matcher"]["options"], *filled_to} <= legends, panel["title"]


def _cells(place):
    return {(place["x"] + x, place["y"] + y) for x in range(place["w"]) for y in range(place["h"])}
