"""A persistent session's queue at the broker, which the daemon's own loop cannot see."""

import asyncio
import json

import paho.mqtt.publish
import pytest

from connectors.mqtt import acknowledgements
from tests.brokers import Nats
from tests.connectors.listening import Heard, listening, source_of
from tests.daemons import until
from tests.peers import mqtt_peer, walk


class Slow(Heard):
    """Each tick costs 2 ms in the wait that is named, during which the loop is idle."""

    def __init__(self, wait):
        super().__init__()
        self.backlogs = []
        self.on_backlog = self.backlogs.append
        self._wait = wait
        self._handed_on = 0

    async def room(self):
        await asyncio.sleep(0.002 if self._wait == "room" else 0)

    async def handed_on(self, mark):
        ticks, self._handed_on = mark - self._handed_on, mark
        await asyncio.sleep(0.002 * ticks if self._wait == "handed_on" else 0)


@pytest.fixture(autouse=True)
def probe_often(monkeypatch):
    monkeypatch.setattr(acknowledgements, "_SECONDS_BETWEEN_PROBES", 0.05)


def persistent_source(broker):
    return source_of(broker.url("in"), qos=1, persistent=True, client_id="in")


@pytest.mark.parametrize(("wait", "window"), [("room", 1024), ("handed_on", 20)])
async def test_a_burst_shows_as_a_growing_backlog(tmp_path, wait, window):
    burst = [("in", json.dumps(tick), 1) for tick in walk(600)]
    with Nats(tmp_path, window) as broker:
        async with listening(persistent_source(broker), Slow(wait)) as heard:
            await until(lambda: heard.connected)
            paho.mqtt.publish.multiple(burst, "127.0.0.1", broker.port)
            await until(lambda: len(heard.ticks) == len(burst))
    assert max(heard.backlogs) - heard.backlogs[0] > 0.5


async def test_batches_that_are_kept_up_with_are_no_backlog(nats):
    async with listening(persistent_source(nats), Slow("handed_on")) as heard, mqtt_peer(nats) as peer:
        await until(lambda: heard.connected)
        for batch in range(1, 4):
            await peer.publish(*walk(9), topic="in", qos=1)
            await until(lambda: len(heard.ticks) == 9 * batch)  # noqa: B023
            await asyncio.sleep(0.2)
    assert not heard.backlogs
