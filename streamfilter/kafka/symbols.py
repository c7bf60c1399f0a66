"""The symbols' states: in memory while they have ticks, and written to the engine's store at each commit.

Saving a state costs several ticks' worth of time, so it is not done after each tick.
"""

import logging
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from quixstreams.state import State

from streamfilter.config.schema import Limits
from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.monitoring.metrics import Metrics, SinkCounts
from streamfilter.pipeline.processor import Processor
from streamfilter.pipeline.saved_state import DamagedStateError, SavedState, encode_state
from streamfilter.pipeline.symbol_state import SymbolState

log = logging.getLogger(__name__)

# A stored format: each key is PREFIX|NAME, and each value is a saved SymbolState.
_SYMBOL, _SETTINGS, _DAMAGED = b"track", b"settings", b"damaged"

_Place = tuple[int, str]
"""A partition and a symbol."""


class Uncommitted:
    """The output's queue: an estimate is published only when its transaction commits."""

    def __init__(self, metrics: Metrics, sink: SinkCounts) -> None:
        self._metrics = metrics
        self._sink = sink

    def __len__(self) -> int:
        return self._metrics.filtered - self._sink.published - self._sink.failed


class Symbols:
    """The engine's `Participant`. It keeps `shown`, which the HTTP server reads, to the states in memory."""

    def __init__(
        self,
        store: Callable[[int, bytes], State[bytes, Any]],
        processor: Processor,
        limits: Limits,
        metrics: Metrics,
        sink: SinkCounts,
    ) -> None:
        self.shown: dict[str, SymbolState] = {}
        self.is_full = False
        self._store = store
        self._processor = processor
        self._limits = limits
        self._metrics = metrics
        self._sink = sink
        sink.queues = (Uncommitted(metrics, sink),)
        # Each with the time when a transaction last began to use it, least recent first.
        self._in_memory: OrderedDict[_Place, tuple[SymbolState, float]] = OrderedDict()
        self._changed: dict[_Place, SymbolState] = {}
        self._checked_partitions: set[int] = set()

    def find(self, place: _Place) -> SymbolState:
        """Raises CheckpointError if the saved state is from other settings or a later release."""
        return self._changed.get(place) or self._add_to_transaction(place)

    def before_commit(self) -> None:
        # Even a tick that was dropped can change a state, which remembers its id.
        for (partition, symbol), state in self._changed.items():
            if state.seq:
                self._store(partition, _SYMBOL).set_bytes(symbol.encode(), state.to_bytes())

    def after_commit(self) -> None:
        self._sink.published += self._sink.queued
        if self._changed:
            self._metrics.checkpoints += 1
            self._metrics.saved_at = time.time()
        self._changed.clear()
        self.is_full = False
        idle_before = time.monotonic() - self._limits.symbol_idle
        while self._in_memory and next(iter(self._in_memory.values()))[1] < idle_before:
            self._unload_least_recent()
            self._metrics.symbols_expired += 1

    def forget(self) -> None:
        if self._changed:
            self._metrics.checkpoint_failures += 1
            log.warning(
                "%s: a transaction of %d estimates failed, so its ticks will be filtered again",
                self._sink.name,
                self._sink.queued,
            )
        self._sink.failed += self._sink.queued
        for held in self.shown, self._in_memory, self._changed, self._checked_partitions:
            held.clear()
        self.is_full = False

    def _add_to_transaction(self, place: _Place) -> SymbolState:
        state = self._in_memory.pop(place)[0] if place in self._in_memory else self._load(*place)
        # This never unloads a changed state, since a transaction that holds so many is committed at once.
        if len(self._in_memory) >= self._limits.symbols:
            self._unload_least_recent()
        self._in_memory[place] = state, time.monotonic()
        self._changed[place] = self.shown[state.symbol] = state
        self.is_full = len(self._changed) >= self._limits.symbols
        return state

    def _unload_least_recent(self) -> None:
        (_, symbol), _ = self._in_memory.popitem(last=False)
        self.shown.pop(symbol, None)

    def _load(self, partition: int, symbol: str) -> SymbolState:
        if partition not in self._checked_partitions:
            self._check_settings(partition)
        return self._restore(partition, _SYMBOL, symbol) or self._processor.new_state(symbol)

    def _check_settings(self, partition: int) -> None:
        """Each partition holds an unused filter, which stands for the settings.

        Without it, a worker with other settings could save new symbols before it met an old one, and leave
        a store that no config fits.
        """
        name = f"partition {partition}"
        if self._restore(partition, _SETTINGS, name) is None:
            unused = SavedState(filter=self._processor.filters.new(name).to_bytes())
            self._store(partition, _SETTINGS).set_bytes(name.encode(), encode_state(unused))
        self._checked_partitions.add(partition)

    def _restore(self, partition: int, prefix: bytes, name: str) -> SymbolState | None:
        saved = self._store(partition, prefix).get_bytes(name.encode())
        if saved is None:
            return None
        try:
            return self._processor.restore_state(name, saved)
        except DamagedStateError as error:
            self._store(partition, _DAMAGED).set_bytes(name.encode(), saved)
            self._metrics.state_damaged += 1
            log.error("%s: it is set aside under the key damaged|%s, and starts afresh", error, name)
            return None
        except CheckpointError as error:
            advice = "" if isinstance(error, NewerFormatError) else " To start afresh, use another group"
            raise type(error)(f"{error}. Nothing was changed.{advice}") from None
