"""A subscriber's account of the ticks sent and the estimates received, and the record's replay."""

import subprocess
import sys
from collections import Counter, defaultdict
from operator import itemgetter

import msgspec
import numpy as np
from pyarrow import csv

from benchmarks.chaos.market import NO_TIME, SYMBOLS
from examples.repeats import Repeats
from streamfilter import Estimate

_NUMBERS = [
    "seq",
    *(name for name in Estimate.__struct_fields__ if name not in ("status", "trend", "reason")),
]
_numbers = itemgetter(*_NUMBERS)
_UNDATED = f"S{NO_TIME}"
# More than a symbol's ticks between two checkpoints.
_KEPT_FOR_REPEATS = 4000
# Odd, so that a change in any bit of any one number changes the digest.
_WEIGHTS = np.random.default_rng(0).integers(2**63, size=len(_NUMBERS), dtype=np.uint64) * 2 + 1


def key_of(tick):
    return tick["symbol"], tick.get("time"), tick["price"]


class Ledger:
    """`awaited` has the ticks that still lack an estimate. `surplus` has estimates that no tick awaited.

    Repeats are told by the manual's rule alone. `lines` has a hash of each message, until it is cleared.
    """

    def __init__(self):
        self.awaited, self.surplus, self.lines = Counter(), [], set()
        self.kept = self.repeats = 0
        self._rules = defaultdict(lambda: Repeats(_KEPT_FOR_REPEATS))

    def enter(self, lines):
        """Returns the messages that are no repeats."""
        self.lines.update(map(hash, lines))
        awaited, rules = self.awaited, self._rules
        kept = [each for each in map(msgspec.json.decode, lines) if not rules[each["symbol"]].is_repeat(each)]
        for message in kept:
            symbol = message["symbol"]
            key = symbol, None if symbol == _UNDATED else message["time"], message["observed"]
            if (count := awaited.pop(key, 0)) > 1:
                awaited[key] = count - 1
            elif not count:
                self.surplus.append(message)
        self.kept += len(kept)
        self.repeats += len(lines) - len(kept)
        return kept


class Digests:
    """For each symbol, a sum over its estimates that changes with any bit of any of their numbers."""

    def __init__(self):
        self.sums = np.zeros(SYMBOLS, np.uint64)
        self.rows = 0

    def add_messages(self, messages):
        if messages:
            symbols = [int(message["symbol"][1:]) for message in messages]
            self._add(symbols, np.array(list(map(_numbers, messages)), np.float64))

    def add_replay(self, record):
        """Add the rows that `streamfilter filter` gives for a record."""
        types = csv.ConvertOptions(
            column_types=dict.fromkeys(_NUMBERS, "float64"), include_columns=["symbol", *_NUMBERS]
        )
        command = [sys.executable, "-m", "streamfilter", "filter", record]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            for batch in csv.open_csv(process.stdout, convert_options=types):
                frame = batch.to_pandas()
                symbols = frame["symbol"].str[1:].astype(int).to_numpy()
                self._add(symbols, np.ascontiguousarray(frame[_NUMBERS].to_numpy()))
        assert process.returncode == 0, "the replay failed"

    def _add(self, symbols, rows):
        digests = np.nan_to_num(rows).view(np.uint64) @ _WEIGHTS
        # Mixed, so that numbers cannot change places between rows unnoticed.
        np.add.at(self.sums, symbols, digests ^ (digests >> np.uint64(32)))
        self.rows += len(rows)
