"""Messages as JSON lines on standard output."""

import asyncio
import os
import select

from connectors.descriptors import writable
from connectors.sink import Sender


class StdoutSink:
    """Never blocks the loop on a slow reader.

    Non-blocking mode would leak to other programs that share the pipe or terminal. Instead it asks before
    each write: a pipe that is ready takes PIPE_BUF bytes, which is several lines, without blocking.
    """

    confirms = False

    def __init__(self, name: str, descriptor: int = 1) -> None:
        self.name = name
        self._descriptor = descriptor
        self._refused = asyncio.Event()
        self._failure: OSError | None = None

    def send(self, symbol: str, message: bytes) -> bool:
        if self._failure is None and select.select((), (self._descriptor,), (), 0)[1]:
            line = message + b"\n"
            try:
                while line:
                    line = line[os.write(self._descriptor, line) :]
            except OSError as error:
                self._failure = error
            else:
                return True
        self._refused.set()
        return False

    async def run(self, sender: Sender) -> None:
        """Raises OSError when the output fails, since a closed pipe never opens again."""
        sender.on_connected()
        while True:
            await self._refused.wait()
            self._refused.clear()
            if self._failure is not None:
                raise OSError(f"cannot write to standard output: {self._failure.strerror}")
            await writable(self._descriptor)
            sender.on_writable()
