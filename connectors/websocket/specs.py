"""From what a user writes, `wss://…` or `binance:BTCUSDT,ETHUSDT`, to a source."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from connectors import SetupError
from connectors.masking import Mask, credentials_in, display_url
from connectors.messages.fields import Fields
from connectors.messages.limits import MessageLimits
from connectors.messages.parser import Parser
from connectors.tls import Tls
from connectors.websocket.dialect import Outgoing, Timing
from connectors.websocket.endpoint import Endpoint
from connectors.websocket.json_feed import JsonFeed, Reply
from connectors.websocket.source import WebsocketSource
from connectors.websocket.venues import EXCHANGES
from connectors.websocket.venues.exchange import Exchange

# `url` takes all the rest, since it may have a query of its own.
_OPTIONS = re.compile(r"(?:channel=(?P<channels>[\w,+]+)(?:&(?=url=)|$))?(?:url=(?P<url>.+))?")
_SYMBOL = re.compile(r"\w[\w./-]*")


def is_websocket(spec: str) -> bool:
    scheme, colon, _ = spec.partition(":")
    return bool(colon) and scheme.lower() in ("ws", "wss", *EXCHANGES)


def without_symbols(spec: str) -> str:
    """An exchange's spec less its list of symbols. Any other stays whole."""
    scheme, _, rest = spec.partition(":")
    return f"{scheme}:?{rest.partition('?')[2]}" if scheme.lower() in EXCHANGES else spec


def default_name(spec: str) -> str:
    """The name labels metrics and is the ticks' venue, so it must not change with the symbols."""
    scheme = spec.partition(":")[0].lower()
    return scheme if scheme in EXCHANGES else display_url(spec)


def websocket_source(
    spec: str,
    *,
    name: str | None = None,
    fields: Fields | None = None,
    subscribe: Sequence[Outgoing] = (),
    replies: Sequence[Reply] = (),
    keepalive: Outgoing | None = None,
    keepalive_interval: float | None = None,
    headers: Mapping[str, str] | None = None,
    username: str | None = None,
    read_password: Callable[[], str | None] = lambda: None,
    tls: Tls | None = None,
    stall_timeout: float | None = None,
    limits: MessageLimits | None = None,
    secrets: Iterable[str] = (),
) -> WebsocketSource:
    """Check the settings and make the source, or raise SetupError. Nothing is dialled until it runs."""
    name, limits = name or default_name(spec), limits or MessageLimits()
    if stall_timeout is not None and not 0 <= stall_timeout < math.inf:
        raise SetupError(f"stall_timeout must be a number of seconds, or 0 for none, not {stall_timeout}")
    if keepalive_interval and keepalive is None:
        raise SetupError("`keepalive_interval` needs a `keepalive` message to send")
    scheme, _, rest = spec.partition(":")
    dialect: Exchange | JsonFeed
    if scheme.lower() in EXCHANGES:
        if fields not in (None, Fields()) or subscribe or replies or keepalive is not None:
            raise SetupError(
                f"{scheme} sets its own `fields`, `subscribe`, `replies` and `keepalive`: remove them"
            )
        url, dialect = _exchange(scheme.lower(), rest, limits)
        credentials, advice = dialect.credentials, dialect.http_advice
    else:
        timing = Timing(
            keepalive=keepalive, between_keepalives=keepalive_interval or Timing().between_keepalives
        )
        url, dialect = spec, JsonFeed(Parser(fields, limits, name), limits, timing, subscribe, replies)
        credentials = list(credentials_in([subscribe, keepalive, [reply.send for reply in replies]]))
        advice = {}
    mask = Mask([*secrets, *credentials])
    endpoint = Endpoint(
        url, mask, headers=headers, username=username, read_password=read_password, tls=tls, advice=advice
    )
    return WebsocketSource(name, endpoint, dialect, mask=mask, limits=limits, stall_timeout=stall_timeout)


def _exchange(name: str, rest: str, limits: MessageLimits) -> tuple[str, Exchange]:
    """The URL to dial, and the dialect."""
    kind = EXCHANGES[name]
    listed, _, query = rest.partition("?")
    options = _OPTIONS.fullmatch(query)
    if options is None:
        raise SetupError(f"after {name}:SYMBOLS may come ?channel=NAME, ?url=URL or ?channel=NAME&url=URL")
    channels = list(dict.fromkeys(re.split("[,+]", options["channels"] or "trades")))
    for channel in channels:
        if channel not in kind.channel_names:
            choice = ", ".join(kind.channel_names)
            raise SetupError(
                f"{name} has no channel {channel!r}: choose from {choice}, or write trades,quotes"
            )
    dialect = kind(_symbols(listed, f"{name}:{kind.example}"), channels, limits)
    return dialect.route(options["url"] or kind.url), dialect


def _symbols(listed: str, example: str) -> list[str]:
    symbols = [symbol.strip() for symbol in listed.split(",")]
    for place, symbol in enumerate(symbols, start=1):
        if not _SYMBOL.fullmatch(symbol):
            raise SetupError(
                f"symbol {place} is empty or has a stray character: write the list like {example}"
            )
    # Mixed case is left alone, for the sake of pairs such as Kraken's AAPLx/USD.
    return list(dict.fromkeys(symbol.upper() if symbol.islower() else symbol for symbol in symbols))
