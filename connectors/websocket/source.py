"""The one websocket source. It connects, lets a dialect do the talking, and connects again for ever."""

import asyncio
import time
from collections.abc import Iterable

from websockets.frames import CloseCode

from connectors.backoff import Backoff
from connectors.masking import Mask
from connectors.messages.decoding import MessageLimits, too_large
from connectors.source import Receiver
from connectors.websocket.dialect import Dialect
from connectors.websocket.endpoint import Endpoint, Unreachable
from connectors.websocket.feed_socket import FeedSocket
from connectors.websocket.session import Session

# A message can be skipped only by reading it whole. Up to this many times the limit that is done, and
# the connection kept. A larger one is refused on its header, which costs the connection.
_SKIPPABLE = 4


class WebsocketSource:
    """`private` is text that the dialect sends and that no log may show. A `stall_timeout` of 0 is none."""

    def __init__(
        self,
        name: str,
        endpoint: Endpoint,
        dialect: Dialect,
        *,
        limits: MessageLimits,
        stall_timeout: float | None = None,
        private: Iterable[str] = (),
    ) -> None:
        self.name = name
        self._endpoint = endpoint
        self._dialect = dialect
        self._limits = limits
        self._stall_timeout = dialect.pace.stall_timeout if stall_timeout is None else stall_timeout
        self._mask = Mask([*endpoint.private, *private])
        self._in_doubt = False

    async def run(self, receiver: Receiver) -> None:
        pace = self._dialect.pace
        backoff = Backoff()
        while True:
            try:
                socket = await self._endpoint.open(
                    max_size=_SKIPPABLE * self._limits.message_bytes, ping_interval=pace.protocol_ping
                )
            except Unreachable as failure:
                receiver.on_disconnected(self._mask(str(failure)))
                delay = backoff.delay(at_least=max(pace.between_connections, failure.retry_after))
            else:
                began = time.monotonic()
                await self._converse(socket, receiver)
                lasted = time.monotonic() - began
                delay = backoff.delay(lasted=lasted, at_least=pace.between_connections - lasted)
            await asyncio.sleep(delay)

    async def _converse(self, socket: FeedSocket, receiver: Receiver) -> None:
        session = Session(
            socket,
            self._dialect,
            receiver,
            name=self.name,
            mask=self._mask,
            stall_timeout=self._stall_timeout,
            in_doubt=self._in_doubt,
        )
        try:
            ending = await session.hold()
            self._in_doubt = ending.stalled or session.in_doubt
            if _refused_for_size(socket):
                receiver.on_drop(too_large(self._limits))
            receiver.on_disconnected(ending.why, stalled=ending.stalled)
        finally:
            await socket.close()


def _refused_for_size(socket: FeedSocket) -> bool:
    sent = socket.protocol.close_sent
    echoed = socket.protocol.close_rcvd_then_sent
    return sent is not None and sent.code == CloseCode.MESSAGE_TOO_BIG and not echoed
