"""Bad prints. One tick cannot tell a bad print from a gap, so a far tick opens a doubt on its venue.

The venue's next ticks settle it: one that is back near the old price shows a stray, and one that stays away
shows a real move. The feed's record of such verdicts sets both the tails of the jumps and the odds that the
next far tick is stray. While those odds are over 1, the tick is held, and changes nothing.
"""

from typing import NamedTuple

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import flushed, within

DOUBT = layout(
    "ticks",  # how many are in doubt, or 0
    "odds",  # that they are stray. Over 1, they are held
    "start",  # the venue's price before them
    "first",  # the first of them that lies on the side of the latest
    "latest",
    "run",  # how many came from that first on
    "excess",  # the log of the distance that opened it, over FAR
    "share",  # of the venue's recent ticks that proved stray
    "last_stray",
)
_RECORD = layout(
    "reals",  # fading counts of how doubts ended
    "strays",
    "excess",  # the sum over the real ones
)
# One freak says little of the moderate ticks, on which most decisions fall. So those have their own record.
TAILS = layout(moderate=_RECORD, every=_RECORD)

FAR = 3.0  # usual steps
FREAK = 2.0  # the excess beyond which a tick is no longer moderate
MEMORY = 100.0  # doubts
# Before any verdict, it is as if there had been so many of each, and so many that showed this tail index.
PRIOR_REAL, PRIOR_STRAY, PRIOR_TAILS, PRIOR_INDEX = 0.2, 0.3, 3.0, 3.0
HEAVIEST, LIGHTEST = 1.2, 6.0  # tail indexes
MOST_EXCESS = 3.0  # that one verdict counts for, since a run of bad prints can pass for a move
STRAY_SPAN = 6.0  # strays come in all sizes alike, over this range of the log
MOST_ODDS = 60.0  # no distance proves a stray, since markets do gap
SETTLED = 0.01  # the odds below which a move is taken as real
SHARE_RATE = 0.02  # so `share` is of about the last fifty ticks
SICK = 0.1  # a venue with a larger share cannot vouch for its price
LEAST_RUN, MOST_RUN = 0.1, 0.7  # the chance that a stray follows a stray is `share`, within these


class Distance(NamedTuple):
    distance: float
    usual: float  # the venue's usual step
    running: float  # the step of a run that is under way, if one is


@inlined
def tail_index(record: Record) -> float:
    """ν, where real moves beyond x are as rare as x^−ν. This is Hill's estimator."""
    index = (record.reals + PRIOR_TAILS) / (record.excess + PRIOR_TAILS / PRIOR_INDEX)
    return within(index, HEAVIEST, LIGHTEST)


@compiled
def odds_of(tails: Record, steps: float) -> float:
    """That a lone tick is stray, at so many usual steps from any price that was to be expected."""
    excess = log(steps / FAR)
    record = tails.moderate if excess < FREAK else tails.every
    index = tail_index(record)
    real = (record.reals + PRIOR_REAL) * index * exp(-index * excess)
    return float(min((record.strays + PRIOR_STRAY) / STRAY_SPAN / real, MOST_ODDS))


@inlined
def is_holding(doubt: Record) -> bool:
    return bool(doubt.odds > 1)


@inlined
def _note(record: Record, stray: bool, excess: float) -> None:
    kept = 1 - 1 / MEMORY
    record.reals = flushed(kept * record.reals) + (not stray)
    record.strays = flushed(kept * record.strays) + stray
    record.excess = flushed(kept * record.excess) + (0.0 if stray else min(excess, MOST_EXCESS))


@inlined
def _settle(doubt: Record, tails: Record, stray: bool) -> None:
    if doubt.excess > 0:
        _note(tails.every, stray, doubt.excess)
    if 0 < doubt.excess < FREAK:
        _note(tails.moderate, stray, doubt.excess)
    if stray:
        doubt.share = 1 - (1 - doubt.share) * exp(-SHARE_RATE * doubt.ticks)
        doubt.last_stray = doubt.latest
    doubt.ticks = doubt.odds = 0.0


@compiled
def weigh(doubt: Record, tails: Record, last: float, price: float, far: Distance) -> float:
    """The odds that this tick is stray, given its venue's open doubt. Over 1, it is held.

    Each tick before it on the same side would have to be a stray too, and strays seldom come in runs.
    """
    run, is_far = within(doubt.share, LEAST_RUN, MOST_RUN), far.distance > FAR * far.usual
    if doubt.ticks and not (is_holding(doubt) and is_far):
        is_back = not is_far and abs(price - doubt.start) < abs(price - doubt.latest)
        doubt.ticks, doubt.odds = doubt.ticks + (not is_back), min(doubt.odds, 1.0) * run
        if is_back or is_far or doubt.odds < SETTLED:
            _settle(doubt, tails, is_back)
    if is_far:
        # A price that is on the run may go on, unless its venue is given to strays.
        steps = far.distance / max(far.usual, far.running * (1 - doubt.share / SICK))
        if not doubt.ticks:
            doubt.start, doubt.excess = last, log(steps / FAR)
        if not doubt.ticks or (price - doubt.start) * (doubt.first - doubt.start) < 0:
            doubt.first, doubt.run = price, 0.0
        doubt.odds = odds_of(tails, steps) * exp(doubt.run * log(run))
        doubt.ticks, doubt.run, doubt.latest = doubt.ticks + 1, doubt.run + 1, price
    if not is_holding(doubt):
        doubt.share = flushed((1 - SHARE_RATE) * doubt.share)
    return float(doubt.odds)
