"""The running sources: started, changed by a reload, and stopped."""

import asyncio
import logging
from collections.abc import Sequence

from streamfilter.config.wiring import Feed
from streamfilter.errors import StreamfilterError
from streamfilter.monitoring.metrics import Metrics, watch_backlog
from streamfilter.service.inbox import Inbox, Inlet
from streamfilter.service.outlets import Outlets
from streamfilter.service.tasks import GRACE_SECONDS, Supervisor, cancel

log = logging.getLogger(__name__)

# A source that is removed, and added again by a later reload, goes on where it was.
_STOPPED_KEPT = 16


class Sources:
    """Once every source has come to the end of its input and all is published, the service stops.

    With `stay`, it does not.
    """

    def __init__(
        self, inbox: Inbox, outlets: Outlets, metrics: Metrics, tasks: Supervisor, *, stay: bool = False
    ) -> None:
        self._inbox = inbox
        self._outlets = outlets
        self._metrics = metrics
        self._tasks = tasks
        self._stay = stay
        self._readers: dict[Inlet, asyncio.Task[None]] = {}
        self._failures: dict[Inlet, Exception] = {}
        self._stopped: list[Feed] = []
        self._is_changing = False
        self._ending: asyncio.Task[None] | None = None
        self._watcher = tasks.start(watch_backlog(metrics))

    @property
    def names(self) -> list[str]:
        return [inlet.feed.name for inlet in self._readers]

    async def apply(self, feeds: Sequence[Feed]) -> None:
        """Make these the running sources. One that can take on its new settings keeps its connection."""
        old = {inlet.feed.name: inlet for inlet in self._readers}
        new = []
        for feed in feeds:
            inlet = old.get(feed.name)
            if inlet is not None and inlet not in self._failures and inlet.feed.adopt(feed):
                if feed.config.url != inlet.feed.config.url:
                    inlet.counts.refused.clear()
                inlet.feed = feed._replace(source=inlet.feed.source)
                del old[feed.name]
            else:
                new.append(feed)
        self._is_changing = True
        if old:
            # Old connections end before new ones begin, since they may share a client id.
            await cancel([self._readers[inlet] for inlet in old.values()])
            self._inbox.flush()
        for inlet in old.values():
            del self._readers[inlet]
            self._failures.pop(inlet, None)
        stopped = [*self._stopped, *(inlet.feed for inlet in old.values() if inlet.can_wait)]
        self._stopped = stopped[-_STOPPED_KEPT:]
        for feed in new:
            feed.succeed(stopped)
            self._start(feed, old.pop(feed.name, None))
        for inlet in old.values():
            self._metrics.remove_source(inlet.counts)
        self._is_changing = False
        self._check_for_end()

    async def stop_reading(self) -> None:
        """No tick comes after this. A source that has yet to acknowledge some stays connected."""
        for task in self._readers.values():
            task.cancel()
        others = [
            task for inlet, task in self._readers.items() if not inlet.feed.source.holds_acknowledgements
        ]
        await cancel([self._watcher, *filter(None, [self._ending]), *others])
        self._inbox.flush()

    async def close(self) -> None:
        """Call it once the results are published or saved, which lets the last acknowledgements go."""
        if self._readers:
            _, unfinished = await asyncio.wait(self._readers.values(), timeout=GRACE_SECONDS)
            await cancel(unfinished)

    def _start(self, feed: Feed, namesake: Inlet | None) -> None:
        """It carries on with the counts of the source that had its name."""
        if namesake is None:
            counts = self._metrics.add_source(feed.name, replay=feed.is_replay)
        else:
            counts = namesake.counts
            counts.connected, counts.finished, counts.problem = False, False, None
            counts.replay = feed.is_replay
            counts.refused.clear()
        inlet = Inlet(feed, counts, self._inbox, self._metrics)
        self._readers[inlet] = self._tasks.start(self._read(inlet))

    async def _read(self, inlet: Inlet) -> None:
        """A file that turns out to be damaged ends its own source, and no other."""
        try:
            await inlet.feed.source.run(inlet)
        except (StreamfilterError, OSError) as error:
            if not inlet.feed.is_replay:
                raise
            self._failures[inlet] = error
            inlet.counts.down(str(error))
        await self._inbox.handed_on(self._inbox.ticket)
        inlet.counts.finished = True
        log.info("%s: ended", inlet.feed.name)
        self._check_for_end()

    def _check_for_end(self) -> None:
        if self._ending is None and self._have_all_ended():
            self._ending = self._tasks.start(self._end())

    def _have_all_ended(self) -> bool:
        return not self._is_changing and all(inlet.counts.finished for inlet in self._readers)

    async def _end(self) -> None:
        await self._outlets.flush()
        self._ending = None
        if not self._have_all_ended():
            return  # A reload has added a source meanwhile.
        if self._stay:
            log.info("every source has ended, and the page stays up until you stop it")
        elif self._failures:
            raise next(iter(self._failures.values()))
        else:
            self._tasks.stopping.set()
