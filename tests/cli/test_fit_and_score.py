import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from streamfilter import GH, Filter, Langevin, ParameterError, TickError, simulate
from streamfilter.cli import fit, score
from streamfilter.fitting.families import FAMILIES
from streamfilter.model_file import load_model, save_model

MODEL = Langevin(-0.5, GH.student_t(3), 0.3)


def run(*arguments, stdin=None):
    app = typer.Typer()
    app.command("fit")(fit.command)
    app.command("score")(score.command)
    result = CliRunner().invoke(app, [*map(str, arguments)], input=stdin, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr("streamfilter.fitting.fit._MOST_TRIALS", 100)


@pytest.fixture(scope="module")
def frame():
    """1,000 ticks of one symbol, among which are 10 of another."""
    times = 1.7e9 + np.cumsum(np.random.default_rng(0).exponential(0.5, 1010))
    prices = 5000 + simulate(MODEL, times).observations[:, 0]
    symbols = np.where(np.arange(1010) % 101 == 50, "RARE", "MAIN")
    return pd.DataFrame({"symbol": symbols, "time": times, "price": prices})


@pytest.fixture
def file(frame, tmp_path):
    frame.to_csv(tmp_path / "ticks.csv", index=False)
    return tmp_path / "ticks.csv"


def test_fit_writes_a_model_that_says_where_it_came_from(frame, file, tmp_path):
    output = tmp_path / "model.toml"
    result = run("fit", file, "-o", output, "--symbol", "MAIN", "--every", 2, "--ticks", 150, "--seed", 3)
    text = output.read_text().replace("\n#   ", " ")
    assert "the first 150 ticks of 'MAIN' in ticks.csv after thinning to one in 2" in text
    assert re.search(r"sigma_eps +0\.\d+ +\+/- 0\.\d+", text)
    assert "Warning: the model suits ticks thinned alike" in text and "Warning: " in result.stderr
    assert not result.stdout
    used = frame[frame["symbol"] == "MAIN"][:300:2]
    evidence = Filter(load_model(output), seed=3).run(used[["time", "price"]])["log_likelihood"].sum()
    assert f"Log likelihood {evidence:.1f}." in text


def test_fit_works_in_a_pipe(frame):
    result = run("fit", "-", stdin=frame[["time", "price"]][:60].to_csv(index=False))
    assert tomllib.loads(result.stdout)["version"] == 1
    assert "all 60 ticks in standard input" in result.stderr and "100 models tried" in result.stderr


def test_fit_holds_a_family_and_compare_writes_the_best(frame, file, tmp_path, monkeypatch):
    monkeypatch.setattr("streamfilter.fitting.fit._MOST_TRIALS", 35)
    arguments = ["fit", file, "--symbol", "MAIN", "--ticks", 120, "--samples", 16]
    assert tomllib.loads(run(*arguments, "--family", "brownian").stdout)["driver"]["kind"] == "brownian"
    result = run(*arguments, "--compare", "-o", tmp_path / "best.toml")
    rows = re.findall(r"^(\w+) +(-?[\d.]+)(?: +([-+][\d.]+) +[\d.]+)?$", result.stdout, re.M)
    names, totals, differences = zip(*rows, strict=True)
    assert sorted(names) == sorted(FAMILIES) and all(f"{name}: starting" in result.stderr for name in names)
    assert all(float(difference) <= 0 for difference in differences[1:])
    assert f"The best family is {names[0]}." in result.stdout and "default model" in result.stdout
    used = frame[frame["symbol"] == "MAIN"][:120][["time", "price"]]
    held_out = Filter(load_model(tmp_path / "best.toml"), samples=16).run(used)["log_likelihood"][60:]
    assert f"{held_out.sum():.1f}" == totals[0]


def test_fit_never_writes_over_its_input(file):
    before = file.read_bytes()
    with pytest.raises(ParameterError, match="also an input"):
        run("fit", file, "-o", file)
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "choose from 'MAIN', 'RARE' with --symbol"),
        (["--symbol", "RARE"], "cannot fit to all 10 ticks of 'RARE' in ticks.csv: .* at least 50"),
        (["--compare", "--family", "gh"], "leave out --family"),
        (["--compare", "--symbol", "RARE"], "a comparison needs at least 100 ticks"),
        (["--every", 0], "--every must be"),
        (["--ticks", 10], "--ticks must be .* 50 or more"),
    ],
)
def test_a_failed_fit_keeps_the_old_model(file, tmp_path, arguments, message):
    save_model(MODEL, tmp_path / "model.toml")
    with pytest.raises((TickError, ParameterError), match=message):
        run("fit", file, "-o", tmp_path / "model.toml", *arguments)
    assert load_model(tmp_path / "model.toml") == MODEL
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.toml", "ticks.csv"]


