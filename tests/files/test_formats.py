"""However a table is packed, encoded or separated, it gives the clean file's ticks."""

import bz2
import datetime
import decimal
import gzip
import io
import json
import lzma
import random
import tarfile
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamfilter.files.formats import delimited, json_rows, json_text, text
from streamfilter.files.sample import Batch
from tests.files.reading import read, refusal

CLEAN = "time,symbol,price\n1700000000.25,AB,1234.5\n1700000001.5,Café,86.655\n1700000003,AB,1234.75\n"
TICKS = ([1700000000.25, 1700000001.5, 1700000003.0], [1234.5, 86.655, 1234.75], ["AB", "Café", "AB"])
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
RECORDS = [{"time": t, "symbol": s, "price": p} for t, p, s in zip(*TICKS, strict=True)]
JSON_LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return packed.getvalue()


def parquet(table):
    packed = io.BytesIO()
    pq.write_table(table, packed, row_group_size=2)
    return packed.getvalue()


def feather(new=pa.ipc.new_file):
    packed, table = io.BytesIO(), pa.Table.from_pylist(RECORDS)
    with new(packed, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
        writer.write_table(table, max_chunksize=2)
    return packed.getvalue()


def tarred():
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("ticks.csv"))
    return packed.getvalue()


PARQUET = parquet(pa.Table.from_pylist(RECORDS))
SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of parts": gzip.compress(HEADER.encode()) + gzip.compress("".join(ROWS).encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"ticks.dat": CLEAN}),
    "zip with a report": zipped({"a/ticks.CSV": CLEAN, "a/ticks.txt": "gaps", "__MACOSX/._ticks.csv": "x"}),
    "gzip in zip": zipped({"ticks.csv.gz": gzip.compress(CLEAN.encode())}),
    "parquet": PARQUET,
    "parquet in gzip": gzip.compress(PARQUET),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "feather": feather(),
    "feather in gzip": gzip.compress(feather()),
    "arrow stream": feather(pa.ipc.new_stream),
    "json indented": json.dumps(RECORDS, indent=2),
    "json indented objects": "".join(json.dumps(record, indent=2) for record in RECORDS),
    "json list with a row a line": "[\n" + ",\n".join(map(json.dumps, RECORDS)) + "\n]",
    "json metadata above csv": '{"source": "desk"}\n' + CLEAN,
    "json wrapped": json.dumps({"id": 2, "result": {"more": True, "trades": RECORDS}}, indent=1),
    "json wrapped on one line": json.dumps({"ts": 1700000009, "errors": [], "data": RECORDS}),
    "json with the symbol outside": "".join(
        json.dumps({"trades": [{"t": t, "p": p}], "symbol": s}) + "\n" for t, p, s in zip(*TICKS, strict=True)
    ),
    "json with the names apart": pd.DataFrame(RECORDS).to_json(orient="split"),
    "json lines": JSON_LINES,
    "json lists": json.dumps(RECORDS[:2]) + "\n\n" + json.dumps(RECORDS[2:]),
    "json nested": "".join(json.dumps({"stream": "x", "data": record}) + "\n" for record in RECORDS),
    "json with NaN aside": JSON_LINES.replace("}", ', "size": NaN}'),
    "json in utf-16": JSON_LINES.encode("utf-16"),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r", 1).replace("\n", "\r\n", 1).rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces in cp1252": EUROPEAN.replace("1234", "1\xa0234").encode("cp1252"),
    "thousands commas": CLEAN.replace("1234.5", '"$1,234.5"').replace("1234.75", '"1,234.75"'),
    "full-width digits": CLEAN.replace("1234.5", "１２３４．５"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "title": "Ticks, as exported by the desk\nFrom,2023-11-14\nRows,3\n\n" + CLEAN,
    "padded title": "Ticks,,\n,,\n" + CLEAN,
    "excel's sep line": "sep=;\n" + EUROPEAN,
    "commented header": "# " + CLEAN,
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n ,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "line break in a cell": CLEAN.replace("price", "price,note").replace("5\n", '5,"two\nlines, ""here"""\n'),
    "files joined": HEADER + ROWS[0] + "\ufeff" + HEADER + ROWS[1] + ROWS[2],
    "newest first": HEADER + "".join(reversed(ROWS)),
    "newest first json": "".join(reversed(JSON_LINES.splitlines(keepends=True))),
    "no header": "".join(ROWS),
    "title and no header": "Ticks of the day\n" + "".join(ROWS),
}


@pytest.mark.parametrize("name", SAME)
def test_gives_the_clean_ticks(name):
    found = read(SAME[name])
    assert found.ticks == TICKS
    assert "skipped" not in found.notes


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("zip with a report", "zip member 'a/ticks.CSV'"),
        ("utf-16", "utf-16"),
        ("cp1252", "Windows-1252 (--encoding"),
        ("decimal commas", "with decimal commas"),
        ("title", "3 title lines above line 6"),
        ("newest first", "newest first"),
        ("clean", "time from 'time' (Unix seconds); price from 'price'; symbol from 'symbol'"),
        ("clean", "3 ticks, from 2023-11-14 22:13:20.250 UTC to 2023-11-14 22:13:23.000 UTC"),
    ],
)
def test_says_what_it_chose(name, said):
    assert said in read(SAME[name]).notes


