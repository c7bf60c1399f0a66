"""The tables of the TOML file. The Kafka worker and the forwarder extend the same bases as the daemon."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, field

from connectors.messages.limits import MessageLimits
from connectors.mqtt.client import MqttSettings
from streamfilter.config.sources import (
    AnySource,
    ConfigTable,
    Count,
    EndpointConfig,
    Seconds,
    Text,
)
from streamfilter.files.options import ReadOptions

Period = Annotated[float, Meta(gt=0, le=86400)]
Interval = Annotated[float, Meta(ge=0, le=86400)]


class Pacing(ConfigTable, frozen=True, kw_only=True):
    """The keys of a [[sink]] that say what it is sent, and when."""

    interval: Interval = 0.0
    fields: Annotated[tuple[str, ...], Meta(min_length=1)] | None = None
    stale_after: Interval = 0.0


class MqttSinkConfig(MqttSettings, frozen=True, kw_only=True):
    retain: bool = False
    status_topic: Text | None = None


class StdoutConfig(EndpointConfig, frozen=True, kw_only=True):
    pass


AnySink = StdoutConfig | MqttSinkConfig


class Output(NamedTuple):
    """A [[sink]] table."""

    sink: AnySink
    pacing: Pacing = Pacing()


class FilterConfig(ConfigTable, frozen=True, kw_only=True):
    model: Path | None = None
    models: dict[str, Path] = field(default_factory=dict)
    level: float = 0.95
    half_life: float | None = None
    samples: int = 100
    proposal: Literal["guided", "prior"] = "guided"
    seed: int = 0


class CheckpointConfig(ConfigTable, frozen=True, kw_only=True):
    directory: Path | None = None
    interval: Period = 30.0


class HistoryFiles(ConfigTable, frozen=True, kw_only=True):
    """A file, a folder or a pattern. `symbol` and `read` are as for a source that is a file."""

    path: Path
    symbol: Text | None = None
    read: ReadOptions = field(default_factory=ReadOptions)


class StateConfig(CheckpointConfig, frozen=True, kw_only=True):
    record: Path | None = None
    history: list[HistoryFiles] = field(default_factory=list)


class HttpConfig(ConfigTable, frozen=True, kw_only=True):
    listen: Text | None = None
    token: Text | None = None
    token_file: Path | None = None
    origins: list[Text] = field(default_factory=list)


class Limits(MessageLimits, frozen=True, kw_only=True):
    symbols: Count = 20_000
    symbol_idle: Seconds = 3600.0
    symbol_gauges: Annotated[int, Meta(ge=0)] = 100
    late: Annotated[float, Meta(ge=0)] = 10.0
    future: Seconds = 300.0
    queue: Count = 50_000
    flush: Interval = 10.0
    viewers: Count = 100
    viewer_queue: Count = 10_000
    chart_ticks: Count = 100_000


class LogConfig(ConfigTable, frozen=True, kw_only=True):
    format: Literal["plain", "json"] = "plain"
    level: Literal["info", "warning", "error"] = "info"


class ServiceTables(ConfigTable, frozen=True, kw_only=True):
    """What every long-running command has."""

    http: HttpConfig = HttpConfig()
    limits: Limits = Limits()
    log: LogConfig = LogConfig()


class FilterTables(ServiceTables, frozen=True, kw_only=True):
    """What the daemon and the Kafka worker share."""

    filter: FilterConfig = FilterConfig()


class Sections(FilterTables, frozen=True, kw_only=True):
    """The daemon's tables that have one shape. That of a [[source]] or a [[sink]] depends on its URL."""

    state: StateConfig = StateConfig()


class Config(Sections, frozen=True, kw_only=True):
    """`secrets` are the values that came from the environment, which no log line may show."""

    sources: tuple[AnySource, ...]
    outputs: tuple[Output, ...]
    secrets: tuple[str, ...] = ()

    @property
    def sinks(self) -> tuple[AnySink, ...]:
        return tuple(output.sink for output in self.outputs)
