"""Quix Streams, set up for exactly-once processing. Every use of its internals is in this file.

Its public API has no way to act just before a commit, to follow a rebalance, or to run outside the main
thread. So this file overrides the methods that do those things, and pyproject.toml caps its version.
"""

import dataclasses
import logging
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from operator import methodcaller
from pathlib import Path
from typing import Any, Protocol

from confluent_kafka import IsolationLevel, KafkaException, TopicPartition
from quixstreams import Application
from quixstreams.exceptions import QuixException
from quixstreams.models import Topic, TopicAdmin, TopicConfig, TopicManager
from quixstreams.models.topics.exceptions import TopicConfigurationMismatch, TopicNameLengthExceeded
from quixstreams.processing import ProcessingContext
from quixstreams.state import State
from quixstreams.state.exceptions import InvalidStoreChangelogOffset
from quixstreams.state.rocksdb import RocksDBOptions

from connectors.drops import Drop, Reason
from streamfilter.config.kafka import Properties, WorkerConfig
from streamfilter.errors import CheckpointError, ConfigError
from streamfilter.kafka.client import EndOffsets, attempts
from streamfilter.kafka.stage import Stage

log = logging.getLogger(__name__)

# How long an idle worker may take to notice a signal or a commit that is due.
_POLL_SECONDS = 0.1
# By default, brokers refuse transactions that may last over 15 minutes.
_LONGEST_INTERVAL = 600.0
# How long a commit may take, which is enough to ride out the loss of a broker. A killed worker's transaction
# stays open for as long, but by default the group waits this long for that worker anyway.
_COMMIT_SECONDS = 45.0
# If the group's coordinator dies, librdkafka blocks a commit until some other connection opens or closes
# (github.com/confluentinc/librdkafka/issues/5511). Closing the producer's idle connections wakes it.
_IDLE_MILLISECONDS = 10_000
# The defaults, 64 MB a partition and 1 GB, are for stores far larger than some kB a symbol.
_ROCKSDB = RocksDBOptions(write_buffer_size=8 * 2**20, block_cache_size=64 * 2**20)


class Participant(Protocol):
    """Keeps work in memory that belongs to the open transaction."""

    is_full: bool
    """Set to ask for a commit before it is due."""

    def before_commit(self) -> None:
        """Write that work to the store."""

    def after_commit(self) -> None: ...

    def forget(self) -> None:
        """The partitions are gone, and whatever was not committed is lost."""


class _Transactions(ProcessingContext):
    """Every commit goes through here, so none can leave the participant's work out."""

    participant: Participant
    failure: BaseException | None = None
    """The first error that ended the loop or broke a rebalance. Nothing is committed after it."""

    def commit_checkpoint(self, force: bool = False, revoking: bool = False) -> None:
        """Quix Streams calls this after each record or idle poll, and forces it at a rebalance or a stop."""
        if self.failure:
            raise self.failure
        if force or self.participant.is_full or self.checkpoint.expired():
            self.participant.before_commit()
            # With `revoking`, a commit that fails would be aborted in silence. Without it, it raises.
            super().commit_checkpoint(force=True)
            self.participant.after_commit()


class _PatientAdmin(TopicAdmin):
    """A new topic takes a moment to reach every broker, but Quix Streams looks for it only once."""

    _created: frozenset[str] = frozenset()

    def create_topics(self, topics: list[Topic], timeout: float = 30, finalize_timeout: float = 60) -> None:
        super().create_topics(topics, timeout, finalize_timeout)
        self._created |= {topic.name for topic in topics}

    def inspect_topics(self, topic_names: list[str], timeout: float = 30) -> dict[str, TopicConfig | None]:
        for _ in attempts(timeout):
            found = super().inspect_topics(topic_names, timeout)
            if all(found[name] for name in self._created & found.keys()):
                break
        return found


