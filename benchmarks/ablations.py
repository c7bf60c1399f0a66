"""What each rule of the default model buys: python -m benchmarks.ablations [PART OF A RULE'S NAME ...]

Each rule is taken out by replacing a constant or a function before the kernel is compiled afresh, which takes
about half a minute. Some measures need the market data beside the checkout.
"""

import math
import multiprocessing
import os
import sys
import tempfile

from benchmarks import markets
from benchmarks import rule_measures as by
from benchmarks.rule_measures import mistakes
from streamfilter.adaptive import (
    fair_price,
    health,
    horizons,
    judging,
    jumps,
    median,
    noise,
    prices,
    reading,
    regression,
    strays,
    updating,
    velocity,
    volatility,
    votes,
)
from streamfilter.compiled.compiler import compiled

NEVER = 1e30


def gaussian_step(sampler, index, innovation, known_var, jump_var):
    return jumps.gaussian(known_var + jump_var)


RULES = {  # what is replaced, and the measures that show the loss
    "A wide quote is a range": ({(reading, "SOUND_SPREADS"): NEVER}, [by.WIDE_SHIFT]),
    "Newer prices overrule a repeat": (
        {(reading, "CONTRADICTIONS"): NEVER},
        [mistakes(markets.quote_freezes)],
    ),
    "Dust says nothing": ({(reading, "DUST"): 0.0}, [mistakes(markets.dust)]),
    "Nor does an old tick": ({(reading, "OLD"): NEVER}, [mistakes(markets.backfill)]),
    "A far tick is held": ({(strays, "MOST_ODDS"): 0.001}, [mistakes(markets.bad_prints), by.IBM_TRADES]),
    "The feed sets the odds": ({(strays, "_note"): lambda record, stray, excess: None}, [by.PAPERS_FEED]),
    "A run may go on": ({(judging, "_running"): lambda state, own, price: 0.0}, [by.STEEP_LAG]),
    "A silent or frozen venue fades": ({(votes, "PATIENCE"): NEVER}, [mistakes(markets.others_fall_silent)]),
    "So does a late one": ({(votes, "LATE"): NEVER}, [mistakes(markets.venue_runs_late)]),
    "A slow venue has a small vote": ({(votes, "MINOR"): NEVER}, [by.THIN_LAG]),
    "The GH sampler, not a Gaussian step": (
        {(jumps, "sample"): gaussian_step},
        [by.HEALTHY, by.PAPERS_FEED, by.IBM_TRADES, by.CRASH_LAG],
    ),
    "Repeats and bounce are noise": (
        {(updating, "_extra_noise"): lambda state, venue, read: 0.0},
        [by.BANK_TAPE, by.NYSE_NAMED],
    ),
    "The leash": ({(prices, "_refuses"): lambda state, venue: False}, [mistakes(markets.venue_flaps)]),
    "Offsets wander": ({(prices, "WANDER"): 0.0}, [by.SHIFTING]),
    "Venues can part": ({(median, "APART"): NEVER}, [mistakes(markets.venue_changes_unit)]),
    "A quote refines trades' votes": ({(median, "QUOTE_LIFE"): math.inf}, [by.BANK_NAMED]),
    "The lean toward leading venues": (
        {(median, "MOST_LEAD"): median.LEAST_LEAD},
        [by.SPARSE_LAG, by.CRASH_LAG],
    ),
    "Frequent strays mean doubt": ({(strays, "SICK"): 2.0}, [mistakes(markets.second_instrument)]),
    "So does a stuck price": ({(health, "STUCK_REPEATS"): NEVER}, [mistakes(markets.feed_sticks)]),
    "Noise is learned": ({(noise, "STEP"): 0.0}, [by.HEALTHY]),
    "The correction": ({(fair_price, "BOUND"): 0.0}, [by.BANK_TAPE]),
    "Its bound": ({(fair_price, "BOUND"): NEVER}, [by.CRASH_LAG]),
    "It must beat chance": ({(regression, "uncertainty"): lambda fit: 0.0}, [by.HEALTHY]),
    "A gap is no trend": ({(velocity, "GAP_HALF_LIVES"): NEVER}, [by.GAP_KICK]),
    "Nor is a move after stillness": ({(velocity, "STILL_HALF_LIVES"): NEVER}, [by.OPEN_KICK]),
    "A crash is one": ({(velocity, "CRASH"): 0.0}, [by.CRASH_MISSED]),
    "Smooth feeds are found": ({(velocity, "EVIDENCE_PER_TICK"): 0.0}, [by.PAPERS_FEED]),
    "Old volatility is let go": ({(volatility, "LINGERING"): NEVER}, [by.SCAR]),
    "Predictions learn their tails": (
        {(horizons, "half_width"): lambda learned, seconds, z: z},
        [by.FORECAST],
    ),
}


def measure(rule, without):
    changes, measures = RULES[rule]
    for (module, name), value in changes.items() if without else ():
        assert hasattr(module, name), name
        setattr(module, name, compiled(value) if callable(value) else value)
    return [take() for _, take in measures]


def measure_without(rule):
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:  # noqa: SIM117
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(measure, (rule, True))


def _shown(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


if __name__ == "__main__":
    print("| Rule | Measure | With | Without |\n|---|---|--:|--:|")
    for rule in RULES:
        if any(part in rule for part in sys.argv[1:] or [""]):
            rows = zip(RULES[rule][1], measure(rule, False), measure_without(rule), strict=True)
            for (name, _), ours, without in rows:
                print(f"| {rule} | {name} | {_shown(ours)} | {_shown(without)} |", flush=True)
