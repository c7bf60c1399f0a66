"""What came out, kept on disk as a 64-bit digest of each estimate's numbers, and the record's replay."""

import subprocess
import sys
from operator import attrgetter
from typing import NamedTuple

import msgspec
import numpy as np
from pyarrow import csv

from benchmarks.chaos.market import SYMBOLS, whole_units
from streamfilter import Estimate

NUMBERS = [name for name in Estimate.__struct_fields__ if name not in ("status", "trend")]
_Message = msgspec.defstruct(
    "Message", [("symbol", str), ("seq", int), *((name, float | None) for name in NUMBERS)], gc=False
)
_decode_lines = msgspec.json.Decoder(_Message).decode_lines
_numbers = attrgetter(*NUMBERS)
# Odd, so that a change in any bit of any one number changes the digest.
_WEIGHTS = np.random.default_rng(0).integers(2**63, size=len(NUMBERS), dtype=np.uint64) * 2 + 1


def _digests(rows):
    return np.nan_to_num(rows).view(np.uint64) @ _WEIGHTS


class Ledger:
    """`digests[symbol, seq - 1]` is zero until that estimate comes. `latest` has each symbol's last `seq`."""

    def __init__(self, path, turns):
        self.digests = np.memmap(path, np.uint64, "w+", shape=(SYMBOLS, turns))
        self.latest = np.zeros(SYMBOLS, np.int64)
        self.messages = 0

    def enter(self, lines):
        if messages := _decode_lines(lines):
            symbols = [int(message.symbol[1:]) for message in messages]
            seqs = np.array([message.seq for message in messages])
            self.digests[symbols, seqs - 1] = _digests(np.array(list(map(_numbers, messages)), np.float64))
            np.maximum.at(self.latest, symbols, seqs)
            self.messages += len(messages)


class Replay(NamedTuple):
    rows: int
    differing: int
    price_sums: np.ndarray


def replayed(record, ledger):
    """Run `streamfilter filter` on the record, and hold each row against the ledger."""
    rows, differing, price_sums = 0, 0, np.zeros(SYMBOLS, np.int64)
    types = csv.ConvertOptions(column_types=dict.fromkeys(NUMBERS, "float64"))
    command = [sys.executable, "-m", "streamfilter", "filter", record]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        for batch in csv.open_csv(process.stdout, convert_options=types):
            frame = batch.to_pandas()
            symbols = frame["symbol"].str[1:].astype(int).to_numpy()
            digests = _digests(np.ascontiguousarray(frame[NUMBERS].to_numpy()))
            differing += np.count_nonzero(ledger.digests[symbols, frame["seq"].to_numpy() - 1] != digests)
            np.add.at(price_sums, symbols, whole_units(frame["observed"].to_numpy()))
            rows += len(frame)
    assert process.returncode == 0, "the replay failed"
    return Replay(rows, differing, price_sums)
