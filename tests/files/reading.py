"""Reads a small file that a test has written."""

import datetime
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import msgspec
import pytest

from streamfilter.errors import FileFormatError
from streamfilter.files.chunks import as_rows, join
from streamfilter.files.options import ReadOptions
from streamfilter.files.reader import read_chunks
from streamfilter.tables.estimates import single_prices


class Read(NamedTuple):
    """`prices` are those of trades, or else the mids of quotes."""

    times: list[float]
    prices: list[float]
    symbols: list[str] | None
    notes: str
    rows: list[dict]  # each tick whole, without what is absent

    @property
    def ticks(self):
        return self[:3]


def read_path(path, **options):
    notes = []
    chunk = join(read_chunks(path, ReadOptions(**options), notes.append))
    ((times, prices, symbols),) = single_prices([chunk])
    rows = [{name: value for name, value in row.items() if value is not None} for row in as_rows(chunk)]
    notes = "\n".join(note.removeprefix(f"{path}: ") for note in notes)
    return Read(times.tolist(), prices.tolist(), symbols, notes, rows)


def read(content, name="ticks.csv", **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, **options)


def refusal(content, **options):
    with pytest.raises(FileFormatError) as caught:
        read(content, **options)
    return str(caught.value)


def read_as_advised(path, options=()):
    """Give the first advice of each refusal as options, until the file reads."""
    options = dict(options)
    try:
        return read_path(path, **options)
    except FileFormatError as error:
        flags = re.search(r"give((?: --[a-z-]+ [\w,-]*\w)+)", str(error))[1].split()
    advice = {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    assert not advice.keys() <= options.keys(), "the advice goes round in a circle"
    typed = msgspec.convert(advice, ReadOptions, strict=False)
    return read_as_advised(path, options | {name: getattr(typed, name) for name in advice})


def utc(text):
    return datetime.datetime.fromisoformat(text + "Z").timestamp()
