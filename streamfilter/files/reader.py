"""Reads a tick file as chunks of times, prices and symbols, in constant memory."""

import csv
import gzip
import itertools
from collections.abc import Callable, Generator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfilter.files.options import ReadOptions

CHUNK_TICKS = 16_384


class Chunk(NamedTuple):
    """Consecutive ticks: Unix seconds, prices, and symbols if the file has them. Never empty."""

    times: NDArray[np.float64]
    prices: NDArray[np.float64]
    symbols: list[str] | None


def read_ticks(
    path: Path,
    options: ReadOptions,
    notify: Callable[[str], None],
    progress: Callable[[float], None] | None = None,
) -> Generator[Chunk]:
    """Yield the ticks of `path`. `notify` is told what was chosen and what was skipped."""
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as text:
        rows = csv.DictReader(text)
        notify(f"{path}: time from 'time', price from 'price'")
        while block := list(itertools.islice(rows, CHUNK_TICKS)):
            yield Chunk(
                np.array([float(row["time"]) for row in block]),
                np.array([float(row["price"]) for row in block]),
                [row["symbol"] for row in block] if "symbol" in block[0] else None,
            )
