"""The example config, Mosquitto's configs and the systemd unit."""

import getpass
import re
import sys

import pytest
from typer.testing import CliRunner

from connectors.messages.limits import MessageLimits
from streamfilter.cli.app import build
from streamfilter.config.loading import read_with_overrides
from tests.brokers import MOSQUITTO, Broker
from tests.daemons import InProcessDaemon
from tests.deploy.programs import DEPLOY, edited, program, run
from tests.peers import expected_messages, mqtt_peer, walk

EXAMPLE = DEPLOY / "streamfilter.toml"


class ShippedMosquitto(Broker):
    """With the tuning alone, as on a host, or under the container's config."""

    READY = " running"

    def __init__(self, folder, in_container):
        super().__init__(folder)
        self._in_container = in_container

    def command(self):
        included = self.folder / "conf.d"
        included.mkdir()
        (included / "streamfilter.conf").write_text(edited("mosquitto/streamfilter.conf", {}))
        settings, port = f"include_dir {included}\n", ["-p", str(self.port)]
        if self._in_container:
            changes = {
                "listener 1883": f"listener {self.port} 127.0.0.1",
                "/mosquitto/data": self.folder,
                "/mosquitto/config": self.folder,
            }
            settings, port = edited("mosquitto/container.conf", changes), []
        (self.folder / "main.conf").write_text(f"user {getpass.getuser()}\n{settings}")
        return [MOSQUITTO, "-c", self.folder / "main.conf", *port]


@pytest.mark.parametrize("switched_on", [False, True])
def test_check_accepts_the_example_with_its_optional_settings_off_and_on(switched_on, tmp_path, monkeypatch):
    # It would take over the logging of the test process.
    monkeypatch.setattr("streamfilter.monitoring.logs.start_logging", lambda _: None)
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    text = EXAMPLE.read_text()
    (tmp_path / "example.toml").write_text(re.sub(r"(?m)^#(?=\S)", "", text) if switched_on else text)
    for secret in "broker-password", "http-token":
        (tmp_path / secret).write_text("secret")
    result = CliRunner().invoke(build(), ["check", str(tmp_path / "example.toml")], catch_exceptions=False)
    assert result.exit_code == 0
    assert result.output.count("source: ") == (3 if switched_on else 1)


@pytest.mark.skipif(MOSQUITTO is None, reason="mosquitto is not installed")
@pytest.mark.parametrize("in_container", [False, True])
async def test_the_example_and_mosquitto_lose_no_tick_over_a_restart(in_container, tmp_path, monkeypatch):
    # More wait for the daemon than Mosquitto would keep by default.
    ticks = walk(1300)
    with ShippedMosquitto(tmp_path / "mosquitto", in_container) as broker:
        monkeypatch.setenv("STREAMFILTER_BROKER", f"127.0.0.1:{broker.port}")
        monkeypatch.setenv("STREAMFILTER_HTTP", "127.0.0.1:0")
        monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
        async with mqtt_peer(broker, "filtered/#") as peer:
            daemon = await InProcessDaemon(read_with_overrides(EXAMPLE, {})).ready()
            await peer.publish(*ticks[:10], qos=1)
            await peer.estimates(10)
            await daemon.stop()
            await peer.publish(*ticks[10:], qos=1)
            daemon = await InProcessDaemon(read_with_overrides(EXAMPLE, {})).ready()
            estimates = await peer.estimates(len(ticks))
            await daemon.stop()
    assert estimates == expected_messages(ticks)


def test_mosquitto_passes_the_largest_message_that_the_daemon_takes():
    limit = re.search(r"(?m)^max_packet_size (\d+)", (DEPLOY / "mosquitto/streamfilter.conf").read_text())[1]
    assert int(limit) > MessageLimits().message_bytes


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    analyze, unit = program("systemd-analyze"), tmp_path / "streamfilter.service"
    # The program must exist, and the optional settings are checked too.
    changes = {"/opt/streamfilter/bin/streamfilter": sys.executable, "#LoadCredential": "LoadCredential"}
    unit.write_text(edited(unit.name, changes))
    # It only warns of a key or a value that it does not know.
    assert unit.name not in run(analyze, "verify", unit)
    run(analyze, "security", "--offline=true", "--threshold=15", unit)
