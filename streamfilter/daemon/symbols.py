"""The symbols in memory: brought back from the store, saved, reset, and expired when idle."""

import asyncio
import logging
import math
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from connectors.drops import Drop, Reason
from connectors.tick import Tick
from streamfilter.config.schema import Limits
from streamfilter.daemon.store import Store, Unsent
from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.metrics import Metrics, SourceCounts
from streamfilter.monitoring.time_slices import TimeSlices
from streamfilter.pipeline.processor import Processor
from streamfilter.pipeline.saved_state import DamagedStateError
from streamfilter.pipeline.symbol_state import SymbolState

log = logging.getLogger(__name__)

# A copy of every state at once would double the memory that symbols take.
_STAGED_AT_ONCE = 32

Take = Callable[[SymbolState, Tick, float, SourceCounts], Estimate | None]


class Symbols:
    """`states` has the symbols in memory. Whatever else is kept for a symbol follows it.

    A symbol takes a place only once it has had a sound tick. When all are taken, it gets that of one in
    `_spare`: one that has had no tick since the start, or that is idle and could not be saved.
    """

    def __init__(self, processor: Processor, store: Store, limits: Limits, metrics: Metrics) -> None:
        self.states: dict[str, SymbolState] = {}
        self._processor = processor
        self._store = store
        self._limits = limits
        self._metrics = metrics
        self._damaged: dict[str, bytes] = {}
        self._spare: list[tuple[SymbolState, int]] = []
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
                if state := self._restore(symbol, saved, DamagedStateError):
                    count += 1
                    if state.arrival > idle_before and len(self.states) < self._limits.symbols:
                        self.states[symbol] = state
        self._offer_places(self.states.values())
        if count:
            log.info("resuming %d symbols from %s", count, store.directory)

    def take_absent(self, take: Take, tick: Tick, arrival: float, source: SourceCounts) -> Estimate | None:
        """`take` a tick whose symbol is not in memory."""
        if not self._has_room():
            source.drop(Drop(Reason.TOO_MANY_SYMBOLS, f"{tick.symbol}: limits.symbols are in use already"))
            return None
        state = self.saved(tick.symbol) or self._processor.new_state(tick.symbol)
        estimate = take(state, tick, arrival, source)
        if state.seq:
            if len(self.states) >= self._limits.symbols:
                self._expire(self._spare.pop()[0])
            self.states[tick.symbol] = state
        return estimate

    def find(self, symbol: str) -> SymbolState | None:
        return self.states.get(symbol) or self.saved(symbol)

    def saved(self, symbol: str) -> SymbolState | None:
        """The symbol as the store has it. Whatever is wrong with that costs no other symbol."""
        try:
            saved = self._store.load(symbol)
        except sqlite3.Error as error:
            self._metrics.state_damaged += 1
            log.error("cannot read the saved state of %s, which starts afresh: %s", symbol, error)
            return None
        return None if saved is None else self._restore(symbol, saved, CheckpointError)

    async def reset(self, symbol: str) -> bool:
        """Give the symbol a new filter. False if there is no such symbol."""
        # A checkpoint that is under way would mark the reset as saved.
        async with self._saving:
            state = self.find(symbol)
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
        self._processor.follow_clock_step(seconds)

    async def checkpoint(self, unsent: Callable[[], Unsent]) -> bool:
        """Save what changed, then expire idle symbols. True if the next run will find it all."""
        durable = self._store.directory is not None
        async with self._saving:
            idle_before = time.time() - self._limits.symbol_idle
            try:
                changed, unstaged = await self._stage_changes(math.inf if durable else idle_before)
                damaged = dict(self._damaged)
                # `unsent` is asked last, so that every tick that the saved filters have seen is in it, or
                # has left the queues.
                await asyncio.to_thread(self._store.save, unstaged, unsent() if durable else {}, damaged)
            except sqlite3.Error as error:
                self._metrics.checkpoint_failures += 1
                log.error(
                    "cannot save the state: %s. Filtering goes on, and the last checkpoint stands", error
                )
                self._offer_places(self._idle(idle_before))
                return False
            for symbol in damaged:
                del self._damaged[symbol]
            for state, seq in changed:
                state.saved_seq = seq
            for state in self._idle(idle_before):
                if state.seq == state.saved_seq:
                    self._expire(state)
            self._spare = list(filter(self._is_spare, self._spare))
        if durable:
            self._metrics.checkpoints += 1
            self._metrics.saved_at = time.time()
        return durable

    async def _stage_changes(
        self, before: float
    ) -> tuple[list[tuple[SymbolState, int]], list[tuple[str, bytes]]]:
        """Those last heard of `before` then. Returns them with their `seq`, and the few still to stage."""
        changed, unstaged, slices = [], [], TimeSlices()
        for state in list(self.states.values()):
            if state.seq != state.saved_seq and state.arrival < before:
                changed.append((state, state.seq))
                unstaged.append((state.symbol, state.to_bytes()))
                if len(unstaged) == _STAGED_AT_ONCE:
                    await asyncio.to_thread(self._store.stage, unstaged)
                    unstaged = []
            await slices.pause_if_due()
        return changed, unstaged

    def _idle(self, before: float) -> list[SymbolState]:
        return [state for state in self.states.values() if state.arrival < before]

    def _offer_places(self, states: Iterable[SymbolState]) -> None:
        offers = {state.symbol: (state, seq) for state, seq in self._spare}
        self._spare = list((offers | {state.symbol: (state, state.seq) for state in states}).values())

    def _is_spare(self, offer: tuple[SymbolState, int]) -> bool:
        state, seq = offer
        return state.seq == seq and self.states.get(state.symbol) is state

    def _has_room(self) -> bool:
        """If it is only for a spare place, that is now the last of `_spare`."""
        while self._spare and not self._is_spare(self._spare[-1]):
            self._spare.pop()
        return len(self.states) < self._limits.symbols or bool(self._spare)

    def _expire(self, state: SymbolState) -> None:
        del self.states[state.symbol]
        self._metrics.symbols_expired += 1
        if state.seq != state.saved_seq:
            log.warning("%s: idle and not saved, so it loses its latest ticks to make room", state.symbol)

    def _restore(self, symbol: str, saved: bytes, faults: type[CheckpointError]) -> SymbolState | None:
        """None if it has one of these `faults`."""
        try:
            return self._processor.restore_state(symbol, saved)
        except faults as error:
            if symbol not in self._damaged:
                self._damaged[symbol] = saved
                self._metrics.state_damaged += 1
                log.error("%s: it is set aside in the table `damaged`, and the symbol starts afresh", error)
            return None


@contextmanager
def advice_on_misfit(directory: Path | None) -> Iterator[None]:
    """Add the directory, and what to do, to an error about a saved state."""
    try:
        yield
    except CheckpointError as error:
        advice = " To start afresh, use another state directory, or `streamfilter reset` for that symbol"
        advice = "" if isinstance(error, NewerFormatError) else advice
        raise type(error)(f"{directory}: {error}. Nothing was changed.{advice}") from None
