"""Make the sources and sinks that a config describes, and refuse combinations that cannot work."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from connectors import SetupError
from connectors.drops import Drop
from connectors.masking import display_url
from connectors.messages.limits import MessageLimits
from connectors.messages.parser import Parser
from connectors.messages.values import check_symbol
from connectors.mqtt.client import Broker, random_client_id
from connectors.mqtt.sink import MqttSink
from connectors.mqtt.source import MqttSource
from connectors.mqtt.topics import TopicTemplate, can_match, is_shared, parse_url
from connectors.replay import ReplaySource
from connectors.sink import Sink
from connectors.stdio import StdinSource, StdoutSink
from connectors.tick import Tick
from connectors.tls import Tls
from connectors.websocket.source import WebsocketSource
from connectors.websocket.specs import default_name, websocket_source, without_symbols
from connectors.websocket.venues.exchange import Exchange
from streamfilter.config import schema
from streamfilter.config.loading import read_secret
from streamfilter.config.schema import AnySink, Config, Limits
from streamfilter.config.sources import (
    AnySource,
    MqttConfig,
    MqttSourceConfig,
    ReplayConfig,
    StdinConfig,
    WebsocketConfig,
)
from streamfilter.errors import ConfigError

log = logging.getLogger(__name__)

AnyConnector = WebsocketSource | MqttSource | StdinSource | ReplaySource


class Feed(NamedTuple):
    """A source, with its unique name. A symbol in `rename` takes that name, and any other takes `prefix`."""

    name: str
    source: AnyConnector
    prefix: str
    rename: Mapping[str, str]
    config: AnySource
    limits: MessageLimits

    def label(self, tick: Tick) -> Tick:
        """The tick under the symbol that the config gives it."""
        if not (self.prefix or self.rename):
            return tick
        return replace(tick, symbol=self.rename.get(tick.symbol) or self.prefix + tick.symbol)

    def adopt(self, new: "Feed") -> bool:
        """Whether this running source can carry on as `new`. If so, it takes on any change of symbols."""
        if _fixed_settings(self) != _fixed_settings(new):
            return False
        if isinstance(self.source, WebsocketSource) and isinstance(new.source, WebsocketSource):
            self.source.take_symbols_of(new.source)
        return True


class Wiring(NamedTuple):
    feeds: list[Feed]
    sinks: dict[str, Sink]


def wire(settings: Config) -> Wiring:
    """Connects to nothing. Raises ConfigError."""
    feeds = wire_feeds(settings.sources, settings.limits, settings.secrets)
    sinks: dict[str, Sink] = {}
    for index, sink in enumerate(settings.sinks):
        with _blaming(f"sink[{index}]"):
            output = _sink(sink)
            sinks[_unique(sink.name, output.name, list(sinks))] = output
    _refuse_own_output(settings)
    _refuse_shared_client_ids(settings)
    _refuse_second_standard_stream("sink", settings.sinks)
    return Wiring(feeds, sinks)


def wire_feeds(sources: Sequence[AnySource], limits: Limits, secrets: Sequence[str] = ()) -> list[Feed]:
    """The sources alone. No log line will show any of `secrets`."""
    _refuse_second_standard_stream("source", sources)
    feeds: list[Feed] = []
    for index, source in enumerate(sources):
        with _blaming(f"source[{index}]"):
            name = _unique(source.name, _default_name(source), [feed.name for feed in feeds])
            made = _source(source, name, limits, secrets)
        feeds.append(Feed(name, made, source.prefix, source.rename, source, limits))
        _warn_of_unused_renames(feeds[-1])
    return feeds


def _warn_of_unused_renames(feed: Feed) -> None:
    """Only an exchange's symbols are known beforehand."""
    dialect = feed.source.dialect if isinstance(feed.source, WebsocketSource) else None
    if isinstance(dialect, Exchange) and (unused := feed.rename.keys() - dialect.symbols):
        log.warning(
            "%s: `rename` has %s, which this source does not send: its symbols are spelt like %s",
            feed.name,
            ", ".join(sorted(unused)),
            dialect.symbols[0],
        )


def _fixed_settings(feed: Feed) -> list[object]:
    """All that cannot change without a new connection."""
    config = replace(feed.config, url=without_symbols(feed.config.url), prefix="", rename={}, name=None)
    return [config, *(getattr(feed.limits, key) for key in MessageLimits.__struct_fields__)]


@contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except (SetupError, ConfigError) as error:
        raise ConfigError(f"{where}: {error}") from None


def _unique(given: str | None, default: str, taken: Sequence[str]) -> str:
    if given in taken:
        raise ConfigError(f"another one is already named {given!r}")
    name, count = given or default, 1
    while name in taken:
        count += 1
        name = f"{default} ({count})"
    return name


def _default_name(source: AnySource) -> str:
    match source:
        case StdinConfig():
            return "stdin"
        case ReplayConfig():
            return Path(source.url).name
        case MqttSourceConfig():
            return display_url(source.url)
    return default_name(source.url)


