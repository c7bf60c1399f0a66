"""Nothing is skipped, or kept in doubt, without a note that gives its line."""

import tracemalloc

import msgspec
import pytest

from streamfilter.files import reader, screen
from streamfilter.files.formats import text
from streamfilter.files.options import ReadOptions
from tests.files.reading import read, refusal

START = 1_700_000_000
YEAR = 365 * 86_400


def series(times, prices=None):
    prices = prices or [100 + i % 3 for i in range(len(times))]
    return "time,price\n" + "".join(f"{START + t},{p}\n" for t, p in zip(times, prices, strict=True))


@pytest.mark.parametrize("place", [0, 6, 1500])
@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("{},,1", "no price"),
        ("{},n/a,1", "an unreadable price"),
        ("{},NaN,1", "an unreadable price"),
        ("{},1e60,1", "a price that is not finite, or beyond 1e50"),
        ("{},0,1", "a placeholder for a price, such as zero"),
        (",100,1", "no time"),
        ("inf,100,1", "an unreadable time"),
        ("Total,100,1", "an unreadable time"),
        ("{},10", "the wrong number of cells"),
        ("{},1,00.5,1", "the wrong number of cells"),
        ('{},"100,1', "the wrong number of cells"),
        ("4000000000,100,1", "a time far from its neighbours"),
        ("0,100,1", "a time far from its neighbours"),
    ],
)
def test_a_bad_row_is_skipped_and_its_line_named(row, reason, place):
    rows = [f"{START + i},{100 + i % 3},1" for i in range(max(place, 12))]
    count = len(rows)
    rows.insert(place, row.format(START + place))
    found = read("time,price,size\n\n" + "\r\n".join(rows))
    assert found.times == [START + i for i in range(count)]
    (note,) = (line for line in found.notes.splitlines() if line.startswith(("skipped", "kept")))
    assert note.startswith(f"skipped 1 row with {reason}")
    assert f": line {place + 3}" in note


def test_two_stray_quotes_do_not_swallow_the_rows_between():
    notes = ['"a', "b", "c", 'd"', "e"]
    found = read("time,price,note\n" + "".join(f"{START + i},100,{note}\n" for i, note in enumerate(notes)))
    assert len(found.times) == 5


def test_many_bad_rows_make_one_short_note():
    found = read(series(range(3000), ["100", "\x1b[2J"] * 1500))
    assert "skipped 1,500 rows with an unreadable price: lines 3 ('\\x1b[2J'), 5" in found.notes
    assert "21 and 1,490 more" in found.notes


def test_a_huge_line_is_skipped_and_numbering_goes_on():
    found = read(series([0, 1]) + "x" * 3_000_000 + f"\n{START + 2},oops\n")
    assert "characters: line 4" in found.notes
    assert "unreadable price: line 5" in found.notes


def test_bad_json_lines():
    good = f'{{"time": {START}, "price": 1}}\n'
    found = read(good * 4 + '{"time": 17\n' + "[" * 10_000 + '\n{"type": "heartbeat"}\n' + good)
    assert len(found.times) == 5
    assert "2 rows with no JSON object: lines 5" in found.notes
    assert "no time: line 7" in found.notes


def test_a_file_of_only_bad_rows_is_an_error():
    assert "no row holds a tick" in refusal(series([0, 1], ["a", "b"]))


def test_late_rows_stay_in_place_and_are_reported():
    times = [0, 1, 3, 2, 4, 5, -200, 6, 7]
    found = read(series(times))
    assert found.times == [START + t for t in times]
    assert "kept 2 rows with a time before the latest" in found.notes
    assert "lines 5, 8" in found.notes


@pytest.mark.parametrize(
    "times",
    [
        [0, 1, 2, YEAR, YEAR + 1, YEAR + 2],
        [0, YEAR, YEAR + 1, YEAR + 2],
        [0, 1, 2, YEAR],
        [0, 1, YEAR, 2 * YEAR, 2 * YEAR + 1],
        [0, 1, 5000, 900, 5001, 5002],
        [*range(200_000, 200_020), *range(20)],
    ],
)
def test_pauses_and_misplaced_days_are_not_wild(times):
    assert read(series(times)).times == [START + t for t in times]


def test_a_short_run_of_wild_times_is_skipped_unless_asked_for():
    times = [0, 1, 3600, 3601, 3602, *range(2, 12)]
    assert read(series(times)).times == [START + t for t in range(12)]
    kept = read(series(times), keep_suspect=True)
    assert len(kept.times) == 15
    assert "kept 10 rows with a time before the latest" in kept.notes


def test_symbols_are_judged_apart():
    ticks = [("A", 0), ("A", 9000), ("B", 5), ("C", 0), ("C", 9001)]
    found = read("symbol,time,price\n" + "".join(f"{symbol},{START + t},1\n" for symbol, t in ticks))
    assert found.symbols == list("AABCC")
    assert "row" not in found.notes


@pytest.mark.parametrize("prices", [[0.02, 0.01, 0, 0.01], [10, 5, 0, -5, -6], [-37.6, -37.5, -37.4]])
def test_a_price_may_be_negative_or_pass_through_zero(prices):
    found = read(series(range(len(prices)), prices))
    assert found.prices == prices


def test_a_record_of_format_1_is_taken_verbatim():
    ticks = [
        (START + 9.0, 63219.4, " A"),
        (START + 8.0, 0.0, " A"),
        (START + 7.0, 63225.9, " A"),
        (0.5, 1e-7, "A"),
    ]
    found = read(
        msgspec.json.Encoder().encode_lines({"symbol": s, "time": t, "price": p} for t, p, s in ticks)
    )
    assert list(zip(*found.ticks, strict=True)) == ticks


def test_newest_first_is_turned_round_in_constant_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 20_000)
    monkeypatch.setattr(screen, "CHUNK_TICKS", 500)

    def peak(count):
        path, shares, seen = tmp_path / "ticks.csv", [], 0
        path.write_text(series(range(count - 1, -1, -1)))
        tracemalloc.start()
        try:
            for chunk in reader.read_chunks(path, ReadOptions(), len, shares.append):
                assert chunk["time"].tolist() == [START + seen + i for i in range(len(chunk["time"]))]
                seen += len(chunk["time"])
            assert seen == count
            assert shares == sorted(shares) and shares[0] < shares[-1] == 1
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = peak(12_000)
    assert peak(48_000) < 1.2 * short
