"""The symbols' filters, kept in the engine's store.

A filter is read from the store at its symbol's first tick in a checkpoint, and written back when that
checkpoint is committed. None is carried into the next, so none can be stale, however this one ends.
"""

import logging
import time
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import KafkaException, TopicPartition
from quixstreams import MessageContext
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.sinks import BaseSink
from quixstreams.state import PartitionTransaction

from streamfilter.config.schema import Limits
from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.kafka.recent import RecentSymbols
from streamfilter.monitoring.metrics import Metrics
from streamfilter.pipeline.processor import Processor
from streamfilter.pipeline.symbol_state import DamagedStateError, SymbolState

log = logging.getLogger(__name__)

# The store's keys are PREFIX|NAME, and every value is a saved SymbolState.
_TRACK, _SETTINGS, _DAMAGED = b"track", b"settings", b"damaged"


@dataclass(slots=True)
class _Partition:
    """What one checkpoint holds of a partition. `start` is the first record that reached a filter."""

    store: PartitionTransaction[Any, Any]
    start: TopicPartition
    tracks: dict[str, SymbolState] = field(default_factory=dict)


class Filters(BaseSink):
    """It is a sink only because the engine flushes sinks just before it commits the store."""

    def __init__(
        self,
        records: StreamingDataFrame,
        processor: Processor,
        recent: RecentSymbols,
        limits: Limits,
        metrics: Metrics,
    ) -> None:
        super().__init__(on_client_connect_success=lambda: None)
        self._context = records.processing_context
        self._stream = records.stream_id
        self._processor = processor
        self._recent = recent
        self._most = limits.symbols
        self._metrics = metrics
        self._checkpoint: object = None
        self._partitions: dict[int, _Partition] = {}
        self._held = 0
        self._committing: PartitionTransaction[Any, Any] | None = None
        self._context.sink_manager.register(self)

    def find(self, symbol: str, record: MessageContext) -> SymbolState:
        """Raises CheckpointError if the saved state is from other settings or a later release."""
        if self._context.checkpoint is not self._checkpoint:
            self._begin()
        partition = self._partitions.get(record.partition) or self._open(record)
        track = partition.tracks.get(symbol)
        if track is None:
            track = self._restore(partition, _TRACK, symbol) or self._processor.new_state(symbol)
            partition.tracks[symbol] = track
            self._held += 1
            self._recent.show(track)
        return track

    def between_records(self) -> None:
        """Commit early under a flood of symbols, which bounds memory, and count the commits that held."""
        if self._held >= self._most:
            self._context.commit_checkpoint(force=True)
            self._begin()
        if self._committing is not None:
            if self._committing.completed:
                self._metrics.checkpoints += 1
                self._metrics.saved_at = time.time()
            self._committing = None
            self._recent.expire()

    def add(self, *_: Any, **__: Any) -> None:
        """No record is sent here."""

    def flush(self) -> None:
        if self._context.checkpoint is not self._checkpoint or not self._partitions:
            return
        partitions = list(self._partitions.values())
        self._confirm_ownership([partition.start for partition in partitions])
        for partition in partitions:
            # Even a dropped tick can change a track, which remembers its id.
            for symbol, track in partition.tracks.items():
                partition.store.set_bytes(symbol.encode(), track.to_bytes(), _TRACK)
        self._committing = partitions[0].store

    def _begin(self) -> None:
        self._checkpoint = self._context.checkpoint
        self._partitions, self._held = {}, 0

    def _confirm_ownership(self, starts: list[TopicPartition]) -> None:
        """Commit the offsets that the checkpoint began at, which moves nothing but needs a member's right.

        The engine writes the changelog first and commits after. A worker that was frozen or cut off, and
        has been replaced, would so put its old states after its successor's.
        """
        try:
            answers = self._context.consumer.commit(offsets=starts, asynchronous=False) or []
            if refusal := next((answer.error for answer in answers if answer.error), None):
                raise KafkaException(refusal)
        except KafkaException as error:
            self._metrics.checkpoint_failures += 1
            raise OSError(
                f"the group took no commit from this worker ({error.args[0].str()}). The last commit "
                "stands, and whichever worker has the partitions next filters the later ticks again"
            ) from None

    def _open(self, record: MessageContext) -> _Partition:
        store = self._context.checkpoint.get_store_transaction(self._stream, record.partition)
        partition = _Partition(store, TopicPartition(record.topic, record.partition, record.offset))
        # An unused filter stands for the settings. Without it, a worker with other settings could save
        # new symbols before it met an old one, and leave a state that no config fits.
        name = f"partition {record.partition}"
        if self._restore(partition, _SETTINGS, name) is None:
            store.set_bytes(name.encode(), self._processor.new_state(name).to_bytes(), _SETTINGS)
        self._partitions[record.partition] = partition
        return partition

    def _restore(self, partition: _Partition, prefix: bytes, name: str) -> SymbolState | None:
        saved = partition.store.get_bytes(name.encode(), prefix)
        if saved is None:
            return None
        try:
            return self._processor.restore_state(name, saved)
        except DamagedStateError as error:
            partition.store.set_bytes(name.encode(), saved, _DAMAGED)
            self._metrics.state_damaged += 1
            log.error("%s: it is set aside under the key damaged|%s, and starts afresh", error, name)
            return None
        except CheckpointError as error:
            advice = "" if isinstance(error, NewerFormatError) else " To start afresh, use another group"
            raise type(error)(f"{error}. Nothing was changed.{advice}") from None
