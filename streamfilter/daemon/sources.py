"""The running sources: started, changed by a reload, and stopped."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence

from connectors.mqtt.source import MqttSource
from connectors.replay import ReplaySource
from streamfilter.config.wiring import Feed
from streamfilter.daemon.routing import Router, SourceReceiver
from streamfilter.daemon.tasks import GRACE_SECONDS, Supervisor, cancel

log = logging.getLogger(__name__)


class Sources:
    """`on_all_ended` is awaited when the last source has come to the end of its input."""

    def __init__(
        self, router: Router, supervisor: Supervisor, on_all_ended: Callable[[], Awaitable[None]]
    ) -> None:
        self._router = router
        self._metrics = router.metrics
        self._supervisor = supervisor
        self._on_all_ended = on_all_ended
        self._tasks: dict[SourceReceiver, asyncio.Task[None]] = {}

    async def apply(self, feeds: Sequence[Feed]) -> None:
        """Make these the running sources. One that can take on its new settings keeps its connection."""
        old = {receiver.feed.name: receiver for receiver in self._tasks}
        new = []
        for feed in feeds:
            receiver = old.get(feed.name)
            if receiver is not None and receiver.feed.adopt(feed):
                if feed.config.url != receiver.feed.config.url:
                    receiver.counts.refused.clear()
                receiver.feed = feed._replace(source=receiver.feed.source)
                del old[feed.name]
            else:
                new.append(feed)
        # Old connections end before new ones begin, since they may share a client id.
        await cancel([self._tasks.pop(receiver) for receiver in old.values()])
        for receiver in old.values():
            self._metrics.remove_source(receiver.counts)
        for feed in new:
            counts = self._metrics.add_source(feed.name, replay=isinstance(feed.source, ReplaySource))
            receiver = SourceReceiver(feed, counts, self._router)
            self._tasks[receiver] = self._supervisor.start(self._read(receiver))

    async def stop_reading(self) -> None:
        """No tick comes after this. A source that has yet to acknowledge some stays connected."""
        for task in self._tasks.values():
            task.cancel()
        await cancel([task for receiver, task in self._tasks.items() if not _acknowledges(receiver.feed)])
        self._router.flush()

    async def close(self) -> None:
        """Call it once the estimates are published or saved, which lets the last acknowledgements go."""
        if self._tasks:
            _, unfinished = await asyncio.wait(self._tasks.values(), timeout=GRACE_SECONDS)
            await cancel(unfinished)

    async def _read(self, receiver: SourceReceiver) -> None:
        await receiver.feed.source.run(receiver)
        self._router.flush()
        receiver.counts.finished = True
        log.info("%s: ended", receiver.feed.name)
        if all(source.finished for source in self._metrics.sources):
            await self._on_all_ended()


def _acknowledges(feed: Feed) -> bool:
    return isinstance(feed.source, MqttSource) and feed.source.holds_acknowledgements
