"""Notices to systemd, as sd_notify(3) describes them. Without $NOTIFY_SOCKET nothing is sent."""

import asyncio
import logging
import os
import socket

log = logging.getLogger(__name__)

# systemd advises at least two in each period, so that one may be late.
_PINGS_PER_PERIOD = 3


def notify(*assignments: str) -> None:
    """Send lines such as READY=1. It never blocks."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    if address.startswith("@"):
        address = "\0" + address[1:]  # An abstract socket's name begins with a zero byte.
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto("\n".join(assignments).encode(), address)
    except OSError as error:
        log.warning("cannot notify systemd: %s", error.strerror or error)


async def feed_watchdog() -> None:
    """If the unit has WatchdogSec, show until cancelled that the event loop is turning."""
    microseconds, own_pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if microseconds.isdecimal() and int(microseconds) and os.environ.get("WATCHDOG_PID", own_pid) == own_pid:
        while True:
            notify("WATCHDOG=1")
            await asyncio.sleep(int(microseconds) / 1e6 / _PINGS_PER_PERIOD)
