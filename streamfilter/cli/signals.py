"""Run a service as the whole process: stopped and reloaded by signals, and watched by systemd."""

import asyncio
import gc
import logging
import signal
from collections.abc import Callable
from typing import Protocol

from streamfilter.daemon import systemd

log = logging.getLogger(__name__)


class Service(Protocol):
    async def run(self, on_warm: Callable[[], None]) -> None:
        """Call `on_warm` once the kernels are ready, and return after `stop`."""

    def stop(self) -> None: ...


def _cannot_reload() -> None:
    log.warning("SIGHUP is ignored: this command reads its config only at the start")


def run_until_signalled(service: Service, reload: Callable[[], None] = _cannot_reload) -> None:
    """SIGTERM and SIGINT stop the service, and SIGHUP calls `reload`."""
    # After a KeyboardInterrupt, asyncio would wait for the thread that compiles.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    asyncio.run(_serve(service, reload))


async def _serve(service: Service, reload: Callable[[], None]) -> None:
    loop = asyncio.get_running_loop()

    def stop() -> None:
        systemd.notify("STOPPING=1")
        service.stop()

    def on_warm() -> None:
        # Until now there was nothing to save, and a signal could end a long compilation at once.
        for number in signal.SIGTERM, signal.SIGINT:
            loop.add_signal_handler(number, stop)
        # Numba leaves many objects, and each full collection would hold up ticks to scan them.
        gc.freeze()
        systemd.notify("READY=1")

    loop.add_signal_handler(signal.SIGHUP, reload)
    watchdog = asyncio.create_task(systemd.feed_watchdog())
    try:
        await service.run(on_warm)
    finally:
        watchdog.cancel()
