"""One websocket connection, from its first message to its end: reading, sending and pinging."""

import asyncio
import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import msgspec
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from connectors.source import Receiver
from connectors.watchdog import STEP_SECONDS, StallError, Watchdog
from connectors.websocket.dialect import (
    Dialect,
    Disconnect,
    Event,
    Heartbeat,
    Notice,
    Outgoing,
    Refused,
    Send,
    Subscribed,
    encode,
)

log = logging.getLogger(__name__)

# `recv` does not suspend while messages are queued, so in a flood the reader yields this often.
_SECONDS_PER_TURN = 0.002
# A server that sends pings and never reads the replies must not fill the memory.
_MOST_UNSENT = 10_000


class Ending(msgspec.Struct, frozen=True):
    """`oversized` tells that we closed the connection to refuse a huge message."""

    why: str
    stalled: bool = False
    oversized: bool = False


class Session:
    def __init__(
        self, socket: ClientConnection, dialect: Dialect, receiver: Receiver, watchdog: Watchdog
    ) -> None:
        self._socket = socket
        self._dialect = dialect
        self._receiver = receiver
        self._watchdog = watchdog
        self._messages = 0
        self._outbox: asyncio.Queue[Outgoing] = asyncio.Queue()
        self._ending: asyncio.Future[Ending] = asyncio.get_running_loop().create_future()

    async def run(self) -> Ending:
        """Talk until the connection is lost or useless. An error of the receiver's is passed on."""
        self.act(self._dialect.open())
        jobs = [self._write(), self._read(), self._keep_time(), self._watch()]
        if interval := self._dialect.timing.protocol_ping:
            jobs.append(self._ping(interval))
        tasks: list[asyncio.Future[Any]] = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait([self._ending, *tasks], return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
        for finished in done:
            finished.result()
        return self._ending.result()

    def act(self, events: Iterable[Event]) -> None:
        for event in events:
            match event:
                case Send(message) if self._outbox.qsize() < _MOST_UNSENT:
                    self._outbox.put_nowait(message)
                case Send():
                    self._end("the server does not read what it is sent")
                case Subscribed():
                    self._watchdog.on_subscribed()
                case Heartbeat():
                    self._watchdog.on_life()
                case Refused(symbol, why):
                    self._receiver.on_refused(symbol, self._watchdog.mask(why))
                case Notice(text):
                    log.warning("%s: %s", self._watchdog.name, self._watchdog.mask(text))
                case Disconnect(why):
                    self._end(why)

    async def _read(self) -> None:
        receive, read = self._socket.recv, self._dialect.read
        receiver, watchdog = self._receiver, self._watchdog
        turn_began = time.time()
        while True:
            try:
                data = await receive(decode=False)
            except ConnectionClosed as closed:
                return self._end_as(closed)
            arrival = time.time()
            self._messages += 1
            reading = read(data, arrival)
            if watchdog.awaits_first_tick:
                watchdog.note(data, had_ticks=isinstance(reading, tuple) and bool(reading[0]))
            if isinstance(reading, tuple):
                watchdog.on_life()
                ticks, drops = reading
                if ticks:
                    receiver.on_ticks(ticks, arrival)
                for drop in drops:
                    receiver.on_drop(drop)
            else:
                self.act(reading)
            if not 0.0 <= arrival - turn_began < _SECONDS_PER_TURN:
                await asyncio.sleep(0)
                turn_began = time.time()

    async def _write(self) -> None:
        while True:
            message = await self._outbox.get()
            # The reader ends a closed connection, after delivering what came before the close.
            with suppress(ConnectionClosed):
                await self._socket.send(encode(message))
            await asyncio.sleep(self._dialect.timing.between_requests)

    async def _watch(self) -> None:
        try:
            await self._watchdog.watch()
        except StallError as stall:
            self._end(str(stall), stalled=True)

    async def _keep_time(self) -> None:
        timing = self._dialect.timing
        since_keepalive = 0.0
        while True:
            await asyncio.sleep(STEP_SECONDS)
            since_keepalive += STEP_SECONDS
            if timing.keepalive is not None and since_keepalive >= timing.between_keepalives:
                since_keepalive = 0.0
                self.act([Send(timing.keepalive)])
            self.act(self._dialect.wait(STEP_SECONDS))

    async def _ping(self, interval: float) -> None:
        """Find a dead network: a server that used to answer pings now sends neither a pong nor a message."""
        answers_pings = False
        await asyncio.sleep(interval)
        with suppress(ConnectionClosed):
            while True:
                pong = asyncio.ensure_future(await self._socket.ping())
                while not pong.done():
                    messages = self._messages
                    await asyncio.sleep(interval)
                    if answers_pings and not pong.done() and self._messages == messages:
                        return self._end(f"no answer to a ping, and no message, for {interval:g} s")
                answers_pings = True
        await asyncio.Future()  # Until the reader ends the session.

    def _end_as(self, closed: ConnectionClosed) -> None:
        frame = closed.sent if closed.rcvd is None else closed.rcvd
        how = "cut with no close frame" if frame is None else f"code {frame.code} {frame.reason}"
        sent_first = None if closed.rcvd_then_sent else closed.sent
        oversized = sent_first is not None and sent_first.code == CloseCode.MESSAGE_TOO_BIG
        self._end(f"the connection closed: {how}", oversized=oversized)

    def _end(self, why: str, *, stalled: bool = False, oversized: bool = False) -> None:
        if not self._ending.done():
            self._ending.set_result(Ending(why.strip(), stalled, oversized))
