"""Filters a file's chunks into a table of estimates, with one filter for each symbol."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfilter.files.reader import Chunk
from streamfilter.files.writer import Columns
from streamfilter.filter import Filter
from streamfilter.inference.estimate import Estimate


def estimate_chunks(chunks: Iterable[Chunk], new_filter: Callable[[], Filter]) -> Iterator[Columns]:
    """One row for each tick, in the order of the ticks."""
    filters = defaultdict[str, Filter](new_filter)
    for times, prices, symbols in chunks:
        estimates, counts = [], []
        for time, price, symbol in zip(
            times.tolist(), prices.tolist(), symbols or [""] * len(times), strict=True
        ):
            tracker = filters[symbol]
            estimates.append(tracker.update(time, price))
            counts.append(tracker.count)
        labels: Columns = (
            {"symbol": np.array(symbols, dtype=object), "seq": np.array(counts)} if symbols else {}
        )
        yield {**labels, **_as_columns(estimates)}


def _as_columns(estimates: list[Estimate]) -> dict[str, NDArray[Any]]:
    # As a float, None becomes NaN.
    return {
        name: np.fromiter(
            map(attrgetter(name), estimates), object if name == "status" else float, len(estimates)
        )
        for name in Estimate.__struct_fields__
    }
