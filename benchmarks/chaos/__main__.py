"""Does the daemon account for every tick through every fault? python -m benchmarks.chaos [--ticks N]

Ticks come by websocket and by a persistent MQTT session. Estimates leave on standard output, and by MQTT at
QoS 1. `market` has the faults of the ticks, and `faults` those of connections and processes. After each
fault, both sinks must have had one estimate of each tick, once the manual's rule has taken out the repeats.
The MQTT sink may lack only as many as it counts as skipped or superseded, and every drop must be a due one.

In the first half one process lives through the faults. Its memory must stay flat, and its record must replay
to the bits of its estimates. The second half adds kills. It needs Linux, Mosquitto, and about 60 bytes of
temporary disk space for each tick.
"""

import argparse
import asyncio
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np

from benchmarks.chaos import faults
from benchmarks.chaos.ledger import Digests
from benchmarks.chaos.market import TRADING
from benchmarks.chaos.rig import TURNS_PER_STEP, Rig

MOST_GROWTH = 0.05
TICKS_PER_ROUND = 500_000
"""Enough to fill every bounded table, so that the first round is the memory's warm-up."""


class Chaos:
    def __init__(self, folder):
        self.rig, self.faults, self.memory, self.expired = Rig(folder), Counter(), [], 0

    async def run(self, ticks):
        """Returns each claim with whether it holds. An account that does not balance raises at once."""
        rig, rounds = self.rig, max(ticks // (2 * TICKS_PER_ROUND), 1)
        ends = [ticks * (number + 1) // (2 * rounds) for number in range(2 * rounds)]
        async with AsyncExitStack() as at_exit:
            await rig.open(at_exit)
            await self.suffer([faults.burst, faults.terminated_with_the_sink_down])
            for end in ends[:rounds]:
                scrape = await self.round(faults.LIVED_THROUGH, end)
                self.memory.append(scrape("process_resident_memory_bytes"))
                self.expired = int(scrape("symbols_expired_total"))
            await rig.stop_daemon(signal.SIGTERM)
            live, rig.digests = rig.digests, None
            await rig.start_daemon()
            for end in ends[rounds:]:
                await self.round(faults.KILLS + faults.LIVED_THROUGH, end)
            await rig.stop_daemon(signal.SIGTERM)
        return self.verdicts(live)

    async def suffer(self, each_fault):
        for fault in each_fault:
            name = fault.__name__.replace("_", " ")
            try:
                await fault(self.rig)
                await self.rig.settle()
            except AssertionError as error:
                sys.exit(f"FAIL {name}: {error}")
            self.faults[name] += 1

    async def round(self, each_fault, end):
        """In the calm after the faults, the MQTT sink has an `interval`, which makes a long run cheaper."""

        async def calm(rig):
            await asyncio.gather(rig.send(), rig.reload(interval=0.25))
            await rig.flow((end - rig.sent) // TRADING + TURNS_PER_STEP)
            await rig.reload()

        await self.suffer([*each_fault, calm])
        scrape = await self.rig.daemon.scrape()
        print(
            f"{self.rig.sent:>10,} ticks: {scrape('process_resident_memory_bytes') / 1e6:.1f} MB", flush=True
        )
        return scrape

    def verdicts(self, live):
        rig, replay = self.rig, Digests()
        replay.add_replay(rig.record)
        printed, published = rig.printed, rig.published
        differing = np.flatnonzero(live.sums != replay.sums).tolist()
        print(", ".join(f"{name}: {count:,}" for name, count in (self.faults + rig.market.faults).items()))
        verdicts = {
            f"{rig.sent:,} ticks gave {printed.kept:,} estimates on standard output, "
            f"and {printed.repeats:,} repeats": printed.kept == rig.sent,
            f"MQTT had {published.kept:,} and {published.repeats:,} repeats, "
            f"and {rig.given_up:,} were skipped or superseded": published.kept + rig.given_up == rig.sent,
            f"a record of {replay.rows:,} ticks replays to the same bits; symbols that do not: {differing}": (
                replay.rows == live.rows and not differing
            ),
            f"idle symbols left memory {self.expired:,} times in the first half": self.expired > 0,
        }
        if len(self.memory) > 1:
            growth = max(self.memory[1:]) / self.memory[0] - 1
            verdicts[f"memory growth after warm-up: {growth:+.1%}"] = growth < MOST_GROWTH
        else:
            print(f"memory is judged only from {4 * TICKS_PER_ROUND:,} ticks on")
        return verdicts


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("?")[0] + "?")
    parser.add_argument("--ticks", type=int, default=2_000_000, help="at least this many; 2,000,000 if unset")
    ticks, began = parser.parse_args().ticks, time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        verdicts = asyncio.run(Chaos(Path(folder)).run(ticks))
    for claim, holds in verdicts.items():
        print("ok  " if holds else "FAIL", claim)
    print(f"took {time.monotonic() - began:.0f} s")
    return all(verdicts.values())


if __name__ == "__main__":
    sys.exit(not main())
