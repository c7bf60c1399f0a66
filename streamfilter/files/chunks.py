"""A chunk is some rows of a table, held as a NumPy array for each column."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Chunk = dict[str, NDArray[Any]]
"""Columns of one length: numbers, with NaN for what is absent, or text in arrays of objects, with None."""

Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]

UNIX_1973 = 1e8  # below this, a count is not taken to be a Unix time
TICK_FIELDS = ("time", "price", "size", "side", "venue", "bid", "ask", "bid_size", "ask_size")


def length(chunk: Chunk) -> int:
    return len(next(iter(chunk.values()), ()))


def take(chunk: Chunk, rows: Rows | Mask | slice) -> Chunk:
    return {name: column[rows] for name, column in chunk.items()}


def lacks(chunk: Chunk, *names: str) -> Mask:
    """The rows that have none of these numbers."""
    is_lacking = np.ones(length(chunk), bool)
    for name in chunk.keys() & names:
        is_lacking &= np.isnan(chunk[name])
    return is_lacking


def join(chunks: Iterable[Chunk]) -> Chunk:
    parts = list(filter(None, chunks))
    if len(parts) <= 1:
        return parts[0] if parts else {}
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def groups(labels: NDArray[Any]) -> Iterator[tuple[Any, Rows]]:
    """Each label with its rows, in order of first appearance."""
    import pandas as pd

    codes, _ = pd.factorize(labels, use_na_sentinel=False)
    narrowest = np.min_scalar_type(codes.max(initial=0))  # which sorts fastest
    order = np.argsort(codes.astype(narrowest), kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else ():
        yield labels[rows[0]], rows


def by_symbol(chunk: Chunk) -> Iterator[tuple[Any, Rows]]:
    """Each symbol with its rows. A table with no symbols is one series, under None."""
    return groups(chunk["symbol"]) if "symbol" in chunk else iter([(None, np.arange(length(chunk)))])


def as_rows(chunk: Chunk) -> list[dict[str, Any]]:
    """A dict for each row, of its symbol, its tick and its event, with None for what is absent."""
    names = [name for name in ("symbol", *TICK_FIELDS, "event") if name in chunk]
    columns = ([value if value == value else None for value in chunk[name].tolist()] for name in names)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def windows(chunks: Iterable[Chunk], size: int, ahead: int) -> Iterator[tuple[Chunk, int]]:
    """The rows `size` at a time, each time with the `ahead` rows after them, and how many are due.

    The last window has nothing after it, so all its rows are due.
    """
    held: list[Chunk] = []
    for chunk in chunks:
        held.append(chunk)
        while sum(map(length, held)) > size + ahead:
            rows = join(held)
            held = [take(rows, slice(size, None))]
            yield take(rows, slice(size + ahead)), size
    if count := sum(map(length, held)):
        yield join(held), count
