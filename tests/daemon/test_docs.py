"""The references say what the code does: no key, option, metric, field, route or reason more or less."""

import re
import tomllib
from pathlib import Path

import msgspec
import pytest
import typer

from connectors.drops import Reason
from connectors.tls import Tls
from streamfilter.cli.app import build
from streamfilter.config import schema
from streamfilter.config.loading import load_config
from streamfilter.config.sources import MqttSourceConfig, ReplayConfig, StdinConfig, WebsocketConfig
from streamfilter.daemon.service import Daemon
from tests.peers import viewer, walk

DOCS = Path(__file__).parents[2] / "docs"
SOURCES = StdinConfig, ReplayConfig, WebsocketConfig, MqttSourceConfig
SINKS = schema.StdoutConfig, schema.MqttSinkConfig


def table(page, heading, first_column):
    """The rows, as lists of cells, of the table with this first column under this heading."""
    section = (DOCS / page).read_text().partition(f"# {heading}\n")[2]
    rows = re.search(rf"^\| {first_column} \|.*\n.*\n((?:\|.*\n)+)", section, re.MULTILINE)[1]
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows.splitlines()]


def names(text):
    return re.findall(r"`([^`]+)`", text)


def first_names(rows):
    return [name for row in rows for name in names(row[0])]


def documented_defaults(*headings):
    rows = [row for heading in headings for row in table("reference/configuration.md", heading, "Key")]
    return {
        (row[0].strip("`"), repr(tomllib.loads(f"x = {row[1][1:-1]}")["x"]) if row[1] else "") for row in rows
    }


def defaults(*shapes):
    def shown(field):
        value = field.default_factory() if callable(field.default_factory) else field.default
        return "" if field.required or value is None or isinstance(value, msgspec.Struct) else repr(value)

    return {(field.name, shown(field)) for shape in shapes for field in msgspec.structs.fields(shape)}


@pytest.mark.parametrize("section", msgspec.structs.fields(schema.Sections), ids=lambda field: field.name)
def test_keys_and_defaults_of_each_section(section):
    assert documented_defaults(f"`[{section.name}]`") == defaults(section.type)


def test_keys_and_defaults_of_sources_and_sinks():
    # An MQTT source's stall_timeout has a default of its own, which the prose gives.
    assert documented_defaults("`[[source]]`", "Connections") | {("stall_timeout", "0.0")} == defaults(
        *SOURCES
    )
    assert documented_defaults("`[[sink]]`", "Connections") == defaults(*SINKS)
    assert documented_defaults("`tls`") == defaults(Tls)


@pytest.mark.parametrize("usage", ["run [CONFIG]", "check CONFIG"])
def test_options(usage):
    command = typer.main.get_command(build()).commands[usage.split()[0]]
    options = [name for parameter in command.params for name in parameter.opts if name.startswith("--")]
    assert first_names(table("reference/configuration.md", f"`streamfilter {usage}`", "Option")) == options


def test_the_example_config_is_valid(tmp_path, monkeypatch):
    monkeypatch.setenv("MQTT_PASSWORD", "x")
    example = re.search(r"```toml\n(.*?)```", (DOCS / "reference/configuration.md").read_text(), re.DOTALL)[1]
    (tmp_path / "example.toml").write_text(example)
    assert len(Daemon(load_config(tmp_path / "example.toml")).wiring.feeds) == 2


def test_drop_reasons():
    assert sorted(first_names(table("guides/operations.md", "Drops", "Reason"))) == sorted(Reason)


async def test_metrics_fields_and_routes(feed, start_daemon):
    daemon = await start_daemon(feed.url)
    async with viewer(daemon) as take:
        await feed.send(walk(600))
        assert first_names(table("reference/messages.md", "Estimates", "Field")) == list(
            (await take(600))[-1]
        )

    scrape = await daemon.scrape()
    served = {}
    for name, kind in re.findall(r"^# TYPE (streamfilter_\w+) (\w+)", scrape.text, re.MULTILINE):
        samples = [sample for sample in scrape.samples if sample.name in (name, f"{name}_sum")]
        served[name] = kind, {label for sample in samples for label in sample.labels}
    rows = re.findall(
        r"^\| `(streamfilter_\w+)` \| (\w+) \|([^|]*)\|", (DOCS / "reference/metrics.md").read_text(), re.M
    )
    assert {name: (kind, set(names(labels))) for name, kind, labels in rows} == served

    status, rows = await daemon.status(), table("reference/messages.md", "`/status`", "Key")
    assert first_names(rows) == list(status)
    for key, meaning in rows:
        if isinstance(entries := status.get(key.strip("`")), list):
            assert names(meaning) == list(entries[0])

    routes = first_names(table("reference/messages.md", "HTTP", "Route"))
    assert sorted(routes) == sorted(re.findall(r"/\w*", (await daemon.get("/nothing")).text))
