"""The worker's settings, as the tables of its TOML file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, field

from connectors.fields import Fields
from streamfilter.daemon.config import FilterConfig, HttpConfig, Limits, LogConfig, Table
from streamfilter.daemon.config_file import convert
from streamfilter.errors import ConfigError
from streamfilter.kafka.client import Properties, flatten

# Kafka's rule for a topic. The group is held to it too, as part of the changelog's name and of a path.
Name = Annotated[str, Meta(min_length=1, max_length=249, pattern=r"^(?!\.\.?\Z)[A-Za-z0-9._-]*\Z")]

_BROKER = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:[0-9]{1,5})?", re.ASCII)


class KafkaConfig(Table, frozen=True, kw_only=True):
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


class StateConfig(Table, frozen=True, kw_only=True):
    directory: Path | None = None
    interval: Annotated[float, Meta(gt=0, le=86400)] = 5.0


class Config(Table, frozen=True, kw_only=True):
    kafka: KafkaConfig
    filter: FilterConfig = FilterConfig()
    state: StateConfig = StateConfig()
    http: HttpConfig = HttpConfig()
    limits: Limits = Limits()
    log: LogConfig = LogConfig()


def to_config(document: Mapping[str, Any], folder: Path = Path()) -> Config:
    """Check a document. Relative paths in it start at `folder`."""
    table = document.get("kafka", {})
    for key in "brokers", "input", "output":
        if isinstance(table, dict) and key not in table:
            raise ConfigError(f"give --{key}, or `{key}` under [kafka] in a config file")
    config = convert(document, Config, "", folder)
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
