"""Make the sources and sinks that a config describes, and refuse combinations that cannot work."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from connectors import SetupError
from connectors.ccxt import CcxtSource, exchange_of
from connectors.drops import Drop
from connectors.masking import Mask, display_url
from connectors.messages.limits import MessageLimits
from connectors.messages.parser import Parser
from connectors.messages.values import check_symbol
from connectors.mqtt.client import Broker
from connectors.mqtt.sink import MqttSink
from connectors.mqtt.source import MqttSource
from connectors.mqtt.topics import TopicTemplate, can_match, is_mqtt
from connectors.replay import ReplaySource
from connectors.sink import Sink
from connectors.source import Source
from connectors.stdio import StdinSource, StdoutSink
from connectors.tick import Tick
from connectors.websocket.source import WebsocketSource
from connectors.websocket.venues import EXCHANGES
from streamfilter.config.schema import AnySink, Config, Limits, StdoutConfig
from streamfilter.config.sources import AnySource, CcxtConfig, MqttSourceConfig, ReplayConfig, StdinConfig
from streamfilter.errors import ConfigError, StreamfilterError

log = logging.getLogger(__name__)


class Feed(NamedTuple):
    """A source, with its unique name and its table.

    `merged` are the names to which `rename` leads from several of its symbols.
    """

    name: str
    source: Source
    config: AnySource
    limits: MessageLimits
    merged: frozenset[str]

    @property
    def is_replay(self) -> bool:
        return isinstance(self.config, ReplayConfig)

    def label(self, tick: Tick) -> Tick:
        """The tick under the symbol that the config gives it: its `rename`, or else with the `prefix`.

        Pairs that end under one symbol become a venue each, since each has its own ids and its own price.
        """
        prefix, rename = self.config.prefix, self.config.rename
        if not (prefix or rename):
            return tick
        if symbol := rename.get(tick.symbol):
            shares_symbol = symbol in self.merged
        else:
            shares_symbol = (symbol := prefix + tick.symbol) in rename.values()
        if shares_symbol:
            return replace(tick, symbol=symbol, venue=f"{tick.venue or self.name}:{tick.symbol}")
        return replace(tick, symbol=symbol)

    def adopt(self, new: "Feed") -> bool:
        """Whether this running source can carry on as `new`. If so, it takes on any change of symbols."""
        if self._fixed_settings() != new._fixed_settings():
            return False
        self.source.change_symbols(new.source.symbols)
        return True

    def succeed(self, stopped: Iterable["Feed"]) -> None:
        """Call it before the source runs, so that it repeats no tick that one of these has delivered."""
        for feed in stopped:
            self.source.succeed(feed.source)

    def _fixed_settings(self) -> list[object]:
        """All that cannot change without a new connection."""
        url = self.config.url
        if self.source.symbols:
            url = f"{_default_name(self.config, ())}?{url.partition('?')[2]}"
        config = replace(self.config, url=url, prefix="", rename={}, name=None)
        return [config, *(getattr(self.limits, key) for key in MessageLimits.__struct_fields__)]


class Wiring(NamedTuple):
    feeds: list[Feed]
    sinks: dict[str, Sink]


def wire(settings: Config) -> Wiring:
    """Tries all that a start would, short of dialling: it reads files, and so blocks. Raises ConfigError."""
    feeds = wire_feeds(settings.sources, settings.limits, settings.secrets)
    _refuse_second_standard_stream("sink", settings.sinks)
    sinks: dict[str, Sink] = {}
    for index, table in enumerate(settings.sinks):
        with _blaming(f"sink[{index}]"):
            sink = _sink(table, settings.secrets)
            sinks[_unique(table.name, sink.name, list(sinks))] = sink
    _refuse_clashes([feed.source for feed in feeds], list(sinks.values()), Mask(settings.secrets))
    return Wiring(feeds, sinks)


def wire_feeds(sources: Sequence[AnySource], limits: Limits, secrets: Sequence[str] = ()) -> list[Feed]:
    """The sources alone. No name or log line will show any of `secrets`."""
    _refuse_second_standard_stream("source", sources)
    feeds: list[Feed] = []
    for index, table in enumerate(sources):
        with _blaming(f"source[{index}]"):
            name = _unique(table.name, _default_name(table, secrets), [feed.name for feed in feeds])
            source = _source(table, name, limits, secrets)
        if source.symbols and (unused := table.rename.keys() - source.symbols):
            log.warning(
                "%s: `rename` has %s, which this source does not send: its symbols are spelt like %s",
                name,
                ", ".join(sorted(unused)),
                source.symbols[0],
            )
        merged = frozenset(symbol for symbol, count in Counter(table.rename.values()).items() if count > 1)
        feeds.append(Feed(name, source, table, limits, merged))
    return feeds


def shown_name(saved: str, secrets: Sequence[str]) -> str:
    """The name that a sink has now, given one under which its estimates were saved with its whole topic."""
    return display_url(saved, secrets) if is_mqtt(saved) else saved


@contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except (SetupError, StreamfilterError, OSError) as error:
        raise ConfigError(f"{where}: {error}") from None


def _unique(given: str | None, default: str, taken: Sequence[str]) -> str:
    if given in taken:
        raise ConfigError(f"another one is already named {given!r}")
    name, count = given or default, 1
    while name in taken:
        count += 1
        name = f"{default} ({count})"
    return name


def _default_name(table: AnySource, secrets: Sequence[str]) -> str:
    """The name labels metrics and is the ticks' venue, so an exchange's must not change with its symbols."""
    match table:
        case StdinConfig():
            return "stdin"
        case ReplayConfig():
            return Path(table.url).name
        case CcxtConfig():
            return exchange_of(table.url)
    scheme = table.url.partition(":")[0].lower()
    return scheme if scheme in EXCHANGES else display_url(table.url, secrets)


def _source(table: AnySource, name: str, limits: Limits, secrets: Sequence[str]) -> Source:
    match table:
        case StdinConfig():
            return StdinSource(name, Parser(table.fields, limits, name), limits)
        case ReplayConfig():
            return ReplaySource(name, table.url, _recorded_ticks(table, limits), table.speed)
        case MqttSourceConfig():
            return MqttSource(name, table, limits, secrets)
        case CcxtConfig():
            return CcxtSource(name, table, limits, secrets)
    return WebsocketSource(name, table, limits, secrets)


def _recorded_ticks(table: ReplayConfig, limits: Limits) -> Iterator[list[Tick | Drop]]:
    """The reader has judged the rows already. Judging them again could make `filter` and `run` disagree."""
    from streamfilter.files.reader import read_chunks  # Only a replay pays for importing it.

    path = Path(table.url)
    for chunk in read_chunks(path, table.read, log.info):
        yield ticks_of(chunk, limits, table.symbol or symbol_of_file(path))


def symbol_of_file(path: Path) -> str:
    return path.name.lstrip(".").partition(".")[0]


def ticks_of(chunk: dict[str, Any], limits: Limits, only_symbol: str = "") -> list[Tick | Drop]:
    """The rows of a tick file. `only_symbol` is for a file that names none."""
    from streamfilter.files.chunks import as_rows

    def to_tick(row: dict[str, Any]) -> Tick | Drop:
        symbol = check_symbol(row.pop("symbol", only_symbol), limits)
        return symbol if isinstance(symbol, Drop) else Tick(symbol, **row)

    return [to_tick(row) for row in as_rows(chunk)]


def _sink(table: AnySink, secrets: Sequence[str]) -> Sink:
    if isinstance(table, StdoutConfig):
        return StdoutSink("stdout")
    return MqttSink(
        display_url(table.url, secrets),
        Broker.of(table),
        retain=table.retain,
        status_topic=table.status_topic,
        secrets=secrets,
    )


def _refuse_second_standard_stream(kind: str, tables: Sequence[AnySource | AnySink]) -> None:
    if sum(table.url == "-" for table in tables) > 1:
        raise ConfigError(f"only one {kind} can be -")


def _refuse_clashes(sources: Sequence[Source], sinks: Sequence[Sink], mask: Mask) -> None:
    """Refuse MQTT connections to one broker that would feed or evict each other."""
    readers = [source.broker for source in sources if isinstance(source, MqttSource)]
    writers = {index: sink for index, sink in enumerate(sinks) if isinstance(sink, MqttSink)}
    for (index, sink), reader in product(writers.items(), readers):
        for topic in sink.topics if reader.url.same_broker(sink.broker.url) else ():
            if can_match(TopicTemplate(reader.url.topic).filter, topic):
                raise ConfigError(
                    f"sink[{index}]: the daemon would read its own output, since the topic {mask(topic)} "
                    f"matches the subscription {mask(reader.url.topic)} on the same broker: change either"
                )
    for one, other in combinations([*readers, *(sink.broker for sink in writers.values())], 2):
        if one.shares_session_with(other):
            raise ConfigError(
                f"client_id {mask(one.client_id)!r} is used twice on one broker, and the two connections "
                "would evict each other: give each its own"
            )
