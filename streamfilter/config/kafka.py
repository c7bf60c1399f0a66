"""The settings of the Kafka worker and the forwarder, as the tables of their TOML files."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, field
from msgspec.structs import asdict

from connectors.messages.fields import Fields
from streamfilter.config.loading import Document, convert, to_sources
from streamfilter.config.schema import CheckpointConfig, FilterTables, Period, ServiceTables
from streamfilter.config.sources import AnySource, ConfigTable
from streamfilter.errors import ConfigError

# Kafka's rule for a topic. The group is held to it too, as part of the changelog's name and of a path.
Name = Annotated[str, Meta(min_length=1, max_length=249, pattern=r"^(?!\.\.?\Z)[A-Za-z0-9._-]*\Z")]

Properties = dict[str, Any]
"""librdkafka's settings, by their dotted names."""

_BROKER = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:[0-9]{1,5})?", re.ASCII)
_FIXED: Properties = {
    # Client telemetry (KIP-714), which is on by default. Quix Streams has none of its own.
    "enable.metrics.push": False,
    # Without it, a retry can repeat or reorder a symbol's records.
    "enable.idempotence": True,
    # Without it, a worker would recover states from transactions that were aborted.
    "isolation.level": "read_committed",
}
_SET_ELSEWHERE = {
    "auto.offset.reset",
    "bootstrap.servers",
    "delivery.report.only.error",
    "enable.auto.commit",
    "enable.partition.eof",
    "group.id",
    "group.protocol",
    "logger",
    "metadata.broker.list",
    "on_commit",
    "on_delivery",
    "partition.assignment.strategy",
    "statistics.interval.ms",
    "transactional.id",
}
# The worker does sums with these, and "${VAR}" gives text.
_WHOLE_NUMBERS = {"delivery.timeout.ms", "max.poll.interval.ms", "message.timeout.ms", "socket.timeout.ms"}


class Cluster(ConfigTable, frozen=True, kw_only=True):
    """The keys of [kafka] that say how to reach the brokers."""

    brokers: str
    client: dict[str, Any] = field(default_factory=dict)

    @property
    def properties(self) -> Properties:
        """TOML reads `sasl.username = …` as a table within a table, where librdkafka wants a dotted name."""
        given = dict(_leaves(self.client, ""))
        return given | {name: int(given[name]) for name in _WHOLE_NUMBERS & given.keys()} | _FIXED

    def check(self) -> None:
        if not all(_BROKER.fullmatch(broker.strip()) for broker in self.brokers.split(",")):
            # Not quoted, since it may be a URL with a password in it.
            raise ConfigError(
                "kafka.brokers: write it as HOST:PORT,HOST:PORT; security settings go under [kafka.client]"
            )
        for name, value in _leaves(self.client, ""):
            if name in _SET_ELSEWHERE or name.endswith("_cb") or _FIXED.get(name, value) != value:
                raise ConfigError(f"kafka.client: streamfilter sets `{name}` itself, so leave it out")
            if not isinstance(value, str | int | float):
                raise ConfigError(f"kafka.client: `{name}` must be text, a number, true or false")
            if name in _WHOLE_NUMBERS and not str(value).isdecimal():
                raise ConfigError(f"kafka.client: `{name}` must be a whole number")


class WorkerTopics(Cluster, frozen=True, kw_only=True):
    input: Name
    output: Name
    group: Name | None = None
    fields: Fields | None = None

    @property
    def group_id(self) -> str:
        """Named after the output, so that two jobs on one input do not split its symbols between them."""
        return self.group or f"streamfilter-{self.output}"


class WorkerStateConfig(CheckpointConfig, frozen=True, kw_only=True):
    # Shorter than the daemon's, because consumers wait for each commit.
    interval: Period = 1.0


class WorkerConfig(FilterTables, frozen=True, kw_only=True):
    kafka: WorkerTopics
    state: WorkerStateConfig = WorkerStateConfig()


class ForwarderTopic(Cluster, frozen=True, kw_only=True):
    topic: Name


class _ForwarderTables(ServiceTables, frozen=True, kw_only=True):
    kafka: ForwarderTopic


class ForwarderConfig(_ForwarderTables, frozen=True, kw_only=True):
    """`secrets` are the values that came from the environment, which no log line may show."""

    sources: tuple[AnySource, ...]
    secrets: tuple[str, ...]


def to_worker_config(document: Mapping[str, Any], folder: Path = Path()) -> WorkerConfig:
    """Check a document. Relative paths in it start at `folder`."""
    _require(document, "brokers", "input", "output")
    config = convert(document, WorkerConfig, "", folder)
    config.kafka.check()
    if config.kafka.input == config.kafka.output:
        raise ConfigError(
            f"kafka: the input and the output are both {config.kafka.input}, so the worker would filter its "
            "own estimates: give the output another topic"
        )
    return config


def to_forwarder_config(document: Document, folder: Path = Path()) -> ForwarderConfig:
    """Check a document. Relative paths in it start at `folder`."""
    _require(document, "brokers", "topic")
    rest = {key: value for key, value in document.items() if key != "source"}
    tables = convert(rest, _ForwarderTables, "", folder)
    tables.kafka.check()
    return ForwarderConfig(sources=to_sources(document, folder), secrets=document.secrets, **asdict(tables))


def _require(document: Mapping[str, Any], *keys: str) -> None:
    table = document.get("kafka", {})
    for key in keys:
        if isinstance(table, dict) and key not in table:
            raise ConfigError(f"give --{key}, or `{key}` under [kafka] in a config file")


def _leaves(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
