"""Tell the operator what a source has sent, when none of it was a tick.

A refused login or a wrong `match` otherwise looks just like a quiet market.
"""

import asyncio
import logging

from connectors.masking import Mask
from connectors.messages.decoding import unpack
from connectors.messages.limits import MessageLimits

log = logging.getLogger(__name__)

WAIT_SECONDS = 60.0
_MESSAGES_SHOWN = 5


class FirstTickWatch:
    """While it is `waiting`, give each of the source's messages to `note`."""

    def __init__(self, name: str, mask: Mask) -> None:
        self.waiting = True
        self._name = name
        self._mask = mask
        self._count = 0
        self._shown: list[str] = []
        self._timer: asyncio.TimerHandle | None = None

    def start(self) -> None:
        """Call it at each connection. The wait is counted from the first."""
        self._timer = self._timer or asyncio.get_running_loop().call_later(WAIT_SECONDS, self._report)

    def stop(self) -> None:
        self.waiting = False
        if self._timer:
            self._timer.cancel()

    def note(self, message: bytes, *, had_ticks: bool) -> None:
        if had_ticks:
            return self.stop()
        self._count += 1
        if len(self._shown) < _MESSAGES_SHOWN:
            text = self._mask(unpack(message, MessageLimits()).decode(errors="replace"))
            if text not in self._shown:
                self._shown.append(text)

    def _report(self) -> None:
        if not self.waiting:
            return
        self.waiting = False
        got = f"but {self._count} other messages, such as: {' | '.join(self._shown)}"
        log.warning(
            "%s: no tick in the first %g s, %s. Check what it subscribes to, and any `fields`",
            self._name,
            WAIT_SECONDS,
            got if self._count else "and no other message",
        )
