"""From what a user writes, `wss://…` or `binance:BTCUSDT,ETHUSDT`, to a source."""

import math
import re
from collections.abc import Mapping, Sequence

from connectors import SetupError
from connectors.masking import display_url
from connectors.messages.decoding import MessageLimits
from connectors.messages.fields import Fields
from connectors.messages.parser import Parser
from connectors.tls import Tls
from connectors.websocket.dialect import JsonFeed, Message
from connectors.websocket.endpoint import Endpoint
from connectors.websocket.session import encode
from connectors.websocket.source import WebsocketSource
from connectors.websocket.venues import VENUES
from connectors.websocket.venues.venue import Venue

# `url` takes all the rest, since it may have a query of its own.
_OPTIONS = re.compile(r"(?:channel=(?P<channel>\w+)(?:&(?=url=)|$))?(?:url=(?P<url>.+))?")
_SYMBOL = re.compile(r"\w[\w./-]*")
_NAMED_SYMBOLS = 3


def is_websocket(spec: str) -> bool:
    scheme, colon, _ = spec.partition(":")
    return bool(colon) and scheme.lower() in ("ws", "wss", *VENUES)


def websocket_source(
    spec: str,
    *,
    fields: Fields | None = None,
    subscribe: Sequence[Message] = (),
    keepalive: Message | None = None,
    headers: Mapping[str, str] | None = None,
    username: str | None = None,
    password: str | None = None,
    tls: Tls | None = None,
    stall_timeout: float | None = None,
    limits: MessageLimits | None = None,
) -> WebsocketSource:
    """Check the settings and make the source, or raise SetupError. Nothing is dialled until it runs."""
    limits = limits or MessageLimits()
    if stall_timeout is not None and not 0 <= stall_timeout < math.inf:
        raise SetupError(f"stall_timeout must be a number of seconds, or 0 for none, not {stall_timeout}")
    scheme, _, rest = spec.partition(":")
    dialect: Venue | JsonFeed
    if scheme.lower() in VENUES:
        if fields not in (None, Fields()) or subscribe or keepalive is not None:
            raise SetupError(f"{scheme} sets its own `fields`, `subscribe` and `keepalive`: remove them")
        name, url, dialect = _venue(scheme.lower(), rest, limits)
        private = dialect.private
    else:
        name, url, dialect = display_url(spec), spec, JsonFeed(Parser(fields, limits), subscribe, keepalive)
        private = [encode(message) for message in (*subscribe, keepalive or "")]
    endpoint = Endpoint(url, headers=headers, username=username, password=password, tls=tls)
    return WebsocketSource(
        name, endpoint, dialect, limits=limits, stall_timeout=stall_timeout, private=private
    )


def _venue(venue: str, rest: str, limits: MessageLimits) -> tuple[str, str, Venue]:
    """The source's name, its URL and its dialect."""
    kind = VENUES[venue]
    listed, _, query = rest.partition("?")
    options = _OPTIONS.fullmatch(query)
    if options is None:
        raise SetupError(f"after {venue}:SYMBOLS may come ?channel=NAME, ?url=URL or ?channel=NAME&url=URL")
    channel = options["channel"] or "trades"
    if channel not in kind.channels:
        raise SetupError(f"{venue} has no channel {channel!r}: choose from {', '.join(kind.channels)}")
    symbols = _symbols(listed, f"{venue}:{kind.example}")
    return _name(venue, symbols, channel), options["url"] or kind.url, kind(symbols, channel, limits)


def _symbols(listed: str, example: str) -> list[str]:
    symbols = [symbol.strip() for symbol in listed.split(",")]
    for place, symbol in enumerate(symbols, start=1):
        if not _SYMBOL.fullmatch(symbol):
            raise SetupError(
                f"symbol {place} is empty or has a stray character: write the list like {example}"
            )
    # Mixed case is left alone, for the sake of pairs such as Kraken's AAPLx/USD.
    return list(dict.fromkeys(symbol.upper() if symbol.islower() else symbol for symbol in symbols))


def _name(venue: str, symbols: list[str], channel: str) -> str:
    name = f"{venue}:{','.join(symbols[:_NAMED_SYMBOLS])}"
    if len(symbols) > _NAMED_SYMBOLS:
        name += f"+{len(symbols) - _NAMED_SYMBOLS}"
    return name if channel == "trades" else f"{name}?channel={channel}"
