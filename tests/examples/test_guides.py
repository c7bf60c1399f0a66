"""Runs the examples of the pages on the paper's model, on fitting and on bots, as they are printed."""

import asyncio
import contextlib
import json
import re
import shlex
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

import streamfilter
from streamfilter import GH, Filter, Langevin, load_model
from streamfilter.cli.app import build

TOP = Path(__file__).parents[2]
MODEL, FITTING, BOTS = (
    (TOP / "docs" / page).read_text() for page in ("method/model.md", "guides/fitting.md", "guides/bots.md")
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.S)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamfilter.fitting.fit._MOST_TRIALS", 35)


@pytest.mark.parametrize(
    ("page", "last"), [(MODEL, "largest"), (FITTING, "tracker")], ids=["model", "fitting"]
)
def test_the_python_runs(page, last):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert last in names


@pytest.mark.parametrize(
    ("page", "made"), [(MODEL, "ticks.csv"), (FITTING, "filtered.csv")], ids=["model", "fitting"]
)
def test_the_commands_run(page, made):
    for program, *arguments in map(shlex.split, "".join(blocks(page, "sh")).splitlines()):
        if program == "python":  # test_figures.py runs these
            assert Path(arguments[0]).name in Path(__file__).with_name("test_figures.py").read_text()
        else:
            result = CliRunner().invoke(build(), arguments, catch_exceptions=False)
            assert result.exit_code == 0, result.output
    assert len(pd.read_csv(made)) >= 600


def test_every_driver_and_model_can_be_called_as_printed():
    values = dict.fromkeys(["lam", "delta", "gamma", "df", "c", "beta", "alpha", "sigma_eps"], 0.5)
    values |= {"theta": -0.5, "driver": GH.student_t(3), "ar": [1, 2], "A": [[0]], "L": [1], "H": [1]}
    public = {name: getattr(streamfilter, name) for name in streamfilter.__all__}
    calls = re.findall(r"^\| `(\w[\w.]*\(.*?\))` \|", MODEL, re.M)
    made = [eval(call, public | values) for call in calls]
    assert len(made) == 15 and all(type(thing) in public.values() for thing in made)


def test_the_model_file_loads():
    Path("model.toml").write_text(*blocks(FITTING, "toml"))
    assert load_model("model.toml") == Langevin(-0.5, GH(-0.8, 1.0, 0.01), 0.316)


def test_the_table_from_the_paper_to_the_code_is_true():
    rows = re.findall(r"\| `(\w+/\w+\.py)` \| (.*) \|", MODEL)
    assert rows
    for module, names in rows:
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(class|def) {name}\b", (TOP / "streamfilter" / module).read_text())


async def test_the_bot_starts_warm_passes_over_a_bad_print_and_stops_on_a_real_fall(monkeypatch, capsys):
    rng = np.random.default_rng(0)
    walk = (100 + np.cumsum(rng.normal(0, 0.003, 3070)) + rng.choice([-0.01, 0.01], 3070)).round(2)
    past, live = walk[:3000], walk[3000:]
    live[30] = 90.0
    live[60:] -= 2
    times = time.time() + np.arange(-3000, 0) / 10
    pd.DataFrame({"symbol": "ACME", "time": times, "price": past}).to_csv("yesterday.csv", index=False)

    async def feed(client):
        start = time.time()
        ticks = [{"symbol": "ACME", "time": start + n / 10, "price": price} for n, price in enumerate(live)]
        ticks[10:10] = [ticks[9] | {"price": "n/a"}, ticks[9] | {"symbol": "NEW"}]
        with contextlib.suppress(ConnectionClosed):
            for tick in ticks:
                await client.send(json.dumps(tick))

    bot = {}
    async with serve(feed, "127.0.0.1", 0) as server:
        monkeypatch.setattr(sys, "argv", ["bot.py", f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"])
        await asyncio.to_thread(exec, "\n".join(blocks(BOTS, "python")), bot)
    bought, skipped, sold = capsys.readouterr().out.splitlines()
    assert bought == f"buy at {live[0]}" and skipped.startswith("skipped a tick of ACME")
    assert float(sold.removeprefix("sell at ")) in live[60:66]

    tracker, cold = bot["warm_filters"]("yesterday.csv")["ACME"], Filter()
    monkeypatch.setattr(time, "time", lambda: times[-1])
    estimate, check = tracker.update(times[-1], past[-1]), bot["is_plausible"]
    assert [check(tracker, estimate, past[-1] + off) for off in (-10, -0.02, 0.02, 10)] == [0, 1, 1, 0]
    assert not check(cold, cold.update(times[-1], past[-1]), past[-1])
    monkeypatch.setattr(time, "time", lambda: times[-1] + 61)
    assert not check(tracker, estimate, past[-1])
