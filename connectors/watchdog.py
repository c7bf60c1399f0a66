"""Tell whether a live feed works. Being connected is not enough: a gateway outlives the feed behind it."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from connectors.masking import Mask
from connectors.messages.decoding import unpack
from connectors.messages.limits import MessageLimits
from connectors.source import Receiver

log = logging.getLogger(__name__)

STEP_SECONDS = 0.25
# Without heartbeats a quiet market looks like a stall, so such exchanges get longer, in seconds.
STALL_WITH_HEARTBEATS = 15.0
STALL_WITHOUT_HEARTBEATS = 120.0
FIRST_TICK_SECONDS = 60.0
_MESSAGES_SHOWN = 5


class StallError(TimeoutError):
    """The feed has been silent for too long."""


class Watchdog:
    """Reports a source's connections to its receiver, and ends one that is silent for `stall_timeout`.

    A `stall_timeout` of 0 is never. After a stall, the source counts as down until its feed speaks again.
    If its first minute brings no tick, the log shows what came instead, since a refused login or a wrong
    `match` looks just like a quiet market.
    """

    def __init__(self, name: str, mask: Mask, stall_timeout: float) -> None:
        self.name = name
        self.mask = mask
        self.awaits_first_tick = True
        """While it does, `note` must see each message."""
        self._stall_timeout = stall_timeout
        self._silence = 0.0
        self._subscribed = self._stalled = False
        self._messages = 0
        self._shown: list[str] = []
        self._timer: asyncio.TimerHandle | None = None

    @contextmanager
    def reporting_to(self, receiver: Receiver) -> Iterator[None]:
        """Run the source in this block."""
        self._receiver = receiver
        try:
            yield
        finally:
            if self._timer:
                self._timer.cancel()

    async def watch(self) -> NoReturn:
        """Run it for as long as a connection lasts. Raises StallError."""
        self._timer = self._timer or asyncio.get_running_loop().call_later(FIRST_TICK_SECONDS, self._report)
        if not self._stall_timeout:
            await asyncio.Future()
        self._silence = -STEP_SECONDS
        # Steps are counted in place of reading a clock, so that a pause of our own is not blamed on the feed.
        while self._silence < self._stall_timeout:
            self._silence += STEP_SECONDS
            await asyncio.sleep(STEP_SECONDS)
        raise StallError(f"no data or heartbeat for {self._stall_timeout:g} s")

    def on_subscribed(self) -> None:
        if not (self._subscribed or self._stalled):
            self._receiver.on_connected()
        self._subscribed = True

    def on_life(self) -> None:
        """Data or a heartbeat has come from the feed itself."""
        self._silence = 0.0
        if self._stalled:
            self._stalled = False
            if self._subscribed:
                self._receiver.on_connected()

    def on_lost(self, why: str, *, stalled: bool = False) -> None:
        self._subscribed = False
        self._stalled |= stalled
        self._receiver.on_disconnected(self.mask(why), stalled=stalled)

    def note(self, message: bytes, *, had_ticks: bool) -> None:
        if not self.awaits_first_tick:
            return
        self.awaits_first_tick = not had_ticks
        self._messages += 1
        if not had_ticks and len(self._shown) < _MESSAGES_SHOWN:
            text = self.mask(unpack(message, MessageLimits()).decode(errors="replace"))
            if text not in self._shown:
                self._shown.append(text)

    def _report(self) -> None:
        if not self.awaits_first_tick:
            return
        self.awaits_first_tick = False
        got = f"but {self._messages} other messages, such as: {' | '.join(self._shown)}"
        log.warning(
            "%s: no tick in the first %g s, %s. Check what it subscribes to, and any `fields`",
            self.name,
            FIRST_TICK_SECONDS,
            got if self._messages else "and no other message",
        )
