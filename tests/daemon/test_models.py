"""Model files in the config, and a state directory of format 1."""

import json
import shutil
from pathlib import Path

import pytest

from streamfilter import GH, Langevin
from streamfilter.errors import CheckpointError
from streamfilter.model_file import save_model
from tests.peers import expected_messages, viewer, walk

FIXTURE = Path(__file__).parent / "state_v1"
MODEL = Langevin(theta=-0.5, driver=GH(lam=-0.8, delta=1.0, gamma=0.01, sigma_w=0.1), sigma_eps=0.01)
OTHER = Langevin(theta=-0.1, driver=MODEL.driver, sigma_eps=0.02)
TICKS = walk(12, ids=True)


@pytest.fixture
def files(tmp_path):
    save_model(MODEL, tmp_path / "model.toml")
    save_model(OTHER, tmp_path / "other.toml")
    return {"model": tmp_path / "model.toml", "other": tmp_path / "other.toml"}


async def test_each_symbol_gets_its_own_model_or_the_default(files, feed, start_daemon):
    ticks, settings = walk(60, ("A", "B")), {"samples": 32, "level": 0.9, "seed": 7, "proposal": "prior"}
    for default, model in (None, None), (files["model"], MODEL):
        daemon = await start_daemon(
            feed.url, filter={"model": default, "models": {"B": files["other"]}} | settings
        )
        async with viewer(daemon) as take:
            await feed.send(ticks)
            assert await take(60) == expected_messages(ticks, {"A": model, "B": OTHER}, **settings)
        await daemon.stop()


async def test_state_of_version_1_opens(files, feed, start_daemon, tmp_path, capfd):
    state = {"directory": shutil.copytree(FIXTURE, tmp_path / "state")}
    with pytest.raises(CheckpointError, match=r"model was .*theta=-0\.5.* and is now .*theta=-0\.1"):
        await start_daemon(feed.url, filter={"model": files["other"]}, state=state)
    daemon = await start_daemon(feed.url, filter={"model": files["model"]}, state=state)
    await feed.send(TICKS[8:])
    assert (await daemon.reaches("sink_published_total", 3))("ticks_dropped_total", reason="duplicate") == 2
    messages = map(json.loads, capfd.readouterr().out.splitlines())
    # The first was left unsent, and goes out as it was written, with the fields of its release.
    for message, expected in zip(messages, expected_messages(TICKS, {"A": MODEL})[9:], strict=True):
        # The state may come from another processor, whose last bits differ.
        numbers = {key: pytest.approx(x, rel=1e-6) for key, x in expected.items() if isinstance(x, float)}
        assert message == {key: (expected | numbers)[key] for key in message}
