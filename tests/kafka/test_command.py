"""The commands' configs, exit codes and logs. These tests need no broker."""

import logging
import re
import signal
import sys
from pathlib import Path

import pytest

from streamfilter.cli.app import main
from streamfilter.config.kafka import Cluster, to_forwarder_config, to_worker_config
from streamfilter.config.loading import Document, read_with_overrides
from streamfilter.config.wiring import wire_feeds
from streamfilter.errors import ConfigError
from streamfilter.kafka.client import masked_client_logs
from tests.brokers import free_port
from tests.daemons import until

KAFKA = {"brokers": "127.0.0.1:1", "input": "ticks", "output": "filtered"}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"output": "ticks"}, "its own estimates"),
        ({"input": "^ticks.*"}, "kafka.input"),
        ({"group": "../up"}, "kafka.group"),
        ({"group": ".."}, "kafka.group"),
        ({"brokers": ""}, "HOST:PORT"),
        ({"brokers": "kafka://me:sesame@127.0.0.1:1"}, "HOST:PORT"),
        ({"ouput": "x"}, "did you mean `output`"),
        ({"client": {"enable.metrics.push": True}}, "sets `enable.metrics.push` itself"),
        ({"client": {"enable": {"auto": {"commit": True}}}}, "sets `enable.auto.commit` itself"),
        ({"client": {"isolation.level": "read_uncommitted"}}, "sets `isolation.level` itself"),
        ({"client": {"sasl.password": ["sesame"]}}, "must be text"),
        ({"client": {"max.poll.interval.ms": "soon"}}, "whole number"),
    ],
)
def test_a_bad_config_is_explained(change, complaint):
    with pytest.raises(ConfigError, match=complaint) as caught:
        to_worker_config({"kafka": KAFKA | change})
    assert "sesame" not in str(caught.value)


def test_a_missing_key_names_its_option():
    with pytest.raises(ConfigError, match="give --output"):
        to_worker_config({"kafka": {"brokers": "127.0.0.1:1", "input": "ticks"}})


def test_jobs_with_different_outputs_are_different_groups():
    assert to_worker_config({"kafka": KAFKA}).kafka.group_id == "streamfilter-filtered"


def test_a_secret_that_a_broker_quotes_is_not_logged(caplog):
    cluster = Cluster(brokers="", client={"sasl.username": "alice", "sasl.password": "sesame"})
    with masked_client_logs(cluster):
        logging.getLogger("quixstreams.kafka.consumer").error("%s", "alice gave the wrong password sesame")
    assert caplog.messages == ["alice gave the wrong password ***"]


@pytest.mark.parametrize(("command", "module"), [("kafka", "quixstreams"), ("forward", "confluent_kafka")])
def test_without_the_extra_it_says_what_to_install(monkeypatch, capsys, command, module):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(sys, "argv", ["streamfilter", command])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert "pip install 'streamfilter[kafka]'" in capsys.readouterr().err


async def test_with_no_broker_it_waits_unready_and_stops_cleanly(worker_process):
    login = {"security.protocol": "sasl_plaintext", "sasl.mechanism": "PLAIN", "sasl.username": "alice"}
    config = {"kafka": {"client": login | {"sasl.password": "sesame"}}}
    address = f"127.0.0.1:{free_port()}"
    worker = await worker_process("--brokers", address, "--input", "a", "--output", "b", config=config)
    await until(lambda: worker.assert_running() or "trying again" in worker.log, "a failed attempt")
    assert (await worker.get("/readyz")).code == 503
    assert (await worker.get("/healthz")).code == 200
    worker.process.send_signal(signal.SIGHUP)
    await until(lambda: worker.assert_running() or "reloaded" in worker.log, "the reload")
    assert await worker.stop() == 0
    assert f"sasl_plaintext://{address}" in worker.log
    assert "sesame" not in worker.log


def test_the_configs_in_the_guide_are_valid(monkeypatch, tmp_path):
    monkeypatch.setenv("KAFKA_PASSWORD", "sesame")
    guide = (Path(__file__).parents[2] / "docs/guides/kafka.md").read_text()
    documents = []
    for example in re.findall(r"```toml\n(.*?)```", guide, re.S):
        (tmp_path / "example.toml").write_text(example)
        documents.append(read_with_overrides(tmp_path / "example.toml", {}))
    worker, forwarder = to_worker_config(documents[0]), to_forwarder_config(documents[1])
    assert worker.kafka.properties["sasl.password"] == "sesame"
    assert [feed.name for feed in wire_feeds(forwarder.sources, forwarder.limits)] == ["coinbase", "kraken"]


@pytest.mark.parametrize(
    ("document", "complaint"),
    [
        ({"kafka": {"brokers": "127.0.0.1:1"}, "source": [{"url": "-"}]}, "give --topic"),
        ({"kafka": {"brokers": "127.0.0.1:1", "topic": "ticks"}}, "there is no source"),
        ({"kafka": {"brokers": "127.0.0.1:1", "topic": "ticks"}, "filter": {}}, "unknown key `filter`"),
    ],
)
def test_a_bad_forwarder_config_is_explained(document, complaint):
    with pytest.raises(ConfigError, match=complaint):
        to_forwarder_config(Document(document))
