"""What can be checked of the Dockerfile and the Compose file without running Docker."""

import asyncio
import re
import signal
import sys
from pathlib import Path

import yaml

from streamfilter.config.loading import read_with_overrides
from streamfilter.demo.market import INSTRUMENTS
from tests.daemons import InProcessDaemon
from tests.deploy.programs import DEPLOY, ROOT, program, run

SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def shipped(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def mounts(service):
    """From a path in the container to the file or volume behind it."""
    return {volume.split(":")[1]: volume.split(":")[0] for volume in SERVICES[service].get("volumes", ())}


def address(service):
    return f"{service}:{SERVICES[service]['ports'][0].split(':')[-1]}"


def test_the_compose_file_follows_the_specification():
    run(program("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


def test_hadolint_accepts_the_dockerfile():
    run(program("hadolint"), DEPLOY / "Dockerfile")


def test_the_build_context_holds_all_that_is_copied():
    copied = {
        name for names in re.findall(r"(?m)^COPY (?!--from)(.+) \S+$", DOCKERFILE) for name in names.split()
    }
    assert copied == set(re.findall(r"(?m)^!(.+)", (DEPLOY / "Dockerfile.dockerignore").read_text()))
    assert [name for name in copied if not (ROOT / name).exists()] == []


def test_mounted_files_exist_and_ports_stay_on_loopback():
    for name, service in SERVICES.items():
        assert all((DEPLOY / source).exists() for source in mounts(name).values() if source.startswith("./"))
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def test_the_config_is_mounted_by_its_folder():
    config = Path(re.search(r'CMD \["run", "(.*)"', DOCKERFILE)[1])
    assert (DEPLOY / mounts("streamfilter")[str(config.parent)] / config.name).is_file()


def test_all_that_the_daemon_writes_is_on_volumes():
    written = re.findall(r"(?:NUMBA_CACHE_DIR|STATE_DIRECTORY)=(\S+)", DOCKERFILE)
    assert len(written) == 2
    assert set(written) <= mounts("streamfilter").keys()


def test_the_services_find_each_other():
    (job,) = shipped("prometheus/prometheus.yml")["scrape_configs"]
    (datasource,) = shipped("grafana/datasource.yml")["datasources"]
    (provider,) = shipped("grafana/provider.yml")["providers"]
    assert SERVICES["streamfilter"]["environment"]["STREAMFILTER_BROKER"] == address("mosquitto")
    assert job["static_configs"] == [{"targets": [address("streamfilter")]}]
    assert datasource["url"] == f"http://{address('prometheus')}"
    assert datasource["jsonData"]["timeInterval"] == job["scrape_interval"]
    assert mounts("grafana")[f"{provider['options']['path']}/streamfilter.json"] == "./grafana/dashboard.json"


async def test_the_simulated_feed_reaches_a_daemon_with_the_example_config(mosquitto, tmp_path, monkeypatch):
    broker, service = f"127.0.0.1:{mosquitto.port}", SERVICES["simulated-feed"]
    monkeypatch.setenv("STREAMFILTER_BROKER", broker)
    monkeypatch.setenv("STREAMFILTER_HTTP", "127.0.0.1:0")
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    daemon = await InProcessDaemon(read_with_overrides(DEPLOY / "streamfilter.toml", {})).ready()
    (url,) = service["command"]
    assert address("mosquitto") in url
    feed = await asyncio.create_subprocess_exec(
        sys.executable, *service["entrypoint"][1:], url.replace(address("mosquitto"), broker)
    )
    try:
        scrape = await daemon.reaches("symbols", len(INSTRUMENTS))
    finally:
        feed.send_signal(signal.SIGINT)
        await daemon.stop()
    assert await feed.wait() == 0
    assert scrape("ticks_dropped_total") == 0
