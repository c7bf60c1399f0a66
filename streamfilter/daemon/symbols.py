"""The symbols in memory: brought back from the store on their first tick, saved, and expired when idle."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Sequence

from streamfilter.config.schema import Limits
from streamfilter.daemon.sink_queue import SinkQueue
from streamfilter.daemon.store import Store
from streamfilter.errors import CheckpointError
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.time_slices import TimeSlices
from streamfilter.pipeline.processor import Processor
from streamfilter.pipeline.symbol_state import DamagedStateError, SymbolState

log = logging.getLogger(__name__)

# A copy of every state at once would double the memory that symbols take.
_STAGED_AT_ONCE = 32


class Symbols:
    def __init__(self, processor: Processor, store: Store, limits: Limits, metrics: Metrics) -> None:
        self.tracks: dict[str, SymbolState] = {}
        self._processor = processor
        self._store = store
        self._limits = limits
        self._metrics = metrics
        self._damaged: dict[str, bytes] = {}

    def resume(self, sink_queues: Sequence[SinkQueue]) -> None:
        """Check all that is saved, and queue what was left unsent. Raises CheckpointError."""
        store, count = self._store, 0
        if store.set_aside:
            self._metrics.state_damaged += 1
            log.error(
                "the state file is damaged: it is now %s, and every symbol starts afresh", store.set_aside
            )
        for symbol, saved in store.symbols():
            try:
                count += self._restore(symbol, saved) is not None
            except CheckpointError as error:
                raise type(error)(
                    f"{store.directory}: {error}. Nothing was changed. "
                    "To start afresh, use another state directory"
                ) from None
        if count:
            log.info("resuming %d symbols from %s", count, store.directory)
        unsent = store.unsent()
        for sink_queue in sink_queues:
            sink_queue.restore(unsent.pop(sink_queue.counts.name, ()))
        for sink, messages in unsent.items():
            log.warning("%d saved estimates wait for a sink named %s, and there is none", len(messages), sink)

    def find(self, symbol: str, now: float) -> SymbolState | None:
        """The symbol's track, from memory, the store or new. None if there is no room for it."""
        track = self.tracks.get(symbol)
        if track is None and len(self.tracks) < self._limits.symbols:
            track = self.tracks[symbol] = self._load(symbol) or self._processor.new_state(symbol)
            track.arrival = now
        return track

    async def checkpoint(self, sink_queues: Sequence[SinkQueue]) -> bool:
        """Save what changed, then expire idle symbols. True if the next run will find it all."""
        durable = self._store.directory is not None
        idle_before = time.time() - self._limits.symbol_idle
        try:
            idle, changed, states = await self._survey(idle_before, durable)
            # Taken after the filters, so that every tick they have seen is either published or in here.
            unsent = {
                sink_queue.counts.name: (pending[:2] for pending in sink_queue.unsent())
                for sink_queue in sink_queues
                if durable
            }
            damaged = dict(self._damaged)
            await asyncio.to_thread(self._store.save, states, unsent, damaged)
        except sqlite3.Error as error:
            self._metrics.checkpoint_failures += 1
            log.error("cannot save the state: %s. Filtering goes on, and the last checkpoint stands", error)
            return False
        for symbol in damaged:
            del self._damaged[symbol]
        for track, count in changed:
            track.saved_count = count
        for track in idle:
            if track.filter.count == track.saved_count:
                del self.tracks[track.symbol]
                self._metrics.symbols_expired += 1
        if durable:
            self._metrics.checkpoints += 1
            self._metrics.saved_at = time.time()
        return durable

    async def _survey(
        self, idle_before: float, durable: bool
    ) -> tuple[list[SymbolState], list[tuple[SymbolState, int]], list[tuple[str, bytes]]]:
        """The idle tracks, the changed ones with their counts, and the states that are not yet staged."""
        idle, changed, states, slices = [], [], [], TimeSlices()
        for track in list(self.tracks.values()):
            is_idle = track.arrival < idle_before
            if is_idle:
                idle.append(track)
            if (durable or is_idle) and track.filter.count != track.saved_count:
                changed.append((track, track.filter.count))
                states.append((track.symbol, track.to_bytes()))
                if len(states) == _STAGED_AT_ONCE:
                    await asyncio.to_thread(self._store.stage, states)
                    states = []
            await slices.pause_if_due()
        return idle, changed, states

    def _load(self, symbol: str) -> SymbolState | None:
        try:
            saved = self._store.load(symbol)
        except sqlite3.Error as error:
            self._metrics.state_damaged += 1
            log.error("cannot read the saved state of %s, which starts afresh: %s", symbol, error)
            return None
        return None if saved is None else self._restore(symbol, saved)

    def _restore(self, symbol: str, saved: bytes) -> SymbolState | None:
        try:
            return self._processor.restore_state(symbol, saved)
        except DamagedStateError as error:
            if symbol not in self._damaged:
                self._damaged[symbol] = saved
                self._metrics.state_damaged += 1
                log.error("%s: it is set aside in the table `damaged`, and the symbol starts afresh", error)
            return None
