"""What the worker and the forwarder share in using librdkafka: reaching a broker, errors, and logs."""

import logging
import re
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from connectors.masking import Mask
from streamfilter.config.kafka import Cluster, Properties
from streamfilter.errors import ConfigError

log = logging.getLogger(__name__)
_librdkafka_log = logging.getLogger("librdkafka")

# The properties whose values are secret.
_SECRET = re.compile(r"password|passphrase|secret|key\.pem|\.config|extensions")
_ATTEMPT_SECONDS = 2.0
_SECONDS_BETWEEN_ATTEMPTS = 0.1
# How long a topic that was only just made may take to reach the broker that we ask.
_NEW_TOPIC_SECONDS = 5.0
# How long a partition may be without a leader that answers.
_ELECTION_SECONDS = 45.0


def client_properties(cluster: Cluster) -> Properties:
    """For a client that we make ourselves, and not through Quix Streams."""
    return cluster.properties | {"bootstrap.servers": cluster.brokers, "logger": _librdkafka_log}


def attempts(seconds: float) -> Iterator[None]:
    """Yield at once, and again after each short pause, until so many seconds have passed."""
    deadline = time.monotonic() + seconds
    yield
    while time.monotonic() < deadline:
        time.sleep(_SECONDS_BETWEEN_ATTEMPTS)
        yield


def wait_for_topics(cluster: Cluster, topics: Sequence[str], stopping: threading.Event) -> bool:
    """Wait until a broker answers, and check that it has the topics. False if `stopping` was set first.

    Without the check, a broker could create a mistyped topic by itself, with a single partition.
    """
    admin = AdminClient(client_properties(cluster))
    while not stopping.is_set():
        try:
            for _ in attempts(_NEW_TOPIC_SECONDS):
                missing = set(topics) - admin.list_topics(timeout=_ATTEMPT_SECONDS).topics.keys()
                if not missing:
                    return True
            raise ConfigError(f"there is no topic {min(missing)} that this client may see: create it first")
        except KafkaException:
            admin.poll(0)  # Logs librdkafka's reasons.
            log.warning("cannot reach or log in to %s: trying again", cluster.brokers)
            stopping.wait(_SECONDS_BETWEEN_ATTEMPTS)
    return False


class EndOffsets:
    """Asks where some partitions of a topic end."""

    def __init__(self, cluster: Cluster, partitions: Sequence[TopicPartition]) -> None:
        self._properties = client_properties(cluster)
        self._asked = {TopicPartition(each.topic, each.partition): OffsetSpec.latest() for each in partitions}
        self._admin = AdminClient(self._properties)

    def at(self, level: IsolationLevel) -> dict[int, int]:
        """For a reader at this level. It waits out a change of leader."""
        for _ in attempts(_ELECTION_SECONDS):
            try:
                answers = self._admin.list_offsets(
                    self._asked, isolation_level=level, request_timeout=_ELECTION_SECONDS / 4
                )
                return {each.partition: answer.result().offset for each, answer in answers.items()}
            except KafkaException as error:
                # This client would go on asking the leader that it knew.
                self._admin, failure = AdminClient(self._properties), error
        raise failure


@contextmanager
def client_errors(cluster: Cluster) -> Iterator[None]:
    """Turn librdkafka's errors into ours: a ConfigError if a restart cannot help, and else an OSError."""
    try:
        yield
    except KafkaException as error:
        detail = error.args[0]
        text = _secrets(cluster)(detail.str() if isinstance(detail, KafkaError) else str(detail))
        if isinstance(detail, KafkaError) and detail.name() == "_INVALID_ARG":
            raise ConfigError(f"kafka.client: {text}") from None
        raise OSError(f"Kafka: {text}") from None


@contextmanager
def masked_client_logs(cluster: Cluster) -> Iterator[None]:
    """Take our secrets out of what Quix Streams and librdkafka log, which can quote a broker."""
    handler, loggers = _MaskingHandler(_secrets(cluster)), (logging.getLogger("quixstreams"), _librdkafka_log)
    for logger in loggers:
        logger.addHandler(handler)
        logger.propagate = False
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
            logger.propagate = not logger.handlers


class _MaskingHandler(logging.Handler):
    """It passes each record on to the root logger, whose handlers a reload may replace."""

    def __init__(self, mask: Mask) -> None:
        super().__init__()
        self._mask = mask

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        record.msg, record.args, record.exc_info = self._mask(text), None, None
        # Consumers and producers are given the same properties, and each warns about the other's.
        if "property and will be ignored by this" not in text:
            logging.getLogger().handle(record)


def _secrets(cluster: Cluster) -> Mask:
    return Mask(str(value) for name, value in cluster.properties.items() if _SECRET.search(name))
