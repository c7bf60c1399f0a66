"""A job's topics, and clients with which a test writes and reads them."""

import json
import time
import uuid
from collections import defaultdict

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from tests.daemons import PATIENCE, until
from tests.kafka.apache import QUIET

NO_TIMED_COMMIT = {"interval": 3600}


class Topics:
    """A fresh input and output, and a changelog unless the worker is to make it. Use it in a `with` block."""

    def __init__(self, cluster, partitions=1, changelog=True, name=None):
        name = name or uuid.uuid4().hex[:8]
        self.cluster, self.partitions = cluster, partitions
        self.input, self.output, self.group = f"ticks-{name}", f"filtered-{name}", f"group-{name}"
        self.changelog = f"changelog__{self.group}--{self.input}--default"
        self.client = QUIET | {"bootstrap.servers": cluster.address}
        self._producer = Producer(
            self.client
            | {"enable.idempotence": True, "partitioner": "murmur2", "queue.buffering.max.messages": 0}
        )
        # Only a client that reads uncommitted records learns the group's offsets without waiting.
        self._group = Consumer(self.client | {"group.id": self.group, "isolation.level": "read_uncommitted"})
        self._readers, self._records = {}, defaultdict(list)
        self.create(self.input, self.output, *([self.changelog] if changelog else []))

    def create(self, *names, partitions=None):
        # Test ticks carry old timestamps, which must not expire.
        config = {"retention.ms": "-1"}
        copies = len(self.cluster.nodes)
        topics = [NewTopic(name, partitions or self.partitions, copies, config=config) for name in names]
        for created in self.cluster.admin.create_topics(topics).values():
            created.result(PATIENCE)
        # Each broker hears of a topic in its own time, and then makes a folder for its copy.
        folders = [node.folder / "data" / f"{name}-0" for node in self.cluster.nodes for name in names]
        while not all(folder.exists() for folder in folders) or not self.names() >= set(names):
            time.sleep(0.05)

    def configure(self, topic, settings):
        changes = [
            ConfigEntry(*each, incremental_operation=AlterConfigOpType.SET) for each in settings.items()
        ]
        resource = ConfigResource("topic", topic, incremental_configs=changes)
        self.cluster.admin.incremental_alter_configs([resource])[resource].result(PATIENCE)

    def config(self, **tables):
        """A worker's config, with these tables laid over it. It sets no client property."""
        kafka = {"brokers": self.cluster.address, "input": self.input, "output": self.output}
        defaults = {
            "kafka": kafka | {"group": self.group},
            "http": {"listen": "127.0.0.1:0"},
            "limits": {"flush": PATIENCE},
        }
        return defaults | {name: defaults.get(name, {}) | table for name, table in tables.items()}

    def send(self, ticks, **options):
        self.write(((tick["symbol"], json.dumps(tick)) for tick in ticks), **options)

    def write(self, records, topic=None, **options):
        """Each record is a key and a value."""
        for key, value in records:
            self._producer.produce(topic or self.input, value, key, **options)
        assert self._producer.flush(PATIENCE) == 0

    def read(self, topic, isolation="read_committed"):
        """All the records that have come so far."""
        view = topic, isolation
        if view not in self._readers:
            reading = {"group.id": "reader", "enable.auto.commit": False, "isolation.level": isolation}
            self._readers[view] = Consumer(self.client | reading)
            self._readers[view].assign(self._every_partition(topic, OFFSET_BEGINNING))
        while batch := self._readers[view].consume(10_000, 0):
            self._records[view] += [record for record in batch if not record.error()]
        return self._records[view]

    def stop_reading(self):
        while self._readers:
            self._readers.popitem()[1].close()
        self._records.clear()

    def names(self):
        return set(self.cluster.admin.list_topics(timeout=PATIENCE).topics)

    def committed(self):
        """The sum of the group's offsets, which is how many input records it has committed."""
        offsets = self._group.committed(self._every_partition(self.input), PATIENCE)
        return sum(max(each.offset, 0) for each in offsets)

    async def commits(self, count):
        """Wait for that sum. It changes a moment after the commit returns."""
        await until(lambda: self.committed() == count, f"a commit of {count} records")

    def set_offset(self, offset):
        """As if the group had committed so many records of the first partition."""
        self._group.commit(offsets=[TopicPartition(self.input, 0, offset)], asynchronous=False)

    def length(self, topic):
        """How many offsets the topic has used."""
        return sum(
            self._group.get_watermark_offsets(each, PATIENCE)[1] for each in self._every_partition(topic)
        )

    def describe_group(self):
        return self.cluster.admin.describe_consumer_groups([self.group])[self.group].result(PATIENCE)

    async def records(self, topic, count, isolation="read_committed"):
        """Wait for at least so many records, and return them all."""
        await until(lambda: len(self.read(topic, isolation)) >= count, f"{count} records on {topic}")
        return self.read(topic, isolation)

    async def estimates(self, count, isolation="read_committed"):
        """Wait for so many estimates, and return each symbol's as they came, with no repeat taken out."""
        records = await self.records(self.output, count, isolation)
        messages = [json.loads(record.value()) for record in records]
        assert [record.key() for record in records] == [each["symbol"].encode() for each in messages]
        return by_symbol(messages)

    def _every_partition(self, topic, *offset):
        return [TopicPartition(topic, number, *offset) for number in range(self.partitions)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop_reading()
        self._group.close()
        for deleted in self.cluster.admin.delete_topics([self.input, self.output, self.changelog]).values():
            deleted.exception(PATIENCE)


def by_symbol(messages):
    symbols = defaultdict(list)
    for message in messages:
        symbols[message["symbol"]].append(message)
    return dict(symbols)
