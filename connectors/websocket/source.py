"""The one websocket source. It connects, lets a dialect do the talking, and connects again for ever."""

import asyncio
import time

from websockets.asyncio.client import ClientConnection

from connectors.backoff import Backoff
from connectors.first_tick import FirstTickWatch
from connectors.masking import Mask
from connectors.messages.limits import MessageLimits, too_large
from connectors.source import Receiver
from connectors.websocket.dialect import Dialect
from connectors.websocket.endpoint import Endpoint, UnreachableError
from connectors.websocket.session import Session
from connectors.websocket.venues.exchange import Exchange

# A message can be skipped only by reading it whole. Up to this many times the limit that is done, and
# the connection kept. A larger one is refused on its header, which costs the connection.
_SKIPPABLE = 4


class WebsocketSource:
    """A `stall_timeout` of 0 is none, and None is the dialect's own."""

    def __init__(
        self,
        name: str,
        endpoint: Endpoint,
        dialect: Dialect,
        *,
        mask: Mask,
        limits: MessageLimits,
        stall_timeout: float | None = None,
    ) -> None:
        self.name = name
        self.dialect = dialect
        self._endpoint = endpoint
        self._mask = mask
        self._limits = limits
        self._stall_timeout = dialect.timing.stall_timeout if stall_timeout is None else stall_timeout
        self._first_tick = FirstTickWatch(name, mask)
        self._session: Session | None = None
        self._awaiting_data = False

    async def run(self, receiver: Receiver) -> None:
        backoff = Backoff()
        try:
            while True:
                delay = await self._connect_once(receiver, backoff)
                await asyncio.sleep(delay)
        finally:
            self._first_tick.stop()

    def take_symbols_of(self, other: "WebsocketSource") -> None:
        """Change an exchange's symbols on the live connection, so that those which stay lose no tick."""
        if isinstance(self.dialect, Exchange) and isinstance(other.dialect, Exchange):
            events = self.dialect.change_symbols(other.dialect.symbols)
            if self._session:
                self._session.act(events)

    async def _connect_once(self, receiver: Receiver, backoff: Backoff) -> float:
        """Returns how long to wait before the next attempt."""
        spacing = self.dialect.timing.between_connections
        try:
            socket = await self._endpoint.open(max_size=_SKIPPABLE * self._limits.message_bytes)
        except UnreachableError as failure:
            receiver.on_disconnected(self._mask(str(failure)))
            return backoff.delay(at_least=max(spacing, failure.retry_after))
        began = time.monotonic()
        await self._run_session(socket, receiver)
        lasted = time.monotonic() - began
        return backoff.delay(lasted=lasted, at_least=spacing - lasted)

    async def _run_session(self, socket: ClientConnection, receiver: Receiver) -> None:
        self._first_tick.start()
        self._session = session = Session(
            socket,
            self.dialect,
            receiver,
            name=self.name,
            mask=self._mask,
            first_tick=self._first_tick,
            stall_timeout=self._stall_timeout,
            awaiting_data=self._awaiting_data,
        )
        try:
            ending = await session.run()
            self._awaiting_data = ending.stalled or session.awaiting_data
            if ending.oversized:
                receiver.on_drop(too_large(self._limits))
            receiver.on_disconnected(ending.why, stalled=ending.stalled)
        finally:
            self._session = None
            await socket.close()
