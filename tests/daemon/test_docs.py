"""The references say what the code does: no key, option, field or reason more or less."""

import re
import tomllib
from pathlib import Path

import msgspec
import pytest
import typer

from connectors.drops import Reason
from connectors.tls import Tls
from streamfilter import Estimate
from streamfilter.cli.app import build
from streamfilter.config import schema
from streamfilter.config.loading import load_config
from streamfilter.config.sources import MqttSourceConfig, ReplayConfig, StdinConfig, WebsocketConfig
from streamfilter.daemon.plan import DaemonPlan

DOCS = Path(__file__).parents[2] / "docs"
SOURCES = StdinConfig, ReplayConfig, WebsocketConfig, MqttSourceConfig
SINKS = schema.Pacing, schema.StdoutConfig, schema.MqttSinkConfig


def table(page, heading, first_column):
    """The rows, as lists of cells, of the table with this first column under this heading."""
    section = (DOCS / page).read_text().partition(f"# {heading}\n")[2]
    rows = re.search(rf"^\| {first_column} \|.*\n.*\n((?:\|.*\n)+)", section, re.MULTILINE)[1]
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows.splitlines()]


def names(text):
    return re.findall(r"`([^`]+)`", text)


def first_names(rows):
    return [name for row in rows for name in names(row[0])]


def documented_defaults(page, *headings):
    rows = [row for heading in headings for row in table(f"reference/{page}.md", heading, "Key")]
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
    assert documented_defaults("configuration", f"`[{section.name}]`") == defaults(section.type)


def test_keys_and_defaults_of_sources_and_sinks():
    # An MQTT source's stall_timeout has a default of its own, which the prose gives.
    shared = documented_defaults("sources", "Connections")
    sources = documented_defaults("sources", "`[[source]]`") | {("stall_timeout", "0.0")}
    assert sources | shared == defaults(*SOURCES)
    assert documented_defaults("configuration", "`[[sink]]`") | shared == defaults(*SINKS)
    assert documented_defaults("sources", "`tls`") == defaults(Tls)


@pytest.mark.parametrize("usage", ["run [CONFIG]", "check CONFIG", "reset SYMBOL"])
def test_options(usage):
    command = typer.main.get_command(build()).commands[usage.split()[0]]
    options = [name for parameter in command.params for name in parameter.opts if name.startswith("--")]
    assert first_names(table("reference/configuration.md", f"`streamfilter {usage}`", "Option")) == options


@pytest.mark.parametrize(
    ("page", "feeds"), [("reference/configuration.md", 2), ("guides/reference-price.md", 3)]
)
def test_the_example_config_is_valid(page, feeds, tmp_path, monkeypatch):
    monkeypatch.setenv("MQTT_PASSWORD", "x")
    example = re.search(r"```toml\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]
    (tmp_path / "example.toml").write_text(example)
    assert len(DaemonPlan(load_config(tmp_path / "example.toml")).feeds) == feeds


def test_drop_reasons():
    assert sorted(first_names(table("reference/drops.md", "Drops", "Reason"))) == sorted(Reason)


def test_message_fields():
    documented = first_names(table("reference/messages.md", "Estimates", "Field"))
    assert documented == ["symbol", "seq", *Estimate.__struct_fields__]
