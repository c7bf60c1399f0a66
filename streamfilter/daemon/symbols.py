"""The symbols in memory: brought back from the store, saved, reset, and expired when idle."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from streamfilter.config.schema import Limits
from streamfilter.daemon.store import Store
from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.time_slices import TimeSlices
from streamfilter.pipeline.processor import Processor
from streamfilter.pipeline.saved_state import DamagedStateError
from streamfilter.pipeline.symbol_state import SymbolState

log = logging.getLogger(__name__)

# A copy of every state at once would double the memory that symbols take.
_STAGED_AT_ONCE = 32


class Symbols:
    def __init__(self, processor: Processor, store: Store, limits: Limits, metrics: Metrics) -> None:
        self.states: dict[str, SymbolState] = {}
        self._processor = processor
        self._store = store
        self._limits = limits
        self._metrics = metrics
        self._damaged: dict[str, bytes] = {}
        self._resumed: list[str] = []
        self._saving = asyncio.Lock()

    def resume(self) -> None:
        """Check all that is saved, and keep the symbols that are not yet idle. Raises CheckpointError."""
        store, count, idle_before = self._store, 0, time.time() - self._limits.symbol_idle
        if store.set_aside:
            self._metrics.state_damaged += 1
            log.error(
                "the state file is damaged: it is now %s, and every symbol starts afresh", store.set_aside
            )
        with advice_on_misfit(store.directory):
            for symbol, saved in store.symbols():
                if state := self._restore(symbol, saved):
                    count += 1
                    if state.arrival > idle_before and len(self.states) < self._limits.symbols:
                        self.states[symbol] = state
        self._resumed = list(self.states)
        if count:
            log.info("resuming %d symbols from %s", count, store.directory)

    def find(self, symbol: str, now: float) -> SymbolState | None:
        """The symbol's state, from memory, the store or new. None if there is no room for it."""
        state = self.states.get(symbol)
        if state is None and self._make_room():
            state = self.states[symbol] = self._load(symbol) or self._processor.new_state(symbol)
            state.arrival = now
        return state

    def has(self, symbol: str) -> bool:
        """Whether the symbol has a filter that has taken a tick, in memory or saved."""
        state = self.states.get(symbol) or self._load(symbol)
        return state is not None and state.filter.count > 0

    async def reset(self, symbol: str) -> bool:
        """Give the symbol a new filter. False if there is no such symbol."""
        # A checkpoint that is under way would mark the reset as saved.
        async with self._saving:
            state = self.states.get(symbol) or self._load(symbol)
            if state is None:
                return False
            state.reset(self._processor.filters.new(symbol))
            self.states[symbol] = state
        self._metrics.resets += 1
        log.info("%s: reset, so its filter starts afresh after seq %d", symbol, state.seq)
        return True

    def follow_clock_step(self, seconds: float) -> None:
        for state in self.states.values():
            state.follow_clock_step(seconds)

    async def checkpoint(self, unsent: Callable[[], Mapping[str, Iterable[tuple[str, bytes]]]]) -> bool:
        """Save what changed, then expire idle symbols. True if the next run will find it all."""
        durable = self._store.directory is not None
        async with self._saving:
            try:
                idle, changed, unstaged = await self._stage_changes(durable)
                damaged = dict(self._damaged)
                # `unsent` is asked last, so that every tick that the saved filters have seen is in it, or
                # has left the queues.
                await asyncio.to_thread(self._store.save, unstaged, unsent() if durable else {}, damaged)
            except sqlite3.Error as error:
                self._metrics.checkpoint_failures += 1
                log.error(
                    "cannot save the state: %s. Filtering goes on, and the last checkpoint stands", error
                )
                return False
            for symbol in damaged:
                del self._damaged[symbol]
            for state, seq in changed:
                state.saved_seq = seq
            for state in idle:
                self._expire_if_saved(state)
        if durable:
            self._metrics.checkpoints += 1
            self._metrics.saved_at = time.time()
        return durable

    async def _stage_changes(
        self, durable: bool
    ) -> tuple[list[SymbolState], list[tuple[SymbolState, int]], list[tuple[str, bytes]]]:
        """Returns the idle states, the changed ones with their `seq`, and the last few, still to stage."""
        idle_before = time.time() - self._limits.symbol_idle
        idle, changed, unstaged, slices = [], [], [], TimeSlices()
        for state in list(self.states.values()):
            is_idle = state.arrival < idle_before
            if is_idle:
                idle.append(state)
            if (durable or is_idle) and state.seq != state.saved_seq:
                changed.append((state, state.seq))
                unstaged.append((state.symbol, state.to_bytes()))
                if len(unstaged) == _STAGED_AT_ONCE:
                    await asyncio.to_thread(self._store.stage, unstaged)
                    unstaged = []
            await slices.pause_if_due()
        return idle, changed, unstaged

    def _make_room(self) -> bool:
        """A symbol that has had no tick since the start gives up its place to one that has."""
        while len(self.states) >= self._limits.symbols and self._resumed:
            state = self.states.get(self._resumed.pop())
            if state is not None and not state.is_active:
                self._expire_if_saved(state)
        return len(self.states) < self._limits.symbols

    def _expire_if_saved(self, state: SymbolState) -> None:
        if state.seq == state.saved_seq and self.states.get(state.symbol) is state:
            del self.states[state.symbol]
            self._metrics.symbols_expired += 1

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
            state = self._processor.restore_state(symbol, saved)
        except DamagedStateError as error:
            if symbol not in self._damaged:
                self._damaged[symbol] = saved
                self._metrics.state_damaged += 1
                log.error("%s: it is set aside in the table `damaged`, and the symbol starts afresh", error)
            return None
        return state


@contextmanager
def advice_on_misfit(directory: Path | None) -> Iterator[None]:
    """Add the directory, and what to do, to an error about a saved state."""
    try:
        yield
    except CheckpointError as error:
        advice = " To start afresh, use another state directory, or `streamfilter reset` for that symbol"
        advice = "" if isinstance(error, NewerFormatError) else advice
        raise type(error)(f"{directory}: {error}. Nothing was changed.{advice}") from None