def test_score_gives_the_same_figures_as_json_and_as_a_table(file, tmp_path):
    save_model(MODEL, tmp_path / "model.toml")
    arguments = ["score", file, "--model", tmp_path / "model.toml", "--warm-up", 600, "--half-life", 2]
    document, table = json.loads(run(*arguments, "--json").stdout), run(*arguments).stdout
    main, rare = document["symbols"]
    assert document["version"] == 1
    assert (main["symbol"], main["ticks"], main["scored"], main["problem"]) == ("MAIN", 1000, 400, None)
    assert (rare["symbol"], rare["forecasts"]) == ("RARE", {}) and f"RARE: {rare['problem']}" in table

    ours, baseline = main["forecasts"]["model"], main["forecasts"]["volatility_band"]
    assert [band["level"] for band in ours["bands"]] == [0.95, 0.99, 0.999]
    pairs = zip(ours["bands"], baseline["bands"], strict=True)
    expected = [
        ours["rmse"] / main["forecasts"]["last_price"]["rmse"],
        *(100 * band["coverage"] for band in ours["bands"]),
        *(band["interval_score"] / theirs["interval_score"] for band, theirs in pairs),
        ours["later_error"] / main["forecasts"]["last_price"]["later_error"],
    ]
    cells = re.search("your model(.*)", table)[1].replace("%", "").split()
    assert list(map(float, cells)) == pytest.approx(expected, abs=0.001)
    assert expected[0] < 1
    assert "Too few ticks to rely on the figures at 99% and 99.9%" in table


def test_score_holds_the_bands_against_the_truth_where_a_file_has_it(frame, tmp_path):
    main = frame[frame["symbol"] == "MAIN"]
    main.assign(true_price=main["price"], true_velocity=1e9).to_csv(tmp_path / "truth.csv", index=False)
    table = run("score", tmp_path / "truth.csv").stdout.partition("coverage of true_velocity")[2]
    cells = re.search("default model(.*)", table)[1].split()
    assert float(cells[2].rstrip("%")) > 50 and cells[3:] == ["0.00%"] * 3


def test_fit_and_score_take_quotes(frame, tmp_path):
    main = frame[frame["symbol"] == "MAIN"].round(2)
    quotes = main.assign(bid=main["price"] - 0.25, ask=main["price"] + 0.25).drop(columns="price")
    quotes.to_csv(tmp_path / "quotes.csv", index=False)
    assert "the first 60 ticks" in run("fit", tmp_path / "quotes.csv", "--ticks", 60).stderr
    (report,) = json.loads(run("score", tmp_path / "quotes.csv", "--json").stdout)["symbols"]
    moves = main["price"].diff()[-report["scored"] :]
    assert report["forecasts"]["last_price"]["rmse"] == pytest.approx((moves**2).mean() ** 0.5)


def test_score_fails_if_nothing_can_be_scored(file):
    with pytest.raises(TickError, match="even the longest symbol, 'MAIN', is too short or too flat"):
        run("score", file, "--warm-up", 990)
