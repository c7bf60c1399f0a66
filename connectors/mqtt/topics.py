"""MQTT URLs, topic filters, and symbols as topic levels."""

from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

from connectors import SetupError

SYMBOL, VENUE = "{symbol}", "{venue}"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "mqtt+ws": 80, "mqtt+wss": 443}
_LOOPBACK = {"localhost", "127.0.0.1", "::1", "0.0.0.0"}
_SHARED = ("$share/", "$queue/")
# MQTT's own special characters, the escape itself, and those that NATS treats specially.
_SPECIAL = frozenset("/+#$% *>")
# MQTT allows 65,535 bytes. This leaves room for an escaped symbol.
_LONGEST_TOPIC = 1024


class MqttUrl(NamedTuple):
    secure: bool
    host: str
    port: int
    topic: str
    username: str | None
    password: str | None
    over_websocket: bool

    def same_broker(self, other: "MqttUrl") -> bool:
        same_host = self.host == other.host or {self.host, other.host} <= _LOOPBACK
        return same_host and self.port == other.port


def is_mqtt(url: str) -> bool:
    return url.startswith(tuple(f"{scheme}://" for scheme in _PORTS))


def parse_url(url: str) -> MqttUrl:
    """Read `mqtt://user:password@host:port/topic`, in which `#` is a wildcard and not a fragment."""
    try:
        parts = urlsplit(url, allow_fragments=False)
        host, port = parts.hostname, parts.port
        (host or "").encode("idna")
    except ValueError:
        raise SetupError(
            "the URL has a bad host or port; percent-encode any / ? or @ in a password"
        ) from None
    if parts.scheme not in _PORTS or not host or not host.isprintable():
        raise SetupError("write the URL like mqtt://host:1883/topic")
    if "@" in parts.path + parts.query:
        # Most likely the rest of a password, which must not be taken for a topic and shown.
        raise SetupError("percent-encode any / ? or @ in a password, and any @ in a topic")
    if parts.query:
        raise SetupError("an MQTT URL takes no ?query: options such as `qos` go in the config file")
    return MqttUrl(
        secure=parts.scheme in ("mqtts", "mqtt+wss"),
        host=host,
        port=port or _PORTS[parts.scheme],
        topic=unquote(parts.path[1:]),
        username=unquote(parts.username) if parts.username else None,
        password=unquote(parts.password) if parts.password else None,
        over_websocket="+ws" in parts.scheme,
    )


class TopicTemplate:
    """What a source subscribes to. The levels {symbol} and {venue} are wildcards that name a tick's parts."""

    def __init__(self, template: str) -> None:
        """Raises SetupError unless this can be subscribed to."""
        _check_text(_unshared(template), example="ticks/#")
        levels = template.split("/")
        if "#" in levels[:-1] or any(len(level) > 1 and ("#" in level or "+" in level) for level in levels):
            raise SetupError("in a topic filter, + and # each stand for whole levels, and # comes last")
        if any(name in level and name != level for level in levels for name in (SYMBOL, VENUE)):
            raise SetupError(f"{SYMBOL} and {VENUE} each stand for a whole level, as in ticks/{SYMBOL}/trade")
        self.filter = template.replace(SYMBOL, "+").replace(VENUE, "+")
        delivered = _unshared(template).split("/")
        self._symbol_levels = [index for index, level in enumerate(delivered) if level == SYMBOL]
        self._venue_levels = [index for index, level in enumerate(delivered) if level == VENUE]
        self.names_levels = self.filter != template

    def read(self, topic: str) -> tuple[str, str | None]:
        """A topic's symbol and venue. Several levels of one name are joined, as in BTC/USD."""
        levels = topic.split("/")
        symbol = "/".join(levels[index] for index in self._symbol_levels if index < len(levels))
        venue = "/".join(levels[index] for index in self._venue_levels if index < len(levels))
        return symbol if self._symbol_levels else levels[-1], venue or None


def check_topic(topic: str) -> None:
    """Raise SetupError unless this can be published to, once its {symbol} is filled in."""
    _check_text(topic, example=f"filtered/{SYMBOL}")
    if "#" in topic or "+" in topic:
        raise SetupError(f"a topic to publish on cannot hold + or #: write it like filtered/{SYMBOL}")
    if not set("{}").isdisjoint(topic.replace(SYMBOL, "")):
        raise SetupError(f"the only placeholder in a topic is {SYMBOL}")


def is_shared(topic_filter: str) -> bool:
    return topic_filter.startswith(_SHARED)


def topic_for(template: str, symbol: str) -> str:
    """Percent-encode what is special, so that a symbol is one level and no two symbols share a topic."""
    level = "".join(quote(letter, safe="") if letter in _SPECIAL else letter for letter in symbol)
    return template.replace(SYMBOL, level)


def can_match(topic_filter: str, template: str) -> bool:
    """Whether the filter takes in the template's topic for some symbol."""
    wanted, levels = _unshared(topic_filter).split("/"), template.split("/")
    for index, want in enumerate(wanted):
        if want == "#":
            return True
        if index >= len(levels) or not (want == "+" or _can_equal(levels[index], want)):
            return False
    return len(wanted) == len(levels)


def _can_equal(level: str, text: str) -> bool:
    if SYMBOL not in level:
        return level == text
    return text.startswith(level.partition(SYMBOL)[0]) and text.endswith(level.rpartition(SYMBOL)[2])


def _unshared(topic_filter: str) -> str:
    if topic_filter.startswith("$share/"):
        return "/".join(topic_filter.split("/")[2:])
    return topic_filter.removeprefix("$queue/")


def _check_text(topic: str, example: str) -> None:
    if not topic:
        raise SetupError(f"the topic is missing: give one such as {example}")
    if len(topic) > _LONGEST_TOPIC or not topic.isprintable():
        raise SetupError(f"a topic must be at most {_LONGEST_TOPIC} printable characters")
