"""Quix Streams, set up for the worker. Every use of its private names is in this file."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import methodcaller
from pathlib import Path
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicPartition
from quixstreams import Application
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.exceptions import QuixException
from quixstreams.models import TopicAdmin, TopicManager
from quixstreams.models.topics.exceptions import TopicConfigurationMismatch, TopicNameLengthExceeded
from quixstreams.state.exceptions import InvalidStoreChangelogOffset
from quixstreams.state.rocksdb import RocksDBOptions

from connectors.drops import Drop, Reason
from streamfilter.config.worker import FIXED, WorkerConfig
from streamfilter.errors import CheckpointError, ConfigError
from streamfilter.kafka.client import secrets_mask
from streamfilter.kafka.health import Health

log = logging.getLogger(__name__)

_ATTEMPT_SECONDS = 2.0
# How long an idle worker may take to notice a signal, an acknowledgement or a commit that is due.
_POLL_SECONDS = 0.1
# The defaults, 64 MB a partition and 1 GB, are for stores far larger than a few kB a symbol.
_ROCKSDB = RocksDBOptions(write_buffer_size=8 * 2**20, block_cache_size=64 * 2**20)


class Engine(Application):
    """Making one opens no connection. It can run in any thread."""

    def __init__(self, config: WorkerConfig, directory: Path, health: Health) -> None:
        self._kafka = kafka = config.kafka
        self._directory = directory
        self._health = health
        self._assigned = False
        self.on_partitions_gone: Callable[[], None] = lambda: None
        properties = kafka.properties | FIXED
        self._mask = secrets_mask(properties)
        self._admin = TopicAdmin(kafka.brokers, extra_config=properties | {"statistics.interval.ms": 0})
        properties["stats_cb"] = health.on_statistics
        super().__init__(
            kafka.brokers,
            consumer_group=kafka.group_id,
            # From "latest", a crash before the first commit would start the filters at another tick.
            auto_offset_reset="earliest",
            commit_interval=config.state.interval,
            consumer_extra_config=properties,
            producer_extra_config=properties,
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
        self.each_turn(self._note_recovery)

    def reach_brokers(self, stopping: threading.Event) -> bool:
        """Wait until one answers. False if `stopping` was set first."""
        client = self._admin.admin_client
        while not stopping.is_set():
            try:
                client.list_topics(timeout=_ATTEMPT_SECONDS)
            except KafkaException:
                client.poll(0)  # Logs librdkafka's reasons.
                self._health.activity = "cannot reach or log in to a broker"
                log.warning("cannot reach or log in to %s: trying again", self._kafka.brokers)
                stopping.wait(_POLL_SECONDS)
            else:
                self._health.activity = "joining the group"
                return True
        return False

    def records(self) -> StreamingDataFrame:
        """The input's records as bytes, with a store. Only the store's changelog is ever created."""
        kafka = self._kafka
        topics = self._admin.inspect_topics([kafka.input, kafka.output])
        for name, found in topics.items():
            if found is None:
                raise ConfigError(f"there is no topic {name} that this client may see: create it first")
            if name == kafka.input and found.extra_config.get("retention.ms") is None:
                raise ConfigError(f"the broker reports no retention.ms for the topic {name}: set one on it")
        topic = self.topic(kafka.input, value_deserializer="bytes")
        _check_headers_first(topic)
        records = self.dataframe(topic)
        records.register_store()
        return records

    def each_turn(self, task: Callable[[], None]) -> None:
        """Call `task` after each record or idle poll, but not during a recovery."""
        self._dataframe_registry.register_periodic_task(task)

    @contextmanager
    def plain_errors(self) -> Iterator[None]:
        """Turn the engine's errors into ours: a StreamfilterError if a restart cannot help, else OSError."""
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
                "began, which parts symbols from their state. To start afresh, use another group"
            ) from None
        except TopicNameLengthExceeded:
            raise ConfigError("kafka.group: with the input's name it is too long: give a shorter") from None
        except (KafkaException, QuixException) as error:
            cause = error.__cause__ or error
            detail = cause.args[0] if isinstance(cause, KafkaException) else getattr(cause, "error", cause)
            if not isinstance(detail, KafkaError):
                raise OSError(f"Kafka: {self._mask(str(detail))}") from None
            if detail.code() == KafkaError._INVALID_ARG:
                raise ConfigError(f"kafka.client: {self._mask(detail.str())}") from None
            raise OSError(f"Kafka: {self._mask(detail.str())}") from None

    def _note_recovery(self) -> None:
        if self._assigned and not self._state_manager.recovery_required:
            self._health.activity = None

    def _skip_unreadable(self, error: Exception, record: Any, _: logging.Logger) -> bool:
        """An error with a record is that record's, such as a header whose name is not UTF-8."""
        if record is None:
            return False
        place = f"offset {record.offset()} of partition {record.partition()}"
        self._health.source.received += 1
        self._health.source.drop(Drop(Reason.NOT_A_TICK, f"{place} is unreadable: {type(error).__name__}"))
        return True

    def _setup_signal_handlers(self) -> None:
        """Signals are the main thread's."""

    def _on_assign(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        self._health.activity = "recovering the filters"
        super()._on_assign(consumer, topic_partitions)
        self._assigned = True
        numbers = sorted(each.partition for each in topic_partitions if each.topic == self._kafka.input)
        log.info("%s: assigned partitions %s", self._health.source.name, numbers)

    def _on_revoke(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        super()._on_revoke(consumer, topic_partitions)
        self._let_go("the group is rebalancing")

    def _on_lost(self, consumer: Any, topic_partitions: list[TopicPartition]) -> None:
        # The engine would keep the open checkpoint, and later write it over the new owner's state.
        self._processing_context.init_checkpoint()  # type: ignore[no-untyped-call]
        super()._on_lost(consumer, topic_partitions)
        self._let_go("the group gave this worker's partitions away")

    def _let_go(self, why: str) -> None:
        self._assigned = False
        self._health.activity = why
        self.on_partitions_gone()


def _raise_unlogged(*_: object) -> bool:
    """The engine's own handlers log a traceback, where the worker logs one line."""
    return False


def _check_headers_first(topic: Any) -> None:
    """Make a header name that is not UTF-8 always raise, so that a replay drops the same records.

    confluent-kafka sets the error yet returns a result. Python notices that in a call made from C, but not
    at a call site that it has specialised, as the engine's is once warm.
    """
    deserialize, read_headers = topic.row_deserialize, methodcaller("headers")

    def checked(message: Any) -> Any:
        read_headers(message)
        return deserialize(message=message)

    topic.row_deserialize = checked
