"""Several files as one run of ticks, against a stable sort in pandas."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from streamfilter.errors import FileFormatError
from streamfilter.files import merge
from streamfilter.files.chunks import join
from streamfilter.files.options import ReadOptions

T = 1_700_000_000


def read(*paths, **options):
    return pd.DataFrame(join(merge.read_merged(paths, ReadOptions(**options), len)))


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(merge, "_PIECE_ROWS", 16)
    monkeypatch.setattr(merge, "CHUNK_TICKS", 50)


@pytest.mark.parametrize("is_grouped_by_symbol", [False, True])
def test_days_of_trades_and_quotes_are_merged_by_time(tmp_path, small_pieces, is_grouped_by_symbol):
    chance, tables = np.random.default_rng(0), []
    for day in (1, 0):
        for kind in ({"price": 5.5, "side": "buy"}, {"bid": 5.0, "ask": 6.0}):
            times = T + 86_400.0 * day + np.sort(chance.integers(0, 60, 300))
            table = pd.DataFrame({"symbol": chance.choice(["A", "B"], 300), "time": times, **kind})
            tables.append(table.sort_values("symbol", kind="stable") if is_grouped_by_symbol else table)
            tables[-1].to_csv(tmp_path / f"{len(tables)}.csv", index=False)
    (tmp_path / "README.md").write_text("Not ticks")
    (tmp_path / ".hidden.csv").write_text("Not ticks")
    expected = pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)
    for paths in ([tmp_path], [tmp_path / "*.csv"], [tmp_path / "1.csv", tmp_path / "[1-4].csv"]):
        assert read(*paths)[expected.columns].to_csv() == expected.to_csv()


def test_a_late_tick_keeps_its_place_in_its_own_file(tmp_path):
    (tmp_path / "a.csv").write_text("time,price\n" + "".join(f"{T + t},5\n" for t in (0, 4, 1, 6, 7, 8)))
    (tmp_path / "b.csv").write_text(f"time,price\n{T + 2},5\n{T + 5},5\n")
    assert (read(tmp_path)["time"] - T).tolist() == [0, 2, 4, 1, 5, 6, 7, 8]


def test_what_cannot_be_merged_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="no tick files"):
        read(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"\*.csv"):
        read(tmp_path / "*.csv")
    (tmp_path / "a.csv").write_text(f"time,symbol,price\n{T},X,5\n")
    (tmp_path / "b.csv").write_text(f"time,price\n{T},5\n")
    with pytest.raises(FileFormatError, match=r"a.csv has symbols and .*b.csv has none"):
        read(tmp_path)
    assert len(read(tmp_path, symbol_column="none")) == 2


def test_two_instruments_with_no_symbols_are_refused_and_an_empty_file_is_passed_over(tmp_path):
    for name, price in ("a", 50), ("b", 52), ("c", 50):
        rows = "".join(f"{T + i},{price + i % 3 / 100}\n" for i in range(20))
        (tmp_path / f"{name}.csv").write_text("time,price\n" + rows)
    with pytest.raises(FileFormatError, match="their prices lie apart"):
        read(tmp_path)
    (tmp_path / "b.csv").write_text("time,price\n")
    notes = []
    assert len(join(merge.read_merged([tmp_path], ReadOptions(), notes.append))["time"]) == 40
    assert f"{tmp_path / 'b.csv'}: it has no rows of ticks" in notes


def test_memory_does_not_grow_with_the_ticks():
    def peak(count):
        def chunks():
            return ({"time": 1e4 * i + np.arange(1e4), "price": np.ones(10_000)} for i in range(count))

        tracemalloc.start()
        try:
            merged = merge.merged({"a": chunks(), "b": chunks()})
            assert sum(len(chunk["time"]) for chunk in merged) == 20_000 * count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(80) < 1.2 * peak(20)
