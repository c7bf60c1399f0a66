"""The daemon's speed beside a bare relay, and beside itself: python -m benchmarks.daemon_speed [ROW]...

It needs Linux, Mosquitto, an otherwise idle machine and about five minutes. It exits with 1 on a miss,
or if a hypervisor steals too much time for latency to be measured.
"""

import argparse
import gc
import math
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.daemon_speed.rows import ROWS
from tests.brokers import MOSQUITTO


def describe(result):
    target = ""
    if result.least > -math.inf or result.most < math.inf:
        bound = f"≤ {result.most:g}" if result.most < math.inf else f"≥ {result.least:g}"
        target = f"{bound}{result.unit}: {'met' if result.met else 'MISSED'}"
    if not result.is_sound:
        target = f"DISTURBED: the hypervisor stole {result.stolen:.0%} of a core;"
    return f"{result.name:32} {result.value:6.2f}{result.unit:3}  {target:16} {result.detail}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition(":")[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; all by default")
    names = parser.parse_args().rows or list(ROWS)
    if unknown := [name for name in names if name not in ROWS]:
        parser.error(f"no row is named {unknown[0]}: choose from {', '.join(ROWS)}")
    if not MOSQUITTO:
        parser.error("mosquitto is not installed")
    print(f"{len(os.sched_getaffinity(0))} cores, load average {os.getloadavg()[0]:.1f}")
    # A full collection here would be timed as the subject's latency.
    gc.freeze()
    held = True
    for name in names:
        row, kind = ROWS[name]
        with tempfile.TemporaryDirectory() as scratch, kind(Path(scratch) / "broker") as broker:
            for result in row(broker, Path(scratch)):
                print(describe(result), flush=True)
                held &= result.met
    return held


if __name__ == "__main__":
    sys.exit(not main())