class Engine(Application):
    """Making one opens no connection. It can run in any thread. `is_closing` tells that its loop is over."""

    def __init__(self, config: WorkerConfig, directory: Path, reporting: Properties) -> None:
        self._not_reading: str | None = "cannot reach or log in to a broker yet"
        self.is_closing = False
        self._kafka = kafka = config.kafka
        self._directory = directory
        self._admin = _PatientAdmin(kafka.brokers, extra_config=kafka.properties)
        interval = min(config.state.interval, _LONGEST_INTERVAL)
        properties = kafka.properties | reporting
        super().__init__(
            kafka.brokers,
            consumer_group=kafka.group_id,
            processing_guarantee="exactly-once",
            # From "latest", a crash before the first commit would start the filters at another tick.
            auto_offset_reset="earliest",
            commit_interval=interval,
            consumer_extra_config=properties,
            producer_extra_config=_transactional(properties, kafka.group_id, interval),
            consumer_poll_timeout=_POLL_SECONDS,
            broker_availability_timeout=0,
            state_dir=directory,
            rocksdb_options=_ROCKSDB,
            topic_manager=TopicManager(self._admin, kafka.group_id),
            on_consumer_error=self._skip_unreadable,
            on_processing_error=_raise_unlogged,
            on_producer_error=_raise_unlogged,
            loglevel=None,
        )
        given = [field.name for field in dataclasses.fields(ProcessingContext) if field.init]
        self._transactions = _Transactions(
            **{name: getattr(self._processing_context, name) for name in given}
        )
        self._processing_context = self._transactions

    @property
    def activity(self) -> str | None:
        """What the engine is doing instead of reading ticks. None while it reads them."""
        return "recovering the filters" if self._state_manager.recovery_required else self._not_reading

    def process(self, stage: Stage, participant: Participant) -> None:
        """Until `stop`, write the values that the stage makes of each record.

        They get the key and timestamp of their record, and no headers. The changelog is created if need be.
        """
        self._not_reading = "joining the group"
        self._on_drop = stage.on_drop
        self._transactions.participant = participant
        with self._engine_errors():
            ticks = self.topic(self._kafka.input, value_deserializer="bytes")
            _discard_headers(ticks)
            records = self.dataframe(ticks)
            records.register_store()
            self._stream = records.stream_id
            estimates = records.apply(stage.to_estimates, expand=True, metadata=True)
            estimates.to_topic(self.topic(self._kafka.output, value_serializer="bytes"))
            self._run_and_close()

    def store(self, partition: int, prefix: bytes) -> State[bytes, Any]:
        """A partition's saved values whose keys start with `prefix|`, as the open transaction sees them."""
        return self._transactions.checkpoint.get_store_transaction(self._stream, partition).as_state(prefix)

    def raise_failure(self) -> None:
        """Raise what ended the loop, if it failed. Closing the clients can then block, or fail in turn."""
        with self._engine_errors():
            if self._transactions.failure:
                raise self._transactions.failure

    def _run_and_close(self) -> None:
        try:
            self.run()
        except Exception as error:
            self.raise_failure()
            if not (self.is_closing and isinstance(error, KafkaException | QuixException)):
                raise
            log.warning("all is committed, but leaving the group failed: %s", error)

    def _exception_handler(self, kind: object, error: BaseException | None, traceback: object) -> Any:
        """Quix Streams calls this when its loop ends, well or badly, before it closes anything."""
        self._note_failure(error)
        self.is_closing = True
        return super()._exception_handler(kind, error, traceback)  # type: ignore[no-untyped-call]

    def _note_failure(self, error: BaseException | None) -> None:
        if not self.is_closing:
            self._transactions.failure = self._transactions.failure or error

    @contextmanager
    def _rebalancing(self) -> Iterator[None]:
        """confluent-kafka loses a callback's error if it calls another, such as to log, in the same poll."""
        try:
            yield
        except Exception as error:
            # Quix Streams reports a broker's refusal to give the group's offsets as a RuntimeError.
            self._note_failure(KafkaException(error) if type(error) is RuntimeError else error)
            raise

    @contextmanager
    def _engine_errors(self) -> Iterator[None]:
        """Raise a StreamfilterError if a restart cannot help, and else the cause as a KafkaException."""
        try:
            yield
        except InvalidStoreChangelogOffset:
            raise CheckpointError(
                f"the state in {self._directory} is ahead of its changelog topic, so that topic was deleted "
                "or is another cluster's. Nothing was changed. Use an empty state directory"
            ) from None
        except TopicConfigurationMismatch:
            raise ConfigError(
                f"the topic {self._kafka.input} has gained partitions since the group {self._kafka.group_id} "
                "began, which separates symbols from their state. To start afresh, use another group"
            ) from None
        except TopicNameLengthExceeded:
            raise ConfigError("kafka.group: with the input's name it is too long: give a shorter") from None
        except QuixException as error:
            cause = error.__cause__ or error
            if isinstance(cause, KafkaException):
                raise cause from None
            raise KafkaException(getattr(cause, "error", cause)) from None

    def _skip_unreadable(self, error: Exception, record: Any, _: logging.Logger) -> bool:
        """An error that comes with a record is that record's, such as a header name that is not UTF-8."""
        if record is None:
            return False
        place = f"offset {record.offset()} of partition {record.partition()}"
        self._on_drop(Drop(Reason.NOT_A_TICK, f"{place} is unreadable: {type(error).__name__}"))
        return True

    def _setup_signal_handlers(self) -> None:
        """Signals are the main thread's."""

    def _on_assign(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        with self._rebalancing():
            self._await_former_owners([each for each in topic_partitions if each.topic != self._kafka.input])
            super()._on_assign(consumer, topic_partitions)
        self._not_reading = None
        numbers = sorted(each.partition for each in topic_partitions if each.topic == self._kafka.input)
        log.info("kafka:%s: assigned partitions %s", self._kafka.input, numbers)

    def _on_revoke(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        with self._rebalancing():
            super()._on_revoke(consumer, topic_partitions)
        self._give_up("the group is rebalancing")

    def _on_lost(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        self._give_up("the group gave this worker's partitions away")
        with self._rebalancing():
            # Quix Streams would leave the transaction open, and could commit it after joining again.
            self._transactions.checkpoint.close()
            self._transactions.init_checkpoint()  # type: ignore[no-untyped-call]
            super()._on_lost(consumer, topic_partitions)

    def _give_up(self, why: str) -> None:
        self._not_reading = why
        self._transactions.participant.forget()

    def _await_former_owners(self, changelog: list[TopicPartition]) -> None:
        """Wait until every transaction that has written to these partitions is committed or aborted.

        Quix Streams recovers only as far as the first one that is open, and would miss the states after it.
        """
        if not changelog or self.is_closing:
            return
        ends = EndOffsets(self._kafka, changelog)
        written = ends.at(IsolationLevel.READ_UNCOMMITTED)
        while any(end < written[number] for number, end in ends.at(IsolationLevel.READ_COMMITTED).items()):
            self._not_reading = "waiting for another worker's transaction to end"
            time.sleep(_POLL_SECONDS)


def _transactional(properties: Properties, group: str, interval: float) -> Properties:
    # librdkafka refuses a transaction timeout that is shorter than one of these.
    others = (properties.get(f"{name}.timeout.ms", 0) for name in ("message", "delivery", "socket"))
    timeout = max(round(1000 * (interval + _COMMIT_SECONDS)), *others)
    defaults = {"transaction.timeout.ms": timeout, "connections.max.idle.ms": _IDLE_MILLISECONDS}
    # The id starts with the group, so that one prefixed ACL covers all of the group's workers.
    return defaults | properties | {"transactional.id": f"{group}-{uuid.uuid4()}"}


def _raise_unlogged(*_: object) -> bool:
    """The default handlers log a traceback, where the worker logs one line."""
    return False


def _discard_headers(topic: Topic) -> None:
    """A record's headers, such as `content-type`, describe its own value, and must not go on an estimate.

    They are read all the same, so that a name that is not UTF-8 always raises, and a replay drops the same
    records. confluent-kafka sets that error yet returns a result. Python notices that in a call made from C,
    but not at a call site that it has specialised, as it does with Quix Streams' after a few records.
    """
    deserialize, read_headers = topic.row_deserialize, methodcaller("headers")

    def without_headers(message: Any) -> Any:
        read_headers(message)
        row: Any = deserialize(message)
        row.headers = None
        return row

    topic.row_deserialize = without_headers  # type: ignore[method-assign]
