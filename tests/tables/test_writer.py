import csv
import gzip
import json
import os
import stat
import threading
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfilter.errors import ParameterError
from streamfilter.tables.writer import table_writer

PIECES = [
    {"symbol": np.array(["=A"], dtype=object), "seq": np.array([1]), "price": np.array([np.nan])},
    {"symbol": np.array(["é"], dtype=object), "seq": np.array([2]), "price": np.array([0.1 + 0.2])},
]
ROWS = [{"symbol": "=A", "seq": 1, "price": None}, {"symbol": "é", "seq": 2, "price": 0.1 + 0.2}]
CSV = "symbol,seq,price\n'=A,1,\né,2,0.30000000000000004\n".encode()


def written(path, pieces=PIECES, inputs=()):
    with table_writer(path, inputs) as write:
        for piece in pieces:
            write(piece)
    return path


def test_each_format(tmp_path):
    assert written(tmp_path / "a.CSV").read_bytes() == CSV
    assert gzip.decompress(written(tmp_path / "a.csv.gz").read_bytes()) == CSV
    assert list(map(json.loads, written(tmp_path / "a.jsonl").read_bytes().splitlines())) == ROWS
    assert pq.read_table(written(tmp_path / "a.parquet")).to_pylist() == ROWS
    with pytest.raises(ParameterError, match=r"use \.csv, \.jsonl or \.parquet"):
        written(tmp_path / "a.xlsx")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.text("=+-@'\t\r\n\";, A0.e", min_size=1, max_size=4), min_size=1, unique=True))
def test_csv_symbols_are_no_formulas_and_never_merge(tmp_path_factory, symbols):
    path = written(
        tmp_path_factory.getbasetemp() / "symbols.csv", [{"symbol": np.array(symbols, dtype=object)}]
    )
    with path.open(newline="") as text:
        cells = [cell for (cell,) in csv.reader(text)][1:]
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)
    assert [cell.removeprefix("'") for cell in cells] == symbols


def test_csv_guards_only_the_numbers_that_a_spreadsheet_would_respell(tmp_path):
    symbols = np.array(["7203", "0700.HK", "1INCH", "005930", "1E5"], dtype=object)
    lines = written(tmp_path / "a.csv", [{"symbol": symbols}]).read_text().split()
    assert lines[1:] == ["7203", "0700.HK", "1INCH", "'005930", "'1E5"]


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl.gz", "a.parquet"])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, name):
    path = tmp_path / name
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), table_writer(path) as write:
        write(PIECES[0])
        assert path.read_text() == "old"
        raise KeyboardInterrupt
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "old")]


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_refused_under_any_name(tmp_path, link):
    source, alias = tmp_path / "in.csv", tmp_path / "alias.csv"
    source.write_text("ticks")
    link(alias, source)
    with pytest.raises(ParameterError, match="also an input"):
        written(alias, inputs=[None, source])
    assert source.read_text() == "ticks"


def test_replacing_keeps_the_link_and_the_permissions(tmp_path):
    target, link = tmp_path / "a.csv", tmp_path / "latest.csv"
    target.touch(0o600)
    link.symlink_to(target)
    assert written(link).is_symlink()
    assert (target.read_bytes(), stat.S_IMODE(target.stat().st_mode)) == (CSV, 0o600)


def test_a_named_pipe_is_written_to_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    listener = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    listener.start()
    assert written(pipe).is_fifo()
    listener.join(60)
    assert received == [CSV]


@pytest.mark.parametrize("path", [None, Path("-"), Path("/dev/stdout")])
def test_standard_output_is_added_to(capfdbinary, path):
    os.write(1, b"earlier\n")
    written(path)
    assert capfdbinary.readouterr().out == b"earlier\n" + CSV


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"missing/a\.csv"):
        written(tmp_path / "missing" / "a.csv")
