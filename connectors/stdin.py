"""Ticks from standard input, one JSON message a line."""

import asyncio
import os
import select
import time

from connectors.descriptors import readable
from connectors.limits import Limits
from connectors.pacing import PacingReceiver
from connectors.parser import Parser

# About 300 ticks, which bounds how long the loop is held.
_CHUNK_BYTES = 16 * 1024


class StdinSource:
    """Reads no faster than the receiver has room, and ends with its input."""

    def __init__(self, name: str, parser: Parser, limits: Limits, descriptor: int = 0) -> None:
        self.name = name
        self._parse = parser.parse
        self._longest = limits.message_bytes
        self._descriptor = descriptor

    async def run(self, receiver: PacingReceiver) -> None:
        receiver.on_connected()
        unfinished = bytearray()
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

    def _deliver(self, receiver: PacingReceiver, line: bytes, arrival: float) -> None:
        if line and not line.isspace():
            ticks, drops = self._parse(line, arrival)
            receiver.on_ticks(ticks, arrival)
            for drop in drops:
                receiver.on_drop(drop)

    async def _read(self, receiver: PacingReceiver) -> bytes:
        await receiver.room()
        # A regular file is always ready, and the loop refuses to watch one.
        if select.select((self._descriptor,), (), (), 0)[0]:
            await asyncio.sleep(0)
        else:
            await readable(self._descriptor)
        return os.read(self._descriptor, _CHUNK_BYTES)
