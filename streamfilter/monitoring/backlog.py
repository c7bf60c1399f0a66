"""How far the daemon is behind its sources.

Unread ticks wait in sockets and in libraries' queues, where they cannot be counted, and their own stamps may
be missing or wrong. But while any wait, the event loop cannot turn for long without taking one. So the
backlog is the time that the loop needs to reach a few idle turns. No tick has waited longer than that.
"""

import asyncio
import time
from typing import NoReturn

from streamfilter.monitoring.metrics import Metrics

_SECONDS_BETWEEN_PROBES = 0.25
# More turns of the loop than a message needs to get from a socket to the filter.
_IDLE_TURNS = 8


async def watch_backlog(metrics: Metrics) -> NoReturn:
    """Keep `metrics.backlog` up to date until cancelled. Run it on the loop that reads the sources."""
    while True:
        due = time.monotonic() + _SECONDS_BETWEEN_PROBES
        await asyncio.sleep(_SECONDS_BETWEEN_PROBES)
        idle_turns, received = 0, _received(metrics)
        while idle_turns < _IDLE_TURNS:
            await asyncio.sleep(0)
            metrics.backlog.observe(time.monotonic() - due)
            before, received = received, _received(metrics)
            idle_turns = idle_turns + 1 if received == before else 0


def _received(metrics: Metrics) -> int:
    return sum(source.received for source in metrics.sources)