def _source(source: AnySource, name: str, limits: Limits, secrets: Sequence[str]) -> AnyConnector:
    match source:
        case StdinConfig():
            return StdinSource(name, Parser(source.fields, limits, name), limits)
        case ReplayConfig():
            return ReplaySource(name, _recorded_ticks(source, limits), source.speed)
        case MqttSourceConfig():
            return _mqtt_source(source, name, limits, secrets)
    return websocket_source(
        source.url,
        name=name,
        fields=source.fields,
        subscribe=source.subscribe,
        replies=source.replies,
        keepalive=source.keepalive,
        keepalive_interval=source.keepalive_interval,
        headers=source.headers,
        username=source.username,
        read_password=_password_reader(source),
        tls=source.tls,
        stall_timeout=source.stall_timeout,
        limits=limits,
        secrets=secrets,
    )


def _recorded_ticks(source: ReplayConfig, limits: Limits) -> Iterator[list[Tick | Drop]]:
    """The reader has judged the rows already. Judging them again could make `filter` and `run` disagree."""
    # Only a replay pays for importing these.
    from streamfilter.files.chunks import as_rows
    from streamfilter.files.reader import read_chunks

    path = Path(source.url)
    only_symbol = source.symbol or path.name.lstrip(".").partition(".")[0]

    def to_tick(row: dict[str, Any]) -> Tick | Drop:
        symbol = check_symbol(row.pop("symbol", only_symbol), limits)
        return symbol if isinstance(symbol, Drop) else Tick(symbol, **row)

    for chunk in read_chunks(path, source.read, log.info):
        yield [to_tick(row) for row in as_rows(chunk)]


def _mqtt_source(source: MqttSourceConfig, name: str, limits: Limits, secrets: Sequence[str]) -> MqttSource:
    if source.persistent and source.client_id is None:
        raise ConfigError("`persistent` needs a `client_id`, by which the broker finds the session again")
    broker = _broker(source, persistent=source.persistent)
    if is_shared(broker.url.topic):
        log.warning(
            "%s is a shared subscription. The broker deals one symbol's ticks to different subscribers, "
            "which ruins its filter: give each daemon its own topics instead",
            name,
        )
    return MqttSource(
        name, broker, Parser(source.fields, limits, name), source.qos, source.stall_timeout, secrets
    )


def _sink(sink: AnySink) -> Sink:
    if isinstance(sink, schema.StdoutConfig):
        return StdoutSink("stdout")
    broker = _broker(sink, persistent=False)
    return MqttSink(
        display_url(sink.url), broker, qos=sink.qos, retain=sink.retain, status_topic=sink.status_topic
    )


def _broker(endpoint: MqttConfig, *, persistent: bool) -> Broker:
    url = parse_url(endpoint.url)
    if endpoint.tls and not url.secure:
        raise ConfigError("`tls` needs a URL that starts with mqtts:// or mqtt+wss://")
    if endpoint.websocket_path and not url.over_websocket:
        raise ConfigError("`websocket_path` needs a URL that starts with mqtt+ws:// or mqtt+wss://")
    tls = endpoint.tls or Tls()
    if url.secure:
        tls.context()
    username = endpoint.username or url.username
    read_password = _password_reader(endpoint, url.password)
    if username and not username.isprintable():
        raise ConfigError("the `username` holds an unprintable character")
    if read_password() and not username:
        raise ConfigError("a password needs a `username`")
    return Broker(
        url=url,
        client_id=endpoint.client_id or random_client_id(),
        username=username,
        read_password=read_password,
        tls=tls,
        websocket_path=endpoint.websocket_path or Broker.websocket_path,
        version5=endpoint.protocol != "3.1.1",
        persistent=persistent,
        keepalive=endpoint.keepalive,
    )


def _password_reader(
    endpoint: MqttConfig | WebsocketConfig, fallback: str | None = None
) -> Callable[[], str | None]:
    def read() -> str | None:
        try:
            return read_secret("password", endpoint.password, endpoint.password_file) or fallback
        except ConfigError as error:
            raise SetupError(str(error)) from None

    return read


def _refuse_second_standard_stream(kind: str, endpoints: Sequence[AnySource | AnySink]) -> None:
    if sum(endpoint.url == "-" for endpoint in endpoints) > 1:
        raise ConfigError(f"only one {kind} can be -")


def _refuse_own_output(settings: Config) -> None:
    sources = [parse_url(each.url) for each in settings.sources if isinstance(each, MqttConfig)]
    for index, sink in enumerate(settings.sinks):
        if not isinstance(sink, schema.MqttSinkConfig):
            continue
        output = parse_url(sink.url)
        for source in filter(output.same_broker, sources):
            for topic in filter(None, (output.topic, sink.status_topic)):
                if can_match(TopicTemplate(source.topic).filter, topic):
                    raise ConfigError(
                        f"sink[{index}]: the daemon would read its own output, since the topic {topic} "
                        f"matches the subscription {source.topic} on the same broker: change one of them"
                    )


def _refuse_shared_client_ids(settings: Config) -> None:
    endpoints = (*settings.sources, *settings.sinks)
    named = [each for each in endpoints if isinstance(each, MqttConfig) and each.client_id]
    for one, other in combinations(named, 2):
        if one.client_id == other.client_id and parse_url(one.url).same_broker(parse_url(other.url)):
            raise ConfigError(
                f"client_id {one.client_id!r} is used twice on one broker, and the two connections would "
                "evict each other: give each its own"
            )
