"""Does the daemon account for every tick through every fault? python -m benchmarks.chaos [--ticks N]

Ticks of 100 symbols come by websocket and by a persistent MQTT session. Estimates leave on standard output,
and by MQTT at QoS 1. `market` has the faults of the ticks, and `run` those of connections and processes.
Every scrape must balance, every estimate must have the bits that the record replays to, and memory must
stay flat. It needs Linux, Mosquitto, and about 150 bytes of temporary disk space for each tick.
"""

import argparse
import asyncio
import signal
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np

from benchmarks.chaos.ledger import replayed
from benchmarks.chaos.market import SYMBOLS
from benchmarks.chaos.run import TURNS_OF_FAULTS, TURNS_OF_RESTARTS, TURNS_PER_STEP, Run

MOST_GROWTH = 0.05
FEWEST_ROUNDS, MOST_ROUNDS = 3, 20


async def chaos(ticks, folder):
    steps = -(-ticks // (SYMBOLS * TURNS_PER_STEP))
    turns = max(steps * TURNS_PER_STEP, TURNS_OF_RESTARTS + FEWEST_ROUNDS * TURNS_OF_FAULTS)
    rounds = min(max(turns // (5 * TURNS_OF_FAULTS), FEWEST_ROUNDS), MOST_ROUNDS)
    run, memory = Run(turns, folder), []
    async with AsyncExitStack() as at_exit:
        await run.open(at_exit)
        await run.terminate_with_the_sink_down()
        await run.kill()
        for rounds_left in range(rounds, 0, -1):
            memory.append(await run.round((turns - run.turn) // rounds_left))
            print(f"{run.turn * SYMBOLS:>10,} ticks: {memory[-1] / 1e6:.1f} MB", flush=True)
        await run.stop_daemon(signal.SIGTERM)
    return report(run, memory)


def report(run, memory):
    """Print the outcome, and return whether it is good. The first round is the warm-up."""
    totals, market, sent = run.totals, run.market, run.turn * SYMBOLS
    replay = replayed(run.record, run.printed)
    arrived = differing = 0
    for printed, published in zip(run.printed.digests, run.published.digests, strict=True):
        arrived += np.count_nonzero(published)
        differing += np.count_nonzero((published != 0) & (published != printed))
    growth = max(memory[1:]) / memory[0] - 1
    for counts in run.faults + market.faults, totals:
        print(", ".join(f"{name}: {count:,}" for name, count in counts.items()))
    print(f"sent: {sent:,}, by MQTT: {arrived:,}, and again: {run.published.messages - arrived:,}")
    verdicts = {
        "the record holds each tick that was sent, once": (
            replay.rows == sent and np.array_equal(replay.price_sums, market.price_sums)
        ),
        f"estimates on standard output that differ from the replay: {replay.differing}": not replay.differing,
        f"estimates by MQTT that differ from those: {differing}": not differing,
        "each estimate came by MQTT, or was counted as skipped or superseded": (
            sent == arrived + totals["sink_skipped"] + totals["sink_superseded"]
        ),
        "only repeats, late ticks and junk were dropped, and no trade was missed": (
            (totals["late"], totals["not_json"]) == (market.faults["late ticks"], market.faults["junk"])
            and totals["ticks_dropped"] == totals["duplicate"] + totals["late"] + totals["not_json"]
            and not totals["ticks_missed"]
        ),
        "each wrong stamp was undone, and each step of the clock was noticed": (
            totals["stamps_corrected"] == market.faults["wrong stamps"]
            and totals["clock_steps"] == run.faults["clock steps"]
        ),
        f"memory growth after warm-up: {growth:+.1%}": growth < MOST_GROWTH,
    }
    for claim, holds in verdicts.items():
        print("ok  " if holds else "FAIL", claim)
    return all(verdicts.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("?")[0] + "?")
    parser.add_argument("--ticks", type=int, default=1_000_000, help="at least this many; 1,000,000 if unset")
    ticks, began = parser.parse_args().ticks, time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        good = asyncio.run(chaos(ticks, Path(folder)))
    print(f"took {time.monotonic() - began:.0f} s")
    return good


if __name__ == "__main__":
    sys.exit(not main())
