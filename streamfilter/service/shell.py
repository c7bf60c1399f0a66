"""The life of a service: plan, start, run and reload until told to stop or until a task dies, then finish.

A plan is a config with all that it names read and built. Making one changes nothing, so `check` is no more
than that, and a reload makes a whole new plan before it touches the running one.
"""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack
from operator import attrgetter
from typing import ClassVar, Generic, Self, TypeVar

from msgspec import Struct

from streamfilter.config.schema import FilterConfig, ServiceTables
from streamfilter.errors import ConfigError, StreamfilterError
from streamfilter.monitoring.access import Access
from streamfilter.monitoring.logs import start_logging
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.web import Web
from streamfilter.service import systemd
from streamfilter.service.tasks import Supervisor, cancel

log = logging.getLogger(__name__)


class Plan:
    """A subclass builds the rest, and raises StreamfilterError or OSError for whatever would stop a start.

    `fixed` names the tables and keys of the config that only a restart can change.
    """

    fixed: ClassVar[tuple[str, ...]] = ("limits", "http.listen")

    def __init__(self, config: ServiceTables) -> None:
        self.config = config
        self.access = Access(config.http)

    def warm_up(self) -> None:
        """Do the slow work that no tick should wait for. It is called in a thread."""

    def fixed_changes(self, running: Self) -> Iterator[str]:
        for name in self.fixed:
            old, new = (attrgetter(name)(plan.config) for plan in (running, self))
            if isinstance(new, Struct):
                keys = new.__struct_fields__
                yield from (f"{name}.{key}" for key in keys if getattr(old, key) != getattr(new, key))
            elif old != new:
                yield name


PlanT = TypeVar("PlanT", bound=Plan)


class Service(ABC, Generic[PlanT]):
    """Making one touches nothing. `make_plan` is for reloads. `url` is the HTTP server's, once it listens."""

    web: Web

    def __init__(self, plan: PlanT, make_plan: Callable[[], PlanT]) -> None:
        self.url: str | None = None
        self.plan = plan
        self.metrics = Metrics(getattr(self.plan.config, "filter", FilterConfig()).level)
        self.tasks = Supervisor()
        self._make_plan = make_plan
        self._reload_wanted = asyncio.Event()
        self._swapping = asyncio.Lock()

    def stop(self) -> None:
        """Make `run` finish and return."""
        self.tasks.stopping.set()

    def reload(self) -> None:
        """Make `run` read the config again and apply it, or else say why not and carry on."""
        self._reload_wanted.set()

    async def run(self, on_warm: Callable[[], None] = lambda: None) -> None:
        """Run until `stop`. If a task dies, finish and raise its error.

        Until `on_warm` is called there is nothing to lose, so the process may be ended at any moment.
        """
        async with AsyncExitStack() as at_exit:
            self.web = self.open(at_exit)
            self.url = await self.web.start()
            at_exit.push_async_callback(self.web.stop)
            log.info("live page and metrics at %s", self.url)
            await self.warm_up()
            on_warm()
            await self._run_until_stopped()
        log.info("stopped after %d ticks", self.metrics.filtered)
        if self.tasks.failure is not None:
            raise self.tasks.failure

    def open(self, at_exit: AsyncExitStack) -> Web:
        """Take what the service holds for life, and make the HTTP server that shows its symbols."""
        return Web(self.plan.access, self.metrics, {}, self.plan.config.limits)

    async def warm_up(self) -> None:
        """Get ready for the first tick. Meanwhile /healthz answers, and /readyz says no."""
        await asyncio.to_thread(self.plan.warm_up)

    @abstractmethod
    async def start(self) -> None:
        """Start the service's tasks, through `self.tasks`."""

    def needs_restart(self, plan: PlanT) -> Iterator[str]:
        """Each change that keeps this plan from taking the place of the running one."""
        return plan.fixed_changes(self.plan)

    async def swap(self) -> None:
        """Go on by `self.plan`, which is new. It is too late to refuse."""

    @abstractmethod
    async def finish(self) -> None:
        """End the tasks, and flush and save. It is called after a failure too."""

    async def _run_until_stopped(self) -> None:
        await self.start()
        reloading = self.tasks.start(self._reload_when_asked())
        self.metrics.running = True
        systemd.notify("READY=1")
        try:
            await self.tasks.stopping.wait()
        finally:
            self.stop()
            self.metrics.running = False
            systemd.notify("STOPPING=1")
            async with self._swapping:
                await cancel([reloading])
            await self.finish()

    async def _reload_when_asked(self) -> None:
        while await self._reload_wanted.wait():
            self._reload_wanted.clear()
            systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
            self.metrics.note_reload(await self._reload())
            systemd.notify("READY=1")

    async def _reload(self) -> str | None:
        """Returns why it was refused, if it was."""
        try:
            plan = await asyncio.to_thread(self._make_plan)
            await asyncio.to_thread(plan.warm_up)
            if changes := list(self.needs_restart(plan)):
                raise ConfigError(f"a change of {', '.join(changes)} needs a restart")
        except Exception as error:
            # Nothing has been touched yet, so not even a bug need end the service.
            is_bug = not isinstance(error, StreamfilterError | OSError)
            log.error("the reload is refused, and the old config goes on: %s", error, exc_info=is_bug)
            return str(error) or type(error).__name__
        async with self._swapping:
            if plan.config.log != self.plan.config.log:
                start_logging(plan.config.log)
            self.plan = plan
            self.web.change_access(plan.access)
            await self.swap()
        log.info("reloaded the config")
        return None
