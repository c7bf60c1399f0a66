import io

import numpy as np
import pandas as pd
import pytest
import typer
from scipy import stats
from typer.testing import CliRunner

from streamfilter import GH, Langevin
from streamfilter.cli import simulate
from streamfilter.errors import ParameterError
from streamfilter.files.options import ReadOptions
from streamfilter.files.reader import read_chunks
from streamfilter.model_file import save_model


def run(*arguments):
    app = typer.Typer()
    app.command()(simulate.command)
    result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def table(*arguments):
    return pd.read_csv(io.StringIO(run(*arguments)), engine="pyarrow")


def test_ticks_are_the_true_price_plus_noise_at_random_times():
    frame = table("--gap", 0.2)
    assert list(frame) == ["time", "price", "true_price", "true_velocity"] and len(frame) == 1000
    assert stats.kstest(frame["price"] - frame["true_price"], stats.norm(0, 0.1**0.5).cdf).pvalue > 0.001
    assert stats.kstest(np.diff(frame["time"]), stats.expon(0, 0.2).cdf).pvalue > 0.001


def test_the_path_carries_on_from_one_chunk_to_the_next(monkeypatch):
    monkeypatch.setattr(simulate, "_CHUNK", 70)
    frame = table("--ticks", 300, "--regular", "--gap", 0.125, "--price", 50)
    assert np.diff(frame["time"]).tolist() == [0.125] * 299
    integral = 50 + 0.125 * frame["true_velocity"].cumsum()
    assert np.abs(frame["true_price"] - integral).max() < 0.2 * np.ptp(frame["true_price"])


def test_a_model_file_replaces_the_papers_model(tmp_path):
    save_model(Langevin(-2.0, GH.student_t(5, sigma_w=1e-6), sigma_eps=0.01), tmp_path / "model.toml")
    frame = table("--model", tmp_path / "model.toml", "--price", 1.25)
    assert np.abs(frame["true_price"] - 1.25).max() < 1e-3
    assert frame["price"].std() == pytest.approx(0.01, rel=0.1)


def test_a_seed_fixes_the_output():
    assert run("--ticks", 5, "--seed", 1) == run("--ticks", 5, "--seed", 1) != run("--ticks", 5)


@pytest.mark.parametrize("name", ["ticks.csv", "ticks.jsonl", "ticks.parquet"])
def test_the_reader_finds_the_ticks_unaided(tmp_path, name):
    run("--ticks", 50, "-o", tmp_path / name)
    (chunk,) = read_chunks(tmp_path / name, ReadOptions(), print)
    assert pd.DataFrame(chunk).equals(table("--ticks", 50))


@pytest.mark.parametrize(
    ("flag", "value"), [("--ticks", 0), ("--gap", 0), ("--price", "nan"), ("--seed", -1)]
)
def test_a_bad_flag_is_named(flag, value):
    with pytest.raises(ParameterError, match=f"{flag} must be"):
        run(flag, value)
