"""The daemon's settings, as the tables of its TOML file."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from connectors.fields import Fields
from connectors.limits import Limits as MessageLimits
from connectors.tls import Tls
from streamfilter.files.options import ReadOptions

Text = Annotated[str, Meta(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f]*\Z")]
Prefix = Annotated[str, Meta(max_length=64, pattern=r"^[\w .:/-]*\Z")]
Timeout = Annotated[float, Meta(ge=0, le=1e9)]
Count = Annotated[int, Meta(ge=1, le=10**9)]
Seconds = Annotated[float, Meta(gt=0)]


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Endpoint(Table, frozen=True, kw_only=True):
    url: Text
    name: Text | None = None


class SourceConfig(Endpoint, frozen=True, kw_only=True):
    prefix: Prefix = ""


class StdinConfig(SourceConfig, frozen=True, kw_only=True):
    fields: Fields | None = None


class ReplayConfig(SourceConfig, frozen=True, kw_only=True):
    speed: Seconds = math.inf
    symbol: Text | None = None
    read: ReadOptions = field(default_factory=ReadOptions)


class WebsocketConfig(SourceConfig, frozen=True, kw_only=True):
    fields: Fields | None = None
    subscribe: list[str | dict[str, Any] | list[Any]] = []
    keepalive: str | dict[str, Any] | list[Any] | None = None
    stall_timeout: Timeout | None = None
    headers: dict[str, str] | None = None
    username: Text | None = None
    password: Text | None = None
    password_file: Path | None = None
    tls: Tls | None = None


class MqttConfig(Endpoint, frozen=True, kw_only=True):
    qos: Literal[0, 1] = 0
    protocol: Literal["3.1.1", "5", 5] = "3.1.1"
    client_id: Text | None = None
    keepalive: Annotated[int, Meta(ge=1, le=65535)] = 15
    username: Text | None = None
    password: Text | None = None
    password_file: Path | None = None
    tls: Tls | None = None


class MqttSourceConfig(MqttConfig, frozen=True, kw_only=True):
    prefix: Prefix = ""
    fields: Fields | None = None
    persistent: bool = False
    stall_timeout: Timeout = 0.0


class MqttSinkConfig(MqttConfig, frozen=True, kw_only=True):
    retain: bool = False
    status_topic: Text | None = None


class StdoutConfig(Endpoint, frozen=True, kw_only=True):
    pass


AnySource = StdinConfig | ReplayConfig | WebsocketConfig | MqttSourceConfig
AnySink = StdoutConfig | MqttSinkConfig


class FilterConfig(Table, frozen=True, kw_only=True):
    model: Path | None = None
    models: dict[str, Path] = {}
    level: float = 0.95
    half_life: float | None = None
    samples: int = 100
    proposal: Literal["guided", "prior"] = "guided"
    seed: int = 0


class StateConfig(Table, frozen=True, kw_only=True):
    directory: Path | None = None
    interval: Annotated[float, Meta(gt=0, le=86400)] = 30.0
    record: Path | None = None


class HttpConfig(Table, frozen=True, kw_only=True):
    listen: Text | None = None
    token: Text | None = None
    token_file: Path | None = None
    origins: list[Text] = []


class Limits(MessageLimits, frozen=True, kw_only=True):
    symbols: Count = 20_000
    symbol_idle: Seconds = 3600.0
    symbol_gauges: Annotated[int, Meta(ge=0)] = 100
    late: Annotated[float, Meta(ge=0)] = 10.0
    future: Seconds = 300.0
    queue: Count = 50_000
    flush: Annotated[float, Meta(ge=0, le=86400)] = 10.0
    viewers: Count = 100
    viewer_queue: Count = 10_000


class LogConfig(Table, frozen=True, kw_only=True):
    format: Literal["plain", "json"] = "plain"
    level: Literal["info", "warning", "error"] = "info"


class Sections(Table, frozen=True, kw_only=True):
    """The tables that have one shape. That of a [[source]] or a [[sink]] depends on its URL."""

    filter: FilterConfig = FilterConfig()
    state: StateConfig = StateConfig()
    http: HttpConfig = HttpConfig()
    limits: Limits = Limits()
    log: LogConfig = LogConfig()


class Config(Sections, frozen=True, kw_only=True):
    sources: tuple[AnySource, ...]
    sinks: tuple[AnySink, ...]
