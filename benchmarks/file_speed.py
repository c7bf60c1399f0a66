"""The speed of files and tables, beside the filter alone: python benchmarks/file_speed.py [--rows N]

The command's CPU time, start-up included, is held against that of `Filter.run` plus pyarrow's own read of the
same file and write of the same estimates. A table of 100 symbols is timed on two cores against one.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from streamfilter import Filter, filter_table

MOST_CPU_RATIO, LEAST_SPEED_UP = 1.5, 1.6
SYMBOLS, ROUNDS = 100, 3
WRITERS = {"parquet": pyarrow.parquet.write_table, "csv": pyarrow.csv.write_csv}


def make_ticks(rows: int) -> pd.DataFrame:
    chance = np.random.default_rng(0)
    micros = 1_700_000_000_000_000 + chance.exponential(100_000, rows).astype(np.int64).cumsum()
    prices = 1000 + np.cumsum(0.005 * chance.standard_t(4, rows)) + chance.choice([-0.01, 0.01], rows)
    return pd.DataFrame({"time": micros.astype("datetime64[us]"), "price": prices.round(2)})


def timed(clock, work, *arguments, **keywords):
    began = clock()
    result = work(*arguments, **keywords)
    return clock() - began, result


def childrens_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def command_rows(ticks: pd.DataFrame, folder: Path) -> list[bool]:
    path, met = folder / "ticks.csv", []
    ticks.assign(time=np.datetime_as_string(ticks["time"].to_numpy(), timezone="UTC")).to_csv(
        path, index=False
    )
    reading, table = timed(time.process_time, pyarrow.csv.read_csv, path)
    seconds = table["time"].cast(pa.int64()).to_numpy() / 1e9
    filtering, estimates = timed(time.process_time, Filter().run, seconds, table["price"].to_numpy())
    for kind, write in WRITERS.items():
        output = folder / f"estimates.{kind}"
        writing, _ = timed(time.process_time, write, pa.Table.from_pandas(estimates), output)
        output.unlink()
        command = [sys.executable, "-m", "streamfilter", "filter", path, "-o", output]
        ours, _ = timed(childrens_cpu, subprocess.run, command, check=True, capture_output=True)
        ratio = ours / (reading + filtering + writing)
        print(
            f"CSV to {kind}: {ours:.1f} s, against {reading:.1f} to read, {filtering:.1f} to filter and "
            f"{writing:.1f} to write; ratio {ratio:.2f} (at most {MOST_CPU_RATIO})"
        )
        met.append(ratio <= MOST_CPU_RATIO)
    return met


def table_row(ticks: pd.DataFrame) -> bool:
    table = ticks.assign(
        symbol=np.random.default_rng(1).choice([f"S{i}" for i in range(SYMBOLS)], len(ticks))
    )
    best, results = {1: np.inf, 2: np.inf}, {}
    for workers in [*best] * ROUNDS:
        seconds, results[workers] = timed(time.perf_counter, filter_table, table, workers=workers)
        best[workers] = min(best[workers], seconds)
    is_same, speed_up = results[1].equals(results[2]), best[1] / best[2]
    print(
        f"{SYMBOLS} symbols: {best[1]:.1f} s on one core and {best[2]:.1f} s on two, with "
        f"{'the same' if is_same else 'OTHER'} bits; speed-up {speed_up:.2f} (at least {LEAST_SPEED_UP})"
    )
    return is_same and speed_up >= LEAST_SPEED_UP


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--only", choices=("command", "table"))
    options = parser.parse_args()
    ticks = make_ticks(options.rows)
    filter_table(ticks[:1000])  # compiles the kernel, if need be
    with tempfile.TemporaryDirectory() as folder:
        met = [] if options.only == "table" else command_rows(ticks, Path(folder))
    if options.only != "command":
        met.append(table_row(ticks))
    if not all(met):
        sys.exit("a target was missed")


if __name__ == "__main__":
    main()
