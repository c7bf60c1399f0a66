"""Ticks from standard input and messages to standard output, one JSON value a line."""

import asyncio
import os
import select
import time
from collections.abc import Callable

from connectors.messages.limits import MessageLimits
from connectors.messages.parser import Parser
from connectors.sink import Sender
from connectors.source import Receiver, Source

# About 300 ticks, which bounds how long the loop is held.
_CHUNK_BYTES = 16 * 1024


class StdinSource(Source):
    """Reads no faster than the receiver has room, and ends with its input."""

    can_wait = True

    def __init__(self, name: str, parser: Parser, limits: MessageLimits, descriptor: int = 0) -> None:
        self.name = name
        self._parse = parser.parse
        self._longest = limits.message_bytes
        self._descriptor = descriptor
        self.unfinished = bytearray()

    def succeed(self, stopped: Source) -> None:
        if isinstance(stopped, StdinSource):
            self.unfinished = stopped.unfinished

    async def run(self, receiver: Receiver) -> None:
        receiver.on_connected()
        unfinished = self.unfinished
        while chunk := await self._read(receiver):
            arrival = time.time()
            *ends, rest = chunk.split(b"\n")
            for end in ends:
                self._deliver(receiver, bytes(unfinished + end) if unfinished else end, arrival)
                unfinished.clear()
            # Of an endless line, keep just enough for the parser to call it too large.
            if len(unfinished) <= self._longest:
                unfinished += rest
        self._deliver(receiver, bytes(unfinished), time.time())
        unfinished.clear()

    def _deliver(self, receiver: Receiver, line: bytes, arrival: float) -> None:
        if line and not line.isspace():
            ticks, drops = self._parse(line, arrival)
            receiver.on_ticks(ticks, arrival)
            for drop in drops:
                receiver.on_drop(drop)

    async def _read(self, receiver: Receiver) -> bytes:
        await receiver.room()
        # A regular file is always ready, and the loop refuses to watch one.
        if select.select((self._descriptor,), (), (), 0)[0]:
            await asyncio.sleep(0)
        else:
            await readable(self._descriptor)
        return os.read(self._descriptor, _CHUNK_BYTES)


class StdoutSink:
    """Never blocks the loop on a slow reader.

    Non-blocking mode would leak to other programs that share the pipe or terminal. Instead it asks before
    each write. A pipe that is ready takes PIPE_BUF bytes without blocking, on macOS less than a line.
    """

    confirms = False

    def __init__(self, name: str, descriptor: int = 1) -> None:
        self.name = name
        self._descriptor = descriptor
        self._unwritten = b""
        self._held_up = asyncio.Event()
        self._failure: OSError | None = None

    def send(self, symbol: str, message: bytes, arrival: float) -> bool:
        line = message + b"\n"
        rest = line if self._unwritten else self._write(line)
        if rest:
            self._held_up.set()
            if len(rest) == len(line):
                return False
            self._unwritten = rest
        return True

    async def run(self, sender: Sender) -> None:
        """Raises OSError when the output fails, since a closed pipe never opens again."""
        sender.on_connected()
        try:
            while True:
                await self._held_up.wait()
                self._held_up.clear()
                await self._finish_line()
                if self._failure is not None:
                    raise OSError(f"cannot write to standard output: {self._failure.strerror}")
                await writable(self._descriptor)
                sender.on_writable()
        except asyncio.CancelledError:
            await self._finish_line()
            raise

    async def _finish_line(self) -> None:
        while self._unwritten and self._failure is None:
            await writable(self._descriptor)
            self._unwritten = self._write(self._unwritten)

    def _write(self, data: bytes) -> bytes:
        """Returns what the output has no room for."""
        try:
            while data and self._failure is None and select.select((), (self._descriptor,), (), 0)[1]:
                data = data[os.write(self._descriptor, data[: select.PIPE_BUF]) :]
        except OSError as error:
            self._failure = error
        return data


async def readable(descriptor: int) -> None:
    loop = asyncio.get_running_loop()
    await _ready(descriptor, loop.add_reader, loop.remove_reader)


async def writable(descriptor: int) -> None:
    loop = asyncio.get_running_loop()
    await _ready(descriptor, loop.add_writer, loop.remove_writer)


async def _ready(
    descriptor: int, watch: Callable[[int, Callable[[], None]], None], unwatch: Callable[[int], object]
) -> None:
    ready = asyncio.Event()
    watch(descriptor, ready.set)
    try:
        await ready.wait()
    finally:
        unwatch(descriptor)
