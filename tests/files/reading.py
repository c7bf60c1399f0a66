"""Reads a small file that a test has written."""

import datetime
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

from streamfilter.errors import FileFormatError
from streamfilter.files.options import ReadOptions
from streamfilter.files.reader import read_ticks


class Read(NamedTuple):
    times: list[float]
    prices: list[float]
    symbols: list[str] | None
    notes: str

    @property
    def ticks(self):
        return self[:3]


def read_path(path, **options):
    notes = []
    chunks = list(read_ticks(path, ReadOptions(**options), notes.append))
    return Read(
        [time for chunk in chunks for time in chunk.times.tolist()],
        [price for chunk in chunks for price in chunk.prices.tolist()],
        chunks[0].symbols and [symbol for chunk in chunks for symbol in chunk.symbols],
        "\n".join(note.removeprefix(f"{path}: ") for note in notes),
    )


def read(content, name="ticks.csv", **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, **options)


def refusal(content, **options):
    with pytest.raises(FileFormatError) as caught:
        read(content, **options)
    return str(caught.value)


def utc(text):
    return datetime.datetime.fromisoformat(text + "Z").timestamp()
