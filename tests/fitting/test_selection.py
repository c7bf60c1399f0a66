import itertools

import numpy as np
import pytest

from streamfilter import TickError
from streamfilter.fitting.selection import select


def endless(size, symbols=None):
    for first in itertools.count(0, size):
        times = np.arange(first, first + size, dtype=float)
        yield times, -times, symbols and [symbols[int(time) % len(symbols)] for time in times]


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_thinning_counts_one_symbols_ticks_across_chunks_and_stops_reading(size):
    used = select(endless(size, "ABC"), symbol="B", every=5, most=20)
    assert used.times.tolist() == list(range(1, 300, 15)) == (-used.prices).tolist()
    assert used.symbol == "B" and used.is_cut


def test_a_stream_that_just_fits_is_not_cut_and_its_only_symbol_is_found():
    used = select(itertools.islice(endless(10, "A"), 2), symbol=None, every=1, most=20)
    assert (len(used.times), used.symbol, used.is_cut) == (20, "A", False)


@pytest.mark.parametrize(
    ("symbols", "symbol", "message"),
    [
        ("AB", None, "choose from 'A', 'B' with --symbol"),
        ("ABCDEFGHIJKLM", "Z", "no tick has the symbol 'Z'; there are 'A', .* 'J' and more"),
        (None, "A", "have no symbols"),
    ],
)
def test_the_symbol_must_be_clear(symbols, symbol, message):
    with pytest.raises(TickError, match=message):
        select(itertools.islice(endless(1, symbols), 30), symbol=symbol, every=1, most=20)
