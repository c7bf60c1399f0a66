"""Run a daemon as the whole process, stopped by signals."""

import asyncio
import gc
import signal
from collections.abc import Callable
from typing import Protocol


class Service(Protocol):
    async def run(self, on_warm: Callable[[], None]) -> None:
        """Call `on_warm` once the kernels are ready, and return after `stop`."""

    def stop(self) -> None: ...


def run_until_signalled(daemon: Service) -> None:
    def on_warm() -> None:
        # Until now there was nothing to save, and a signal could end a long compilation at once.
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, daemon.stop)
        # Numba leaves many objects, and each full collection would hold up ticks to scan them.
        gc.freeze()

    # After a KeyboardInterrupt, asyncio would wait for the thread that compiles.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    asyncio.run(daemon.run(on_warm))
