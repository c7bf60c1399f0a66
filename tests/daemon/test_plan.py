"""What `streamfilter check` says of the saved state. It changes nothing."""

import pytest

from streamfilter.config.loading import to_config
from streamfilter.daemon.plan import DaemonPlan
from streamfilter.errors import CheckpointError, ConfigError
from tests.daemons import command, to_toml
from tests.peers import walk


def verdict(folder, **settings):
    config = {"source": [{"url": "-"}], "state": {"directory": folder}, "filter": settings}
    return DaemonPlan(to_config(config)).check_saved_state()


async def test_a_running_or_stopped_daemons_state_is_checked_and_left_alone(feed, start_daemon, tmp_path):
    folder = tmp_path / "state #1?"
    assert "nothing is saved" in verdict(folder)
    assert not folder.exists()
    daemon = await start_daemon(feed.url, state={"directory": folder, "interval": 0.02})
    await feed.send(walk(4, "AB"))
    scrape = await daemon.reaches("ticks_filtered_total", 4)
    await daemon.reaches("checkpoints_total", scrape("checkpoints_total") + 2)
    assert "fits this config (saved symbols: 2)" in verdict(folder)
    with pytest.raises(CheckpointError, match=r"half_life was 60\.0 and is now 5\.0"):
        verdict(folder, half_life=5)
    await daemon.stop()

    before = {file.name: file.read_bytes() for file in folder.iterdir()}
    assert "fits this config (saved symbols: 2)" in verdict(folder)
    config = {"source": [{"url": "-"}], "state": {"directory": folder}, "filter": {"seed": 5}}
    (tmp_path / "changed.toml").write_text(to_toml(config))
    for options, wanted in ([], 0), (["--strict"], 2):
        code, output, _ = await command("check", tmp_path / "changed.toml", *options)
        assert (code, "does not fit" in output, "seed was 0 and is now 5" in output) == (
            wanted,
            True,
            True,
        )
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == before


def test_a_state_that_cannot_be_read_is_said_to_be_unchecked(tmp_path):
    (tmp_path / "state.sqlite").write_bytes(b"x" * 999)
    assert "cannot be read, so it was not checked" in verdict(tmp_path)


@pytest.mark.parametrize(
    ("key", "path", "words"),
    [
        ("directory", "taken", "taken is a file"),
        ("directory", "taken/state", "taken is a file"),
        ("record", "taken", "other than JSON lines"),
        ("record", "absent/ticks.jsonl", "No such file"),
        ("record", ".", "Is a directory"),
    ],
)
def test_what_would_stop_a_start_is_found_beforehand(key, path, words, tmp_path):
    (tmp_path / "taken").write_text("time,price\n")
    with pytest.raises(ConfigError, match=words):
        DaemonPlan(to_config({"source": [{"url": "-"}], "state": {key: path}}, tmp_path))
