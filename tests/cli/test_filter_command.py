import contextlib
import io
import os
import pty
import re
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

from streamfilter import GH, Filter, Langevin, TickError, filter_table
from streamfilter.cli import app
from streamfilter.files import screen
from streamfilter.files.options import ReadOptions
from streamfilter.filter import LABELS, forget_venue
from streamfilter.model_file import save_model
from streamfilter.tables import estimates
from tests.files.test_tapes import record
from tests.shared_data import DATA, needs_data
from tests.tables.test_frames import make_tape

COMMAND = [sys.executable, "-m", "streamfilter", "filter"]
DEADLINE = 300


def make_ticks(count, symbols=()):
    chance = np.random.default_rng(0)
    times, prices = (
        1.7e9 + chance.exponential(1, count).cumsum(),
        100 + chance.normal(0, 0.01, count).cumsum(),
    )
    frame = pd.DataFrame({"time": times, "price": prices})
    return frame.assign(symbol=chance.choice(symbols, count)) if symbols else frame


@pytest.fixture
def ticks(tmp_path):
    make_ticks(2000).to_csv(tmp_path / "ticks.csv", index=False)
    return tmp_path / "ticks.csv"


@pytest.fixture
def run(monkeypatch, capfd):
    """The command in this process: its exit code, standard output and standard error."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["streamfilter", "filter", *map(str, arguments)])
        with pytest.raises(SystemExit) as left:
            app.main()
        return left.value.code, *capfd.readouterr()

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


def from_csv(text):
    frame = pd.read_csv(io.StringIO(text), dtype=str)
    return frame.apply(lambda column: column if column.name in ("symbol", *LABELS) else column.map(float))


def assert_same(found, expected):
    assert list(found.columns) == list(expected.columns)
    for name in expected:
        ours, theirs = (
            table[name].fillna("") if name in LABELS else table[name] for table in (found, expected)
        )
        np.testing.assert_array_equal(ours.to_numpy(), theirs.to_numpy(), err_msg=name)


def test_gives_the_librarys_numbers(run, ticks):
    code, out, err = run(ticks, "--level", 0.8, "--half-life", 5, "--samples", 32, "--seed", 3)
    frame = make_ticks(2000)
    assert code == 0
    assert_same(
        from_csv(out), Filter(level=0.8, half_life=5, samples=32, seed=3).run(frame.time, frame.price)
    )
    assert "price from 'price'" in err
    assert "\x1b" not in err


def test_a_model_file(run, ticks, tmp_path):
    model, frame = Langevin(-0.5, GH(-0.8, 0.01, 0.01), 0.01), make_ticks(2000)
    save_model(model, tmp_path / "model.toml")
    _, out, _ = run(ticks, "--model", tmp_path / "model.toml", "--proposal", "prior")
    assert_same(from_csv(out), Filter(model, proposal="prior").run(frame.time, frame.price))


def test_each_symbol_has_its_own_filter_across_chunks(run, tmp_path, monkeypatch):
    monkeypatch.setattr(screen, "CHUNK_TICKS", 70)
    monkeypatch.setattr(screen, "_ROWS_AHEAD", 20)
    frame = make_ticks(600, ["=1+1", "'=1+1", "$a^{$", "日本", "../x"])
    frame.to_csv(tmp_path / "ticks.csv", index=False)
    code, out, err = run(tmp_path / "ticks.csv", "-o", tmp_path / "out.parquet", "--plot", tmp_path / "a.png")
    assert (code, out) == (0, "")
    assert "only the first 4 symbols" in err
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    found = pd.read_parquet(tmp_path / "out.parquet")
    assert found.symbol.tolist() == frame.symbol.tolist()
    assert list(found.columns[:2]) == ["symbol", "seq"]
    for _, own in frame.groupby("symbol"):
        assert found.seq[own.index].tolist() == list(range(1, len(own) + 1))
        assert_same(found.iloc[own.index, 2:], Filter().run(own[["time", "price"]]))


@pytest.mark.parametrize("interval", [None, 0.5])
def test_a_tape_gives_what_the_table_function_gives(run, tmp_path, monkeypatch, interval):
    monkeypatch.setattr(screen, "CHUNK_TICKS", 70)
    monkeypatch.setattr(screen, "_ROWS_AHEAD", 20)
    tape = make_tape(600)
    tape.to_csv(tmp_path / "tape.csv", index=False)
    options = ["--interval", interval] if interval else []
    _, out, _ = run(tmp_path / "tape.csv", *options, "--plot", tmp_path / "a.png")
    expected = filter_table(tape, interval=interval)
    expected["time"] = expected["time"].map(pd.Timestamp.timestamp)
    found = from_csv(out).drop(columns="seq", errors="ignore")
    assert_same(*(frame.sort_values(["symbol", "time"]) for frame in (found, expected)))


def test_smoothing_in_windows_looks_ahead_from_an_unbroken_filter(run, tmp_path, monkeypatch):
    monkeypatch.setattr(estimates, "SMOOTHED_ROWS", 500)
    monkeypatch.setattr(estimates, "ROWS_AHEAD", 300)
    frame = make_ticks(1700, ["A", "B"])
    frame.to_csv(tmp_path / "ticks.csv", index=False)
    found = from_csv(
        run(tmp_path / "ticks.csv", "--smooth", "--half-life", 5, "--plot", tmp_path / "a.png")[1]
    )
    assert found.seq.tolist() == (frame.groupby("symbol").cumcount() + 1).tolist()
    for _, own in frame.groupby("symbol"):
        for start, stop, seen in ((0, 500, 800), (500, 1000, 1300), (1000, 1700, 1700)):
            tracker = Filter(half_life=5)
            if start:
                tracker.run(own.loc[: start - 1])
            expected = tracker.smooth(own.loc[start : seen - 1]).loc[: stop - 1]
            assert_same(found.iloc[expected.index, 2:], expected)
        whole = Filter(half_life=5).smooth(own)[300:]
        for name in ("price", "velocity"):
            assert ((found[name] - whole[name]).abs() / whole[f"{name}_sd"]).max() < 0.05


def test_a_records_events_choose_the_filter_and_seq_goes_on(run, tmp_path):
    ticks = make_ticks(60).to_dict("records")
    for row, event in {5: "rewind", 10: "mark", 15: "rewind", 17: "rewind", 40: "reset"}.items():
        ticks[row]["event"] = event
    (tmp_path / "record.jsonl").write_text(record(*ticks))
    found, frame = from_csv(run(tmp_path / "record.jsonl")[1]), make_ticks(60)
    assert found.seq.tolist() == list(range(1, 61))
    for rows in (np.r_[:15], np.r_[:10, 15:17], np.r_[:10, 17:40], np.r_[40:60]):
        assert_same(found.iloc[rows, 2:], Filter().run(frame.iloc[rows]))


def test_a_record_forgets_the_venues_that_a_reload_removed(run, tmp_path):
    ticks = make_ticks(40).assign(venue=["x", "y"] * 10 + ["x"] * 20)
    ticks.loc[10, ["bid", "ask"]] = 99.0, 199999.99
    lines = [tick.dropna().to_dict() for _, tick in ticks.iterrows()]
    lines[20]["event"] = 'forget ["y","never seen"]'
    (tmp_path / "record.jsonl").write_text(record(*lines, version=3))
    tracker = Filter()
    tracker.run(ticks[:20])
    forget_venue(tracker, "y")
    assert_same(from_csv(run(tmp_path / "record.jsonl")[1]).iloc[20:, 2:], tracker.run(ticks[20:]))


@pytest.mark.parametrize("options", [[], ["--interval", 10]])
@pytest.mark.parametrize("output", ["out.csv", "out.jsonl", "out.parquet"])
def test_doubt_and_its_reason_reach_every_output(run, tmp_path, monkeypatch, options, output):
    monkeypatch.setattr(screen, "CHUNK_TICKS", 200)  # so that the first rows to be written have no reason
    monkeypatch.setattr(screen, "_ROWS_AHEAD", 20)
    frame = make_ticks(900)
    frame.loc[600:, "price"] = frame.price[600]
    frame.to_csv(tmp_path / "ticks.csv", index=False)
    assert run(tmp_path / "ticks.csv", "-o", tmp_path / output, *options)[0] == 0
    readers = {".csv": pd.read_csv, ".parquet": pd.read_parquet, ".jsonl": partial(pd.read_json, lines=True)}
    found = readers[Path(output).suffix](tmp_path / output)
    assert found[["status", "venue_count", "reason"]].iloc[-1].tolist() == ["doubtful", 1, "stuck"]
    assert found.reason.isna().equals(found.status != "doubtful")


def test_a_new_venue_takes_the_place_of_a_dead_one(run, tmp_path):
    frame = make_ticks(3000).assign(venue=[f"v{row}" for row in range(16)] + ["v0"] * 2983 + ["new"])
    frame.to_csv(tmp_path / "ticks.csv", index=False)
    _, out, err = run(tmp_path / "ticks.csv")
    assert_same(from_csv(out), Filter().run(frame))
    assert "skipped" not in err


def test_several_files_are_merged_and_venues_with_no_place_are_counted(run, tmp_path):
    frame = make_ticks(300).assign(venue=[f"v{row % 18}" for row in range(300)])
    frame[::2].to_csv(tmp_path / "a.csv", index=False)
    frame[1::2].to_parquet(tmp_path / "b.parquet", index=False)
    tracker, taken = Filter(), []
    for row, tick in enumerate(frame.to_dict("records")):
        with contextlib.suppress(TickError):
            tracker.update(**tick)
            taken.append(row)
    _, out, err = run(tmp_path / "a.csv", tmp_path / "*.parquet")
    assert_same(from_csv(out), Filter().run(frame.iloc[taken]))
    assert f"skipped {300 - len(taken)} rows with a venue beyond" in err
    assert run(tmp_path, "-o", tmp_path / "a.csv")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["ticks.csv", "-o", "./ticks.csv"], 2, "also an input"),
        (["ticks.csv", "--plot", "out.csv"], 2, ".png"),
        (["ticks.csv", "--level", "2"], 2, "level"),
        (["ticks.csv", "--interval", "0"], 2, "interval must be"),
        (["ticks.csv", "--interval", "1", "--smooth"], 2, "not both"),
        (["ticks.csv", "--zone", "Nowhere"], 2, "unknown zone"),
        (["ticks.csv", "--date", "monday"], 2, "not a date"),
        (["ticks.csv", "--price-column", "x", "-o", "out.csv", "--plot", "a.png"], 2, "not a column"),
        (["missing.csv", "-o", "out.csv"], 1, "missing.csv"),
        (["ticks.csv", "--plot", "missing/a.png"], 1, "missing/a.png"),
    ],
)
def test_a_refusal_writes_nothing(run, ticks, monkeypatch, arguments, code, cause):
    monkeypatch.chdir(ticks.parent)
    before = ticks.read_bytes()
    found, out, err = run(*arguments)
    assert (found, out) == (code, "")
    assert cause in err
    assert (list(ticks.parent.iterdir()), ticks.read_bytes()) == ([ticks], before)


def test_parquet_through_a_pipe(run, ticks):
    piped = subprocess.run(
        [*COMMAND, "-"], input=make_ticks(2000).to_parquet(), capture_output=True, timeout=DEADLINE
    )
    assert piped.stdout.decode() == run(ticks)[1]
    assert b"standard input: Parquet" in piped.stderr


def test_standard_input_is_not_overwritten(ticks):
    with ticks.open() as source:
        done = subprocess.run(
            [*COMMAND, "-", "-o", ticks], stdin=source, capture_output=True, timeout=DEADLINE
        )
    assert done.returncode == 2
    assert b"also an input" in done.stderr


def test_a_closed_pipe_is_no_error(ticks):
    with subprocess.Popen([*COMMAND, ticks], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"time,observed,")
        process.stdout.close()
        notes = process.stderr.read().decode().splitlines()
    assert process.returncode == 0
    assert all(note.startswith(f"{ticks}: ") for note in notes)


def test_termination_leaves_no_partial_file(tmp_path):
    with subprocess.Popen([*COMMAND, "-", "-o", tmp_path / "out.csv"], stdin=subprocess.PIPE) as process:
        # More than a pipe holds, so the write ends only once the command is reading.
        process.stdin.write(make_ticks(5000).to_csv().encode())
        process.stdin.flush()
        assert len(list(tmp_path.iterdir())) == 1
        process.terminate()
        assert process.wait(DEADLINE) == 128 + signal.SIGTERM
    assert not list(tmp_path.iterdir())


def test_a_terminal_gets_a_progress_bar(ticks, tmp_path):
    ours, theirs = pty.openpty()
    command, shown = [*COMMAND, ticks, "-o", tmp_path / "out.csv"], b""
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        with contextlib.suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while piece := terminal.read(4096):  # Linux ends a terminal's output with an error
                shown += piece
    assert process.returncode == 0
    assert b"100%" in shown
    assert b"price from 'price'" in shown


def test_the_manual_lists_every_option_and_no_other():
    manual = (Path(__file__).parents[2] / "docs" / "guides/files.md").read_text().partition("## Memory")[0]
    parameters = typer.main.get_command(app.build()).commands["filter"].params
    flags = {flag for parameter in parameters for flag in parameter.opts if flag.startswith("--")}
    assert set(re.findall(r"^\| `(?:-o`, `)?(--[a-z-]+)", manual, re.MULTILINE)) == flags
    assert {"--" + name.replace("_", "-") for name in ReadOptions.__struct_fields__} <= flags


@needs_data
@pytest.mark.parametrize("path", sorted(DATA.glob("ticks/*.csv.gz")), ids=lambda path: path.name)
def test_a_real_series_gives_a_finite_row_for_each_tick(run, path, tmp_path):
    code, _, err = run(path, "-o", tmp_path / "out.parquet")
    found, source = pd.read_parquet(tmp_path / "out.parquet"), pd.read_csv(path, dtype=str)
    assert code == 0
    assert "skipped" not in err
    assert found.time.tolist() == list(map(float, source.time))
    assert found.observed.tolist() == list(map(float, source.price))
    ready = found[found.status != "warming"].drop(columns=list(LABELS))
    assert len(ready) > 0.9 * len(found)
    assert np.isfinite(ready.to_numpy()).all()
    assert np.isfinite(found.price).all()
