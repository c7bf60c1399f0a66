"""The one websocket source. It connects, lets a dialect do the talking, and connects again for ever."""

import asyncio
import time
from collections.abc import Iterable, Sequence
from typing import Annotated

from msgspec import Meta, field
from websockets.asyncio.client import ClientConnection

from connectors import SetupError
from connectors.backoff import Backoff
from connectors.masking import Mask, credentials_in
from connectors.messages.fields import Fields
from connectors.messages.limits import MessageLimits, too_large
from connectors.messages.parser import Parser
from connectors.settings import ServerSettings, Timeout
from connectors.source import Receiver, Source
from connectors.specs import parse_spec
from connectors.watchdog import Watchdog
from connectors.websocket.dialect import Outgoing, Timing
from connectors.websocket.endpoint import Endpoint, UnreachableError
from connectors.websocket.json_feed import JsonFeed, Reply
from connectors.websocket.session import Session
from connectors.websocket.venues import EXCHANGES
from connectors.websocket.venues.exchange import Exchange

# A message can be skipped only by reading it whole. Up to this many times the limit that is done, and
# the connection kept. A larger one is refused on its header, which costs the connection.
_SKIPPABLE = 4


class WebsocketSettings(ServerSettings, frozen=True, kw_only=True):
    """`url` may name an exchange. A `stall_timeout` of 0 is none, and None is the dialect's own."""

    fields: Fields | None = None
    subscribe: list[Outgoing] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)
    keepalive: Outgoing | None = None
    keepalive_interval: Annotated[float, Meta(ge=0.25, le=86400)] | None = None
    stall_timeout: Timeout | None = None
    headers: dict[str, str] | None = None


class WebsocketSource(Source):
    def __init__(
        self, name: str, settings: WebsocketSettings, limits: MessageLimits, secrets: Iterable[str] = ()
    ) -> None:
        if settings.keepalive_interval and settings.keepalive is None:
            raise SetupError("`keepalive_interval` needs a `keepalive` message to send")
        self.name = name
        self.dialect: Exchange | JsonFeed
        if settings.url.partition(":")[0].lower() in EXCHANGES:
            url, self.dialect = _exchange(settings, limits)
            credentials, self._advice = self.dialect.credentials, self.dialect.http_advice
        else:
            url, self.dialect = settings.url, _json_feed(name, settings, limits)
            sent = [settings.subscribe, settings.keepalive, [reply.send for reply in settings.replies]]
            credentials, self._advice = list(credentials_in(sent)), {}
        mask, timeout = Mask([*secrets, *credentials]), settings.stall_timeout
        self._endpoint = Endpoint(url, mask, settings, settings.headers)
        self._watchdog = Watchdog(
            name, mask, self.dialect.timing.stall_timeout if timeout is None else timeout
        )
        self._limits = limits
        self._session: Session | None = None

    @property
    def symbols(self) -> Sequence[str]:
        return self.dialect.symbols if isinstance(self.dialect, Exchange) else ()

    def change_symbols(self, symbols: Sequence[str]) -> None:
        if isinstance(self.dialect, Exchange):
            events = self.dialect.change_symbols(symbols)
            if self._session:
                self._session.act(events)

    async def run(self, receiver: Receiver) -> None:
        backoff = Backoff()
        with self._watchdog.reporting_to(receiver):
            while True:
                delay = await self._connect_once(receiver, backoff)
                await asyncio.sleep(delay)

    async def _connect_once(self, receiver: Receiver, backoff: Backoff) -> float:
        """Returns how long to wait before the next attempt."""
        spacing = self.dialect.timing.between_connections
        try:
            socket = await self._endpoint.open(max_size=_SKIPPABLE * self._limits.message_bytes)
        except UnreachableError as failure:
            advice = f": {self._advice[failure.status]}" if failure.status in self._advice else ""
            self._watchdog.on_lost(f"{failure}{advice}")
            return backoff.delay(at_least=max(spacing, failure.retry_after))
        began = time.monotonic()
        await self._run_session(socket, receiver)
        lasted = time.monotonic() - began
        return backoff.delay(lasted=lasted, at_least=spacing - lasted)

    async def _run_session(self, socket: ClientConnection, receiver: Receiver) -> None:
        self._session = Session(socket, self.dialect, receiver, self._watchdog)
        try:
            ending = await self._session.run()
            if ending.oversized:
                receiver.on_drop(too_large(self._limits))
            self._watchdog.on_lost(ending.why, stalled=ending.stalled)
        finally:
            self._session = None
            await socket.close()


def _exchange(settings: WebsocketSettings, limits: MessageLimits) -> tuple[str, Exchange]:
    """The URL to dial, and the dialect."""
    name, _, rest = settings.url.partition(":")
    talks = settings.subscribe or settings.replies or settings.keepalive is not None
    if talks or settings.fields not in (None, Fields()):
        raise SetupError(f"{name} sets its own `fields`, `subscribe`, `replies` and `keepalive`: remove them")
    kind = EXCHANGES[name.lower()]
    spec = parse_spec(name.lower(), rest, kind.channel_names, kind.example)
    dialect = kind(spec.symbols, spec.channels, limits)
    return dialect.route(spec.url or kind.url), dialect


def _json_feed(name: str, settings: WebsocketSettings, limits: MessageLimits) -> JsonFeed:
    interval = settings.keepalive_interval or Timing().between_keepalives
    timing = Timing(keepalive=settings.keepalive, between_keepalives=interval)
    parser = Parser(settings.fields, limits, name)
    return JsonFeed(parser, limits, timing, settings.subscribe, settings.replies)
