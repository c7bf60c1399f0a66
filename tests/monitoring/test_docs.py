"""The references for metrics and HTTP list what the daemon serves, no more and no less."""

import json
import re
from pathlib import Path

import pytest

from tests.peers import walk

REFERENCE = Path(__file__).parents[2] / "docs/reference"


def rows(page, heading):
    """For each row of the table under a heading, the names in backticks in each cell."""
    section = (REFERENCE / page).read_text().partition(f"# {heading}\n")[2].partition("\n#")[0]
    lines = re.findall(r"(?m)^\| (`.*) \|$", section)
    return [[re.findall(r"`([^`]+)`", cell) for cell in line.split("|")] for line in lines]


@pytest.fixture
async def daemon(feed, start_daemon):
    daemon = await start_daemon(feed.url)
    await feed.send([tick | {"venue": "XY"[index % 2]} for index, tick in enumerate(walk(600))])
    await daemon.reaches("ticks_filtered_total", 600)
    return daemon


async def test_metrics(daemon):
    scrape, text = await daemon.scrape(), (REFERENCE / "metrics.md").read_text()
    served = re.findall(r"(?m)^# HELP (streamfilter_\w+) (.*)\n# TYPE \w+ (\w+)", scrape.text)
    listed = re.findall(r"(?m)^\| `(streamfilter_\w+)` \| (\w+) \|([^|]*)\| (.*) \|$", text)
    assert {(name, about, kind) for name, kind, _, about in listed} == set(served)
    for name, _, labels, _ in listed:
        for sample in scrape.samples:
            if sample.name in (name, f"{name}_sum"):
                assert set(sample.labels) == set(re.findall(r"\w+", labels)), name


async def test_predictions(daemon):
    (prediction,) = json.loads((await daemon.get("/predict")).text)
    described = (REFERENCE / "http.md").read_text().partition("Each prediction has")[2].partition("\n#")[0]
    assert set(re.findall(r"(?<!\[)`(\w+)`", described)) == set(prediction)


async def test_status_and_routes(daemon):
    status, listed = await daemon.status(), rows("http.md", "`/status`")
    assert [key for keys, _ in listed for key in keys] == list(status)
    for (key, *_), fields in listed:
        if isinstance(status[key], list):
            inner = status[key][0].get("venues", [{}])[0]
            assert fields == [*status[key][0], *inner]
    routes = [route for (route,), _ in rows("http.md", "HTTP")]
    assert sorted(routes) == sorted(re.findall(r"/\w*", (await daemon.get("/nothing")).text))
