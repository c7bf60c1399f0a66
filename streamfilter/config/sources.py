"""The [[source]] tables of the TOML file, and what a [[sink]] shares with them."""

import math
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from connectors.messages.fields import Fields
from connectors.tls import Tls
from connectors.websocket.dialect import Outgoing
from connectors.websocket.json_feed import Reply
from streamfilter.files.options import ReadOptions

Text = Annotated[str, Meta(min_length=1, max_length=4096, pattern=r"^[^\x00-\x1f]*\Z")]
Prefix = Annotated[str, Meta(max_length=64, pattern=r"^[\w .:/-]*\Z")]
Timeout = Annotated[float, Meta(ge=0, le=1e9)]
Count = Annotated[int, Meta(ge=1, le=10**9)]
Seconds = Annotated[float, Meta(gt=0)]


class ConfigTable(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class EndpointConfig(ConfigTable, frozen=True, kw_only=True):
    url: Text
    name: Text | None = None


class SourceConfig(EndpointConfig, frozen=True, kw_only=True):
    prefix: Prefix = ""
    rename: dict[Text, Text] = {}


class StdinConfig(SourceConfig, frozen=True, kw_only=True):
    fields: Fields | None = None


class ReplayConfig(SourceConfig, frozen=True, kw_only=True):
    speed: Seconds = math.inf
    symbol: Text | None = None
    read: ReadOptions = field(default_factory=ReadOptions)


class WebsocketConfig(SourceConfig, frozen=True, kw_only=True):
    fields: Fields | None = None
    subscribe: list[Outgoing] = []
    replies: list[Reply] = []
    keepalive: Outgoing | None = None
    keepalive_interval: Annotated[float, Meta(ge=0.25, le=86400)] | None = None
    stall_timeout: Timeout | None = None
    headers: dict[str, str] | None = None
    username: Text | None = None
    password: Text | None = None
    password_file: Path | None = None
    tls: Tls | None = None


class MqttConfig(EndpointConfig, frozen=True, kw_only=True):
    qos: Literal[0, 1] = 0
    protocol: Literal["3.1.1", "5", 5] = "3.1.1"
    client_id: Text | None = None
    websocket_path: Annotated[str, Meta(pattern=r"^/[!-~]*\Z")] | None = None
    keepalive: Annotated[int, Meta(ge=1, le=65535)] = 15
    username: Text | None = None
    password: Text | None = None
    password_file: Path | None = None
    tls: Tls | None = None


class MqttSourceConfig(MqttConfig, frozen=True, kw_only=True):
    prefix: Prefix = ""
    rename: dict[Text, Text] = {}
    fields: Fields | None = None
    persistent: bool = False
    stall_timeout: Timeout = 0.0


AnySource = StdinConfig | ReplayConfig | WebsocketConfig | MqttSourceConfig
