"""The worker's settings, as the tables of its TOML file."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, field

from connectors.messages.fields import Fields
from streamfilter.config.loading import convert
from streamfilter.config.schema import FilterConfig, HttpConfig, Limits, LogConfig
from streamfilter.config.sources import ConfigTable
from streamfilter.errors import ConfigError

# Kafka's rule for a topic. The group is held to it too, as part of the changelog's name and of a path.
Name = Annotated[str, Meta(min_length=1, max_length=249, pattern=r"^(?!\.\.?\Z)[A-Za-z0-9._-]*\Z")]

_BROKER = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:[0-9]{1,5})?", re.ASCII)

Properties = dict[str, Any]

FIXED: Properties = {
    # Client telemetry (KIP-714), which is on by default. Quix Streams has none of its own.
    "enable.metrics.push": False,
    # Without it, a retry can reorder a symbol's estimates or its saved states.
    "enable.idempotence": True,
    # These reports stay in the process, and tell whether a broker is connected.
    "statistics.interval.ms": 1000,
}
_ENGINES_OWN = {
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
    "transactional.id",
}


class KafkaConfig(ConfigTable, frozen=True, kw_only=True):
    brokers: str
    input: Name
    output: Name
    group: Name | None = None
    fields: Fields | None = None
    client: dict[str, Any] = field(default_factory=dict)

    @property
    def group_id(self) -> str:
        """Named after the output, so that two jobs on one input do not split its symbols between them."""
        return self.group or f"streamfilter-{self.output}"

    @property
    def properties(self) -> Properties:
        return flatten(self.client)


class WorkerStateConfig(ConfigTable, frozen=True, kw_only=True):
    directory: Path | None = None
    interval: Annotated[float, Meta(gt=0, le=86400)] = 5.0


class WorkerConfig(ConfigTable, frozen=True, kw_only=True):
    kafka: KafkaConfig
    filter: FilterConfig = FilterConfig()
    state: WorkerStateConfig = WorkerStateConfig()
    http: HttpConfig = HttpConfig()
    limits: Limits = Limits()
    log: LogConfig = LogConfig()


def to_worker_config(document: Mapping[str, Any], folder: Path = Path()) -> WorkerConfig:
    """Check a document. Relative paths in it start at `folder`."""
    table = document.get("kafka", {})
    for key in "brokers", "input", "output":
        if isinstance(table, dict) and key not in table:
            raise ConfigError(f"give --{key}, or `{key}` under [kafka] in a config file")
    config = convert(document, WorkerConfig, "", folder)
    kafka = config.kafka
    if not all(_BROKER.fullmatch(broker.strip()) for broker in kafka.brokers.split(",")):
        # Not quoted, since it may be a URL with a password in it.
        raise ConfigError(
            "kafka.brokers: write it as HOST:PORT,HOST:PORT; security settings go under [kafka.client]"
        )
    if kafka.input == kafka.output:
        raise ConfigError(
            f"kafka: the input and the output are both {kafka.input}, so the worker would filter its own "
            "estimates: give the output another topic"
        )
    flatten(kafka.client)
    return config


def flatten(table: Mapping[str, Any]) -> Properties:
    """TOML reads `sasl.username = …` as a table within a table, where librdkafka wants the dotted name."""
    properties = dict(_leaves(table, ""))
    for name, value in properties.items():
        if name in FIXED or name in _ENGINES_OWN or name.endswith("_cb"):
            raise ConfigError(f"kafka.client: the worker sets `{name}` itself, so leave it out")
        if not isinstance(value, str | int | float):
            raise ConfigError(f"kafka.client: `{name}` must be text, a number, true or false")
        # The engine does sums with this one, and "${VAR}" gives text.
        if name == "max.poll.interval.ms":
            if not str(value).isdecimal():
                raise ConfigError(f"kafka.client: `{name}` must be a whole number")
            properties[name] = int(value)
    return properties


def _leaves(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
