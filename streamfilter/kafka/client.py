"""librdkafka's properties: the user's, and those that the worker's guarantees rest on."""

import logging
import re
from collections.abc import Iterator, Mapping
from typing import Any

from connectors.masking import Mask
from streamfilter.errors import ConfigError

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
_SECRET = re.compile(r"password|passphrase|secret|key\.pem|\.config|extensions")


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


def secrets_mask(properties: Properties) -> Mask:
    return Mask(str(value) for name, value in properties.items() if _SECRET.search(name))


def screen_engine_logs(properties: Properties) -> None:
    """Take our secrets out of what the engine and librdkafka log, which can quote a broker."""
    mask = secrets_mask(properties)

    def screen(record: logging.LogRecord) -> bool:
        if not record.name.startswith("quixstreams"):
            return True
        text = record.getMessage()
        record.msg, record.args, record.exc_info = mask(text), None, None
        # One table serves the consumer and the producer, and each remarks on the other's properties.
        return "property and will be ignored by this" not in text

    for handler in logging.getLogger().handlers:
        handler.addFilter(screen)
