"""Round trips keep every bit, and damaged files raise nothing but FileFormatError."""

import datetime
import gzip
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfilter.errors import FileFormatError
from streamfilter.tables.writer import table_writer
from tests.files.reading import read, read_path
from tests.files.test_columns import VENDORS
from tests.files.test_formats import SAME

quick = settings(derandomize=True, deadline=None, max_examples=40)


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl.gz", "a.parquet"])
@quick
@given(
    st.lists(
        st.tuples(
            st.floats(1e9, 2e9),
            st.floats(-1e50, 1e50),
            st.from_regex(r'[A-Z][é,;"\n |a]{0,3}Z', fullmatch=True),
        ),
        min_size=1,
        max_size=12,
    )
)
def test_floats_and_symbols_survive_writing_and_reading(tmp_path_factory, name, ticks):
    times, prices, symbols = zip(*sorted(ticks), strict=True)
    path = tmp_path_factory.getbasetemp() / name
    with table_writer(path) as write:
        write({"symbol": np.array(symbols, dtype=object), "time": np.array(times), "price": np.array(prices)})
    found = read_path(path, keep_suspect=True)
    assert found.symbols == list(symbols)
    assert [value.hex() for value in found.times + found.prices] == [value.hex() for value in times + prices]


@quick
@given(st.lists(st.from_regex(r"[1-9][0-9]{0,8}\.[0-9]{4,30}", fullmatch=True), min_size=1, max_size=10))
def test_long_decimals_round_as_python_does(cells):
    content = "time;price\n" + "".join(f"1700000000;{cell}\n" for cell in cells)
    assert read(content).prices == read(content.replace(".", ",")).prices == list(map(float, cells))


@quick
@given(st.datetimes(datetime.datetime(1980, 1, 1), datetime.datetime(2060, 1, 1)), st.integers(-48, 56))
def test_calendar_times_agree_with_datetime(moment, quarter_hours):
    moment = moment.replace(tzinfo=datetime.timezone(datetime.timedelta(minutes=15 * quarter_hours)))
    for pattern in ("%Y-%m-%dT%H:%M:%S.%f%z", "%d %b %y %I:%M:%S.%f %p %z", "%Y%m%d %H%M%S%f %z"):
        assert read(f"time,price\n{moment.strftime(pattern)},1\n").times == [moment.timestamp()]


SPLINTERS = [bytes([byte]) for byte in b'\n\r",;\t .:-+09eTZ{}[]\0\xff\xe9'] + [
    b"1e999",
    b"nan",
    b"9" * 400,
    b"99999",
    b"\\ud800",
    b"time",
    b"price",
    b"bid",
    b"date",
    b"31/02/2024",
    b"0001-01-01",
    "²٣".encode(),
]
OPTIONS = [{}] * 8 + [
    {"zone": "America/New_York"},
    {"time_column": "1,2"},
    {"time_column": "1", "price_column": "2,3"},
    {"time_format": "ms", "date": datetime.date(2024, 3, 14), "zone": "Asia/Tokyo"},
    {"time_format": "excel"},
    {"time_format": "%Y.%m.%d %H:%M:%S.%f"},
    {"decimal": "comma"},
    {"encoding": "utf-16"},
    {"symbol_column": "1", "keep_suspect": True},
]


def damaged(content, chance):
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(content) + 1)
        content[start : start + chance.choice([0, 1, 1, 3, 20])] = chance.choice([b"", *SPLINTERS])
    return gzip.compress(content) if chance.random() < 0.05 else bytes(content)


def fuzz(seed, rounds):
    chance, originals, readable = random.Random(seed), [*SAME.values(), *VENDORS.values()], 0
    for _ in range(rounds):
        content, options = damaged(chance.choice(originals), chance), chance.choice(OPTIONS)
        try:
            found = read(content, **options)
        except FileFormatError:
            continue
        except Exception as error:
            error.add_note(f"{content!r} with {options}")
            raise
        assert all(map(math.isfinite, found.times + found.prices)), content
        assert all(symbol.encode() for symbol in found.symbols or ()), content
        readable += 1
    return readable


def test_damaged_files_give_finite_ticks_or_a_format_error():
    assert 80 < fuzz(seed=0, rounds=400) < 380
