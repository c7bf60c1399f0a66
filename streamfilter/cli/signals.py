"""Run a service as the whole process, stopped and reloaded by signals.

The command line imports this before all else, so it imports little.
"""

import signal
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamfilter.service.shell import Service

_SERVICES = ("run", "kafka", "forward")


def hold_hangups(arguments: Sequence[str]) -> None:
    """If the command is a service, make a SIGHUP wait until it can be taken as a reload."""
    if arguments and arguments[0] in _SERVICES and hasattr(signal, "SIGHUP"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})


def run_until_signalled(service: "Service[Any]") -> None:
    """SIGTERM and SIGINT stop the service, and SIGHUP reloads it."""
    import asyncio
    import gc

    from streamfilter.service.systemd import feed_watchdog

    def on_warm() -> None:
        # Until now there was nothing to save, and a signal could end a long compilation at once.
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, service.stop)
        # Numba leaves many objects, and each full collection would hold up ticks to scan them.
        gc.freeze()

    async def serve() -> None:
        loop = asyncio.get_running_loop()
        # Not the loop's own kind of handler, which it would take away before the process has ended.
        signal.signal(signal.SIGHUP, lambda *_: loop.call_soon_threadsafe(service.reload))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})
        watchdog = asyncio.create_task(feed_watchdog())
        try:
            await service.run(on_warm)
        finally:
            watchdog.cancel()
            signal.signal(signal.SIGHUP, signal.SIG_IGN)

    # After a KeyboardInterrupt, asyncio would wait for the thread that compiles.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    asyncio.run(serve())
