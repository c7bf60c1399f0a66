import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.image import imread

from tests.shared_data import DATA, needs_data

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def run(script, *arguments, cwd):
    command = [sys.executable, EXAMPLES / script, *arguments]
    return subprocess.run(command, cwd=cwd, capture_output=True, encoding="utf-8", timeout=300)


def shows_a_filtered_line(picture):
    orange = np.abs(imread(picture)[:, :, :3] - [1.0, 0.5, 0.05]).max(axis=2) < 0.1
    return orange.any(axis=0).mean() > 0.5


def test_figure1_tracks_the_true_states(tmp_path):
    result = run("figure1.py", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    price_inside, velocity_inside = map(float, re.findall(r"([\d.]+)% within", result.stdout))
    assert price_inside >= 97 and velocity_inside >= 95
    assert shows_a_filtered_line(tmp_path / "figure1.png")


def test_figure2_thins_a_file_to_200_ticks(tmp_path):
    prices = 140 + np.random.default_rng(0).normal(0, 0.003, 1000).cumsum()
    rows = (f"{1357516800 + 6 * i},{price:.3f}\n" for i, price in enumerate(prices))
    (tmp_path / "ticks.csv").write_text("time,price\n" + "".join(rows))
    result = run("figure2.py", "ticks.csv", "--proposal", "prior", cwd=tmp_path)
    assert "200 ticks, one in 5, over 100 minutes from 2013-01-07" in result.stdout, result.stderr
    assert shows_a_filtered_line(tmp_path / "figure2.png")


@needs_data
def test_figure2_runs_on_real_quotes(tmp_path):
    result = run("figure2.py", DATA / "ticks" / "gbpjpy_dukascopy_quotes_2012-12-03.csv.gz", cwd=tmp_path)
    assert re.search(r"200 ticks, one in \d+, over 11\d minutes from 2012-12-03", result.stdout), (
        result.stderr
    )
    assert shows_a_filtered_line(tmp_path / "figure2.png")


def test_figure3_finds_the_largest_true_jump_in_its_interval(tmp_path):
    result = run("figure3.py", cwd=tmp_path)
    assert "The largest true jump, of 258, is in (33, 33.5]" in result.stdout, result.stderr
    there, usual = map(float, re.findall(r"([\d.]+)%", result.stdout))
    assert there > 99 and usual < 5
    assert (tmp_path / "figure3.png").stat().st_size > 10_000
