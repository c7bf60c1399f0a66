"""The daemon's tasks. If any of them fails, the daemon stops."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Coroutine
from contextlib import suppress
from typing import Any

GRACE_SECONDS = 3.0
"""How long a cancelled connector may take to close its connection."""


class Supervisor:
    """`stopping` is set to stop the daemon, and `failure` is the first error that ended a task."""

    def __init__(self) -> None:
        self.stopping = asyncio.Event()
        self.failure: BaseException | None = None

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        task.add_done_callback(self._on_task_end)
        return task

    def repeat(self, work: Callable[[], Awaitable[object]], seconds: float) -> asyncio.Task[None]:
        """It ends by itself between rounds. Do not cancel it: a round may be writing in a thread."""

        async def rounds() -> None:
            while not await is_set_within(self.stopping, seconds):
                await work()

        return self.start(rounds())

    def fail(self, failure: BaseException) -> None:
        self.failure = self.failure or failure
        self.stopping.set()

    def _on_task_end(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            if (failure := task.exception()) is not None:
                self.fail(failure)
        elif not task.cancelling():
            self.fail(RuntimeError("a task was cancelled unasked"))


async def is_set_within(event: asyncio.Event, seconds: float | None) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


async def cancel(tasks: Collection[asyncio.Task[None]]) -> None:
    """Return once they have ended. Any that outlasts its grace is cancelled again."""
    while tasks:
        for task in tasks:
            task.cancel()
        _, tasks = await asyncio.wait(tasks, timeout=GRACE_SECONDS)
