"""One websocket connection, from its first message to its end: reading, sending and watching for silence."""

import asyncio
import logging
import time
from collections.abc import Iterable
from typing import Any

import msgspec
from websockets.exceptions import ConnectionClosed

from connectors.masking import Mask
from connectors.source import Receiver
from connectors.websocket.dialect import Dialect, Event, HangUp, Message, Notice, Refused, Send, Subscribed
from connectors.websocket.feed_socket import LEFT_FOR_RECV, FeedSocket

_log = logging.getLogger(__name__)

# `recv` does not suspend while messages are queued, so a flood would keep the loop to itself.
_TURN = 0.002
_WATCH_STEP = 0.25


class Ending(msgspec.Struct, frozen=True):
    why: str
    stalled: bool = False


def encode(message: Message) -> str:
    return message if isinstance(message, str) else msgspec.json.encode(message).decode()


class Session:
    """While `in_doubt`, as after a stall, the receiver hears of the connection only once data comes."""

    def __init__(
        self,
        socket: FeedSocket,
        dialect: Dialect,
        receiver: Receiver,
        *,
        name: str,
        mask: Mask,
        stall_timeout: float,
        in_doubt: bool,
    ) -> None:
        self.in_doubt = in_doubt
        self._socket = socket
        self._dialect = dialect
        self._receiver = receiver
        self._name = name
        self._mask = mask
        self._stall_timeout = stall_timeout
        self._subscribed = False
        self._silence = 0.0
        self._outbox: asyncio.Queue[Message] = asyncio.Queue()
        self._ending: asyncio.Future[Ending] = asyncio.get_running_loop().create_future()

    async def hold(self) -> Ending:
        """Talk until the connection is lost or useless. An error of the receiver's is passed on."""
        self._act(self._dialect.open())
        jobs: list[asyncio.Future[Any]] = [
            asyncio.create_task(job()) for job in (self._write, self._read, self._watch)
        ]
        try:
            done, _ = await asyncio.wait([self._ending, *jobs], return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._socket.on_message = None
            for job in jobs:
                job.cancel()
        for finished in done:
            finished.result()
        return self._ending.result()

    async def _read(self) -> None:
        socket, turn_began = self._socket, time.time()
        frames = socket.waiting_frames()
        socket.on_message = self._take_at_once
        while True:
            if frames and len(frames) > LEFT_FOR_RECV and frames[0].fin:
                data = bytes(frames.popleft().data)
            else:
                try:
                    data = await socket.recv(decode=False)
                except ConnectionClosed as closed:
                    return self._end(f"the connection closed: {self._close_reason(closed)}")
            if not 0.0 <= self._take(data) - turn_began < _TURN:
                await asyncio.sleep(0)
                turn_began = time.time()

    def _take_at_once(self, data: bytes) -> None:
        try:
            self._take(data)
        except Exception as error:
            # asyncio would log it and drop the connection, which would pass for an outage.
            if not self._ending.done():
                self._ending.set_exception(error)

    def _take(self, data: bytes) -> float:
        """Returns the time of its arrival."""
        arrival = time.time()
        result = self._dialect.read(data, arrival)
        if isinstance(result, tuple):
            self._silence = 0.0
            if self.in_doubt:
                self.in_doubt = False
                self._announce()
            ticks, drops = result
            if ticks:
                self._receiver.on_ticks(ticks, arrival)
            for drop in drops:
                self._receiver.on_drop(drop)
        else:
            self._act(result)
        return arrival

    async def _write(self) -> None:
        while True:
            message = await self._outbox.get()
            try:
                await self._socket.send(encode(message))
            except ConnectionClosed:
                continue  # The reader will end it, after delivering what came before the close.
            await asyncio.sleep(self._dialect.pace.between_requests)

    async def _watch(self) -> None:
        # Steps are counted in place of reading a clock, so that a pause of our own is not blamed on the feed.
        pace = self._dialect.pace
        since_keepalive = 0.0
        while True:
            await asyncio.sleep(_WATCH_STEP)
            if self._stall_timeout and self._silence >= self._stall_timeout:
                return self._end(f"no data or heartbeat for {self._stall_timeout:g} s", stalled=True)
            self._silence += _WATCH_STEP
            since_keepalive += _WATCH_STEP
            if pace.keepalive is not None and since_keepalive >= pace.between_keepalives:
                since_keepalive = 0.0
                self._outbox.put_nowait(pace.keepalive)
            self._act(self._dialect.wait(_WATCH_STEP))

    def _act(self, events: Iterable[Event]) -> None:
        for event in events:
            match event:
                case Send(message):
                    self._outbox.put_nowait(message)
                case Subscribed():
                    self._subscribed = True
                    self._announce()
                case Refused(symbol, why):
                    self._receiver.on_refused(symbol, self._mask(why))
                case Notice(text):
                    _log.warning("%s: %s", self._name, self._mask(text))
                case HangUp(why):
                    self._end(self._mask(why))

    def _announce(self) -> None:
        if self._subscribed and not self.in_doubt:
            self._receiver.on_connected()

    def _close_reason(self, closed: ConnectionClosed) -> str:
        frame = closed.sent if closed.rcvd is None else closed.rcvd
        return "cut with no close frame" if frame is None else f"code {frame.code} {self._mask(frame.reason)}"

    def _end(self, why: str, *, stalled: bool = False) -> None:
        if not self._ending.done():
            self._ending.set_result(Ending(why.strip(), stalled))
