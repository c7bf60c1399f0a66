"""The [[source]] tables of the TOML file, and what a [[sink]] shares with them."""

import math
from typing import Annotated

from msgspec import Meta, Struct, field

from connectors import ccxt
from connectors.messages.fields import Fields
from connectors.mqtt.source import MqttSourceSettings
from connectors.mqtt.topics import is_mqtt
from connectors.settings import Text as Text
from connectors.websocket.source import WebsocketSettings
from connectors.websocket.venues import EXCHANGES
from streamfilter.files.options import ReadOptions

Prefix = Annotated[str, Meta(max_length=64, pattern=r"^[\w .:/-]*\Z")]
Count = Annotated[int, Meta(ge=1, le=10**9)]
Seconds = Annotated[float, Meta(gt=0)]


class ConfigTable(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class EndpointConfig(ConfigTable, frozen=True, kw_only=True):
    url: Text
    name: Text | None = None


class SourceConfig(EndpointConfig, frozen=True, kw_only=True):
    prefix: Prefix = ""
    rename: dict[Text, Text] = field(default_factory=dict)


class StdinConfig(SourceConfig, frozen=True, kw_only=True):
    fields: Fields | None = None


class ReplayConfig(SourceConfig, frozen=True, kw_only=True):
    speed: Seconds = math.inf
    symbol: Text | None = None
    read: ReadOptions = field(default_factory=ReadOptions)


class WebsocketConfig(WebsocketSettings, frozen=True, kw_only=True):
    prefix: Prefix = ""
    rename: dict[Text, Text] = field(default_factory=dict)


class MqttSourceConfig(MqttSourceSettings, frozen=True, kw_only=True):
    prefix: Prefix = ""
    rename: dict[Text, Text] = field(default_factory=dict)


class CcxtConfig(ccxt.CcxtSettings, frozen=True, kw_only=True):
    prefix: Prefix = ""
    rename: dict[Text, Text] = field(default_factory=dict)


AnySource = StdinConfig | ReplayConfig | WebsocketConfig | MqttSourceConfig | CcxtConfig


def shape_of(url: str) -> type[AnySource] | None:
    """The table for a source with this `url`, or None if it can only be a file's."""
    scheme, colon, _ = url.partition(":")
    if url == "-":
        return StdinConfig
    if is_mqtt(url):
        return MqttSourceConfig
    if colon and scheme.lower() in ("ws", "wss", *EXCHANGES):
        return WebsocketConfig
    if colon and scheme.lower() == ccxt.SCHEME:
        return CcxtConfig
    return None
