"""Peak memory of `streamfilter filter` on five million ticks, against half a million.

python benchmarks/file_memory.py [--input csv|newest-first|parquet|folder] [--output FORMAT] [--smooth]
"""

import argparse
import os
import random
import re
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

SMALL, LARGE = 500_000, 5_000_000
MOST_RATIO = 1.2
SYMBOLS = ("AAA", "BBB", "CCC")

# In a process of its own, because a child's peak memory is never reported below its parent's.
TO_PARQUET = """
import sys, pyarrow.csv, pyarrow.parquet
pyarrow.parquet.write_table(pyarrow.csv.read_csv(sys.argv[1]), sys.argv[2])
"""


def write_ticks(folder: Path, count: int, kind: str) -> Path:
    """A `folder` has ten days, with a file for each symbol on each."""
    chance, price, step = random.Random(0), 1000.0, -0.1 if kind == "newest-first" else 0.1
    (path := folder / "ticks").mkdir()
    with ExitStack() as stack:
        files = {}
        for index in range(count):
            price, symbol = price + 0.1 * (chance.random() - 0.5), SYMBOLS[index % len(SYMBOLS)]
            name = f"{10 * index // count}_{symbol}.csv" if kind == "folder" else "all.csv"
            if name not in files:
                files[name] = stack.enter_context((path / name).open("w"))
                files[name].write("time,symbol,price\n")
            files[name].write(f"{1.7e9 + step * index:.1f},{symbol},{price:.2f}\n")
    if kind == "folder":
        return path
    path /= "all.csv"
    if kind != "parquet":
        return path
    subprocess.run([sys.executable, "-c", TO_PARQUET, path, path.with_suffix(".parquet")], check=True)
    return path.with_suffix(".parquet")


def peak_megabytes(count: int, input_kind: str, output_kind: str, smooth: bool) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # The estimates of five million ticks fill over a gigabyte, so they are written to nowhere.
        output = folder / f"estimates.{output_kind}"
        output.symlink_to(os.devnull)
        # Few samples keep the run short. Memory that grew with the file would do so for any number.
        command = [sys.executable, "-m", "streamfilter", "filter", write_ticks(folder, count, input_kind)]
        command += ["-o", output, "--plot", folder / "plot.png", "--samples", "8", *["--smooth"] * smooth]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            notes = process.stderr.read()
            _, status, usage = os.wait4(process.pid, 0)
    if status or not re.search(rf"\b{count:,} ticks, from", notes):
        sys.exit(f"the command did not filter {count:,} ticks:\n{notes}")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--input", choices=("csv", "newest-first", "parquet", "folder"), default="csv")
    parser.add_argument("--output", choices=("csv", "jsonl", "parquet"), default="csv")
    parser.add_argument("--smooth", action="store_true")
    kinds = parser.parse_args()
    peak_megabytes(
        1000, kinds.input, kinds.output, kinds.smooth
    )  # compiling the kernel would raise the first peak
    small, large = (
        peak_megabytes(count, kinds.input, kinds.output, kinds.smooth) for count in (SMALL, LARGE)
    )
    print(f"{SMALL:,} ticks: {small:.0f} MB; {LARGE:,} ticks: {large:.0f} MB; ratio {large / small:.2f}")
    if large > MOST_RATIO * small:
        sys.exit(f"the ratio is above {MOST_RATIO}")


if __name__ == "__main__":
    main()
