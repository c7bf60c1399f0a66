"""What the worker and the forwarder share in using librdkafka: reaching a broker, errors, and logs."""

import logging
import math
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


def wait_for_topics(cluster: Cluster, topics: Sequence[str], stopping: threading.Event) -> bool:
    """Wait until a broker answers, and check that it has the topics. False if `stopping` was set first.

    Without the check, a broker could create a mistyped topic by itself, with a single partition.
    """
    admin, deadline = AdminClient(client_properties(cluster)), math.inf
    while not stopping.is_set():
        try:
            found = admin.list_topics(timeout=_ATTEMPT_SECONDS).topics
        except KafkaException:
            admin.poll(0)  # Logs librdkafka's reasons.
            log.warning("cannot reach or log in to %s: trying again", cluster.brokers)
        else:
            missing = [topic for topic in topics if topic not in found]
            if not missing:
                return True
            deadline = min(deadline, time.monotonic() + _NEW_TOPIC_SECONDS)
            if time.monotonic() > deadline:
                raise ConfigError(f"there is no topic {missing[0]} that this client may see: create it first")
        stopping.wait(_SECONDS_BETWEEN_ATTEMPTS)
    return False


def end_offsets(
    cluster: Cluster, partitions: Sequence[TopicPartition], level: IsolationLevel
) -> dict[int, int]:
    """Where each partition of a topic ends, for a reader at this level. It waits out a change of leader."""
    asked = {TopicPartition(each.topic, each.partition): OffsetSpec.latest() for each in partitions}
    deadline = time.monotonic() + _ELECTION_SECONDS
    while True:
        # A client that has asked before would go on asking the leader that it knew then.
        admin = AdminClient(client_properties(cluster))
        try:
            answers = admin.list_offsets(asked, isolation_level=level, request_timeout=_ELECTION_SECONDS / 4)
            return {each.partition: answer.result().offset for each, answer in answers.items()}
        except KafkaException:
            if time.monotonic() > deadline:
                raise
        time.sleep(_SECONDS_BETWEEN_ATTEMPTS)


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


def mask_client_logs(cluster: Cluster) -> None:
    """Take our secrets out of what Quix Streams and librdkafka log, which can quote a broker."""
    mask = _secrets(cluster)

    def mask_record(record: logging.LogRecord) -> bool:
        if not record.name.startswith(("quixstreams", _librdkafka_log.name)):
            return True
        text = record.getMessage()
        record.msg, record.args, record.exc_info = mask(text), None, None
        # Consumers and producers are given the same properties, and each warns about the other's.
        return "property and will be ignored by this" not in text

    for handler in logging.getLogger().handlers:
        handler.addFilter(mask_record)


def _secrets(cluster: Cluster) -> Mask:
    return Mask(str(value) for name, value in cluster.properties.items() if _SECRET.search(name))
