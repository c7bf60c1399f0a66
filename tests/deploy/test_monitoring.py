"""The Prometheus and Grafana files, against promtool and a real Prometheus that scrapes a daemon."""

import asyncio
import json
import math
import re
import shutil
from itertools import combinations
from urllib.parse import urlencode

import pytest
import yaml

from tests.brokers import free_port
from tests.daemons import until
from tests.deploy.programs import DEPLOY, ROOT, edited, program, run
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
        shutil.copy(DEPLOY / "prometheus/alerts.yml", folder)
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
        """The labels of each series whose value is a number."""
        data = await self.ask("query", query=expression) or {"result": []}
        return [each["metric"] for each in data["result"] if math.isfinite(float(each["value"][1]))]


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


async def test_every_query_and_alert_finds_its_data(prometheus, feed, start_daemon, tmp_path):
    daemon = await start_daemon(feed.url, state={"directory": tmp_path / "state", "interval": 0.2})
    await prometheus.start(tmp_path, daemon.url.removeprefix("http://"))
    ticks = [tick | {"venue": "XY"[index % 2]} for index, tick in enumerate(walk(20_000))]
    await feed.send(ticks[:300])
    batches = (ticks[start : start + 10] for start in range(300, len(ticks), 10))

    async def with_traffic(expression):
        await feed.send(next(batches), "junk")
        return await prometheus.series(expression)

    await until(lambda: with_traffic("rate(streamfilter_forecasts_total[1m]) > 0"), "two scrapes")
    values = {"__rate_interval": "1m"}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            (labels,) = await prometheus.series(_filled(selector, values))
            values[variable["name"]] = labels[label]

    targets = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
    for target in targets:
        found = await prometheus.series(_filled(target["expr"], values))
        assert found, target["expr"]
        assert set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"])) <= found[0].keys(), target
    for rule in RULES:
        selectors = SELECTOR.findall(rule["expr"])
        assert selectors, rule
        for selector in selectors:
            assert await prometheus.series(selector), (rule["alert"], selector)

    await feed.__aexit__()
    for alert in "StreamfilterTicksDropped", "StreamfilterSourceDown":
        await until(lambda alert=alert: prometheus.series(f'ALERTS{{alertname="{alert}"}}'), alert)
    (group,) = (await prometheus.ask("rules"))["groups"]
    assert "err" not in {rule["health"] for rule in group["rules"]}


def _filled(expression, values):
    return re.sub(r"\$(\w+)", lambda found: values[found[1]], expression)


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
