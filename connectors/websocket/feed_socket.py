"""A websocket connection with two ways round `recv`, one for latency and one for throughput."""

from collections import deque
from collections.abc import Callable

from websockets.asyncio.client import ClientConnection
from websockets.frames import Frame, Opcode
from websockets.protocol import Event

# `recv` resumes reading once few frames are left, so the last few must go through it.
LEFT_FOR_RECV = 16
_MESSAGE_OPENINGS = Opcode.TEXT, Opcode.BINARY


class FeedSocket(ClientConnection):
    """The first message of a read goes straight to `on_message`, unless others wait for `recv`.

    That saves it a turn of the loop. To keep the order, handle what `recv` returns before any other await.
    """

    on_message: Callable[[bytes], object] | None = None
    _read_began = False

    def waiting_frames(self) -> deque[Frame] | None:
        """The library's queue. It is not public: with a release that lacks it, all goes through `recv`."""
        try:
            return self.recv_messages.frames.queue
        except AttributeError:
            return None

    def data_received(self, data: bytes) -> None:
        self._read_began = True
        super().data_received(data)

    def process_event(self, event: Event) -> None:
        if self._read_began:
            self._read_began = False
            if (
                self.on_message
                and isinstance(event, Frame)
                and event.fin
                and event.opcode in _MESSAGE_OPENINGS
            ):
                waiting = self.waiting_frames()
                if waiting is not None and not waiting:
                    self.on_message(bytes(event.data))
                    return
        ClientConnection.process_event(self, event)
