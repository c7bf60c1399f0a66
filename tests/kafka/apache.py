"""Apache Kafka on loopback, in KRaft mode, from the jars that `make test-kafka` fetches."""

import signal
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import trustme
from confluent_kafka import KafkaException
from confluent_kafka.admin import AclBinding, AdminClient
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

from tests.daemons import PATIENCE

JARS = Path(__file__).resolve().parents[2] / "build/kafka"
# A small heap and the quick compiler alone, since a test's broker lives for minutes.
JAVA = ["nice", "java", "-Xmx400m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", f"{JARS}/*"]
CLUSTER_ID = "c3RyZWFtZmlsdGVyLXRlcw"
USER, PASSWORD = "streamfilter", "open-sesame"
# For the tests' own clients.
QUIET = {"enable.metrics.push": False, "log_level": 0}

SETTINGS = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
    "sasl.enabled.mechanisms": "SCRAM-SHA-512",
    "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
        "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    ),
    "ssl.keystore.type": "PEM",
    # A client that does not log in may do anything, and USER only what it has been allowed.
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",
    # These make it smaller and quicker to start, to form a group and to compact.
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.num.partitions": 3,
    "group.initial.rebalance.delay.ms": 0,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 2**23,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
}


def _reserve_port():
    """A JVM takes seconds to start. Meanwhile this socket keeps its port from being given to another."""
    reserved = socket.socket()
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reserved.bind(("127.0.0.1", 0))
    return reserved


class Node:
    """One process that is both a broker and a controller."""

    def __init__(self, number, folder):
        self.number, self.folder = number, folder
        self._reserved = [_reserve_port() for _ in range(3)]
        self.port, self.secure_port, self.controller_port = (each.getsockname()[1] for each in self._reserved)
        folder.mkdir(parents=True)

    def start(self, settings):
        clients = f"PLAINTEXT://127.0.0.1:{self.port},SASL_SSL://127.0.0.1:{self.secure_port}"
        own = {
            "node.id": self.number,
            "log.dirs": self.folder / "data",
            "listeners": f"{clients},CONTROLLER://127.0.0.1:{self.controller_port}",
            "advertised.listeners": clients,
        }
        config = self.folder / "server.properties"
        config.write_text("".join(f"{name}={value}\n" for name, value in (settings | own).items()))
        login = f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"
        storage = "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", config, "--add-scram", login
        with (self.folder / "log").open("wb") as log:
            subprocess.run([*JAVA, *storage], stdout=log, stderr=log, check=True)
            self.process = subprocess.Popen([*JAVA, "kafka.Kafka", config], stdout=log, stderr=log)

    def kill(self):
        self.process.kill()
        self.process.wait()
        for reserved in self._reserved:
            reserved.close()

    @contextmanager
    def frozen(self):
        """Connections stay open, and nothing is read or answered."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


class Cluster:
    """Use it in a `with` block. `address` needs no login; `secure_address` needs `login`."""

    def __init__(self, folder, size=1):
        assert JARS.is_dir(), "the broker has not been fetched: run `make test-kafka`"
        self.nodes = [Node(number, folder / f"node{number}") for number in range(size)]
        self.address = ",".join(f"127.0.0.1:{node.port}" for node in self.nodes)
        self.secure_address = ",".join(f"127.0.0.1:{node.secure_port}" for node in self.nodes)
        self._authority, self._key = folder / "authority.pem", folder / "broker.pem"
        self.login = {
            "security.protocol": "sasl_ssl",
            "ssl.ca.location": str(self._authority),
            "sasl.mechanism": "SCRAM-SHA-512",
            "sasl.username": USER,
            "sasl.password": PASSWORD,
        }
        self.admin = AdminClient(QUIET | {"bootstrap.servers": self.address})

    def allow(self, kind, name, *operations, pattern="literal"):
        """Let USER do these things to a topic, a group or a transactional id."""
        rules = [AclBinding(kind, name, pattern, f"User:{USER}", "*", each, "allow") for each in operations]
        for created in self.admin.create_acls(rules).values():
            created.result(PATIENCE)

    def __enter__(self):
        self._make_certificates()
        size, majority = len(self.nodes), len(self.nodes) // 2 + 1
        voters = ",".join(f"{node.number}@127.0.0.1:{node.controller_port}" for node in self.nodes)
        settings = SETTINGS | {
            "controller.quorum.voters": voters,
            "ssl.keystore.location": self._key,
            "min.insync.replicas": majority,
            "offsets.topic.replication.factor": size,
            "transaction.state.log.replication.factor": size,
            "transaction.state.log.min.isr": majority,
        }
        if size == 1:
            # A frozen node would find on waking that it had missed its own heartbeats, and say that there
            # are no brokers. That strands a client now and then.
            settings["broker.session.timeout.ms"] = 1000 * 4 * PATIENCE
        with ExitStack() as started:
            for node in self.nodes:
                node.start(settings)
                started.callback(node.kill)
            deadline = time.monotonic() + PATIENCE
            while self._brokers_up() < size:
                for node in self.nodes:
                    alive = node.process.poll() is None and time.monotonic() < deadline
                    assert alive, (node.folder / "log").read_text().partition(" ERROR ")[2][:3000]
                time.sleep(0.2)
            self._started = started.pop_all()
        return self

    def __exit__(self, *_):
        self._started.close()

    def _make_certificates(self):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self._authority)
        certificate = authority.issue_cert("127.0.0.1")
        # Java reads a private key only as PKCS #8.
        key = load_pem_private_key(certificate.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        self._key.write_bytes(pkcs8 + certificate.cert_chain_pems[0].bytes())

    def _brokers_up(self):
        try:
            return len(self.admin.list_topics(timeout=1).brokers)
        except KafkaException:
            return 0