REFUSED = {
    "is empty": b"\n \n",
    "no rows of ticks": HEADER,
    "not a table of ticks": "Dear all\nhere are the ticks\n",
    "binary data": random.Random(0).randbytes(5000),
    "Dukascopy's .bi5": lzma.compress(bytes(100), lzma.FORMAT_ALONE),
    "cut short (Truncated": pa.compress(CLEAN.encode(), "zstd", asbytes=True)[:-9],
    "Feather file is damaged": feather()[:-12],
    "tar archive": tarred(),
    "save it as CSV": zipped({"xl/workbook.xml": "<workbook/>"}),
    "'a.csv', 'b.csv': name one with --member": zipped({"a.csv": CLEAN, "b.csv": CLEAN}),
    "the file is damaged or cut short": gzip.compress(CLEAN.encode(), mtime=0)[:-12],
    "damaged or cut short": zipped({"a.csv": CLEAN})[:-12],
    "Parquet file is damaged": PARQUET[:-12],
    "JSON is damaged or cut short at its end": json.dumps(RECORDS, indent=2)[:-2],
    "orient='records'": pd.DataFrame(RECORDS).to_json(),
    "3 cells but its header has 2": "time,price\n1700000000,1,25\n1700000001,1,5\n",
    "--decimal point or --decimal comma": "time\tprice\n1700000000\t1,234\n1700000001\t1,235\n",
    "line 3: the symbol is in a legacy code page": CLEAN.replace("Café", "Сбер").encode("cp1251"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refuses_with_the_cause(cause):
    message = refusal(REFUSED[cause])
    assert cause in message
    assert "ticks.csv: " in message


def test_options_settle_what_was_refused():
    assert read(zipped({"a.csv": HEADER, "day/b.csv": CLEAN}), member="b.csv").ticks == TICKS
    assert read(CLEAN.replace("Café", "Сбер").encode("cp1251"), encoding="cp1251").symbols[1] == "Сбер"
    doubtful = REFUSED["--decimal point or --decimal comma"]
    assert read(doubtful, decimal="comma").prices == [1.234, 1.235]
    assert read(doubtful, decimal="point").prices == [1234, 1235]


def test_a_wrong_encoding_cannot_merge_symbols():
    assert "check --encoding" in refusal(CLEAN.encode("cp1252"), encoding="ascii")


def test_three_decimals_take_their_mark_from_the_rest_of_the_file():
    assert read("time;price\n1700000000;86,655\n").prices == [86.655]
    assert read("time\tprice\tsize\n1700000000\t86,655\t0,5\n").prices == [86.655]
    assert "--decimal" in refusal("time;price;size\n1700000000;86.655;0,5\n")


def test_one_cell_with_the_other_mark_is_a_bad_row():
    rows = [f"{1700000000 + i};86.{600 + i}\n" for i in range(40)]
    found = read("time;price\n" + "".join(rows) + "1700000050;86,6\n1700000051;86,655\n")
    assert found.prices == [float(f"86.{600 + i}") for i in range(40)]
    assert "skipped 2 rows with an unreadable price: lines 42 ('86,6'), 43" in found.notes


def test_lines_around_a_json_document_are_skipped_and_counted():
    found = read(f"```json\n{SAME['json indented']}\n```\n")
    assert found.ticks == TICKS and "skipped 2 rows with no JSON object" in found.notes


def test_json_keeps_apart_the_lists_under_each_symbol():
    alpaca = {"trades": {"AA": [{"t": 1700000000, "p": 1.5}], "BRK.B": [{"t": 1700000001, "p": 2.5}]}}
    kraken = {"result": {"AA": [["1.5", "7", 1700000000]], "BRK.B": [["2.5", "90", 1700000001]], "last": "1"}}
    for document, options in ((alpaca, {}), (kraken, {"price_column": "2"})):
        assert read(json.dumps(document), **options).ticks == (
            [1.7e9, 1.7e9 + 1],
            [1.5, 2.5],
            ["AA", "BRK.B"],
        )


@pytest.mark.parametrize("indent", [None, 1])
def test_a_json_document_is_read_in_pieces_when_it_is_large(indent, monkeypatch):
    content = json.dumps(
        {"symbol": "A", "result": {"trades": [{"t": 1700000000 + i, "p": 1} for i in range(300)]}},
        indent=indent,
    )
    whole = read(content)
    for module in (text, json_rows):
        monkeypatch.setattr(module, "BLOCK_CHARACTERS", 200)
    assert read(content).rows == whole.rows and len(whole.rows) == 300
    assert "'result.trades.p'" in whole.notes


@pytest.mark.parametrize("name", SAME)
def test_arrow_and_python_split_text_alike(name, monkeypatch):
    monkeypatch.setattr(delimited, "_split_in_arrow", lambda *_: None)
    monkeypatch.setattr(json_text, "_in_arrow", lambda *_: None)
    assert read(SAME[name]).ticks == TICKS


def test_clean_text_is_never_split_in_python(monkeypatch):
    monkeypatch.setattr(Batch, "of", None)
    for name in (
        "clean",
        "crlf",
        "all quoted",
        "title",
        "trailing separators",
        "decimal commas",
        "json lines",
    ):
        assert read(SAME[name]).ticks == TICKS


def test_parquet_types():
    moment = datetime.datetime(2024, 7, 1, 12, 0, 0, 250_000, datetime.UTC)
    table = pa.table(
        {
            "ts": pa.array([moment, None], pa.timestamp("ns", "America/New_York")),
            "price": pa.array([decimal.Decimal("1.10"), None]),
            "ticker": pa.array(["A", "A"]).dictionary_encode(),
            "conditions": [[1, 2], []],
        }
    )
    found = read(parquet(table))
    assert found.ticks == ([moment.timestamp()], [1.1], ["A"])
    assert "no time: row 2" in found.notes


def test_a_frame_saved_by_pandas_has_its_time_in_the_index():
    frame = pd.DataFrame({"price": TICKS[1][::2]}, index=pd.to_datetime(TICKS[0][::2], unit="s"))
    for content in (frame.to_parquet(), frame.to_csv()):
        assert read(content).ticks == (TICKS[0][::2], TICKS[1][::2], None)
