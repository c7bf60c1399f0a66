"""Bad prints. One tick cannot tell a bad print from a gap, so a far tick opens a doubt on its venue.

The venue's next ticks settle it: one that is back near the old price shows a stray, and one that stays away
shows a real move. The feed's record of such verdicts sets both the tails of the jumps and the odds that the
next far tick is stray. While those odds are over 1, the tick is held, and changes nothing.
"""

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import flushed, within

DOUBT = layout(
    "ticks",  # how many are in doubt, or 0
    "held",  # 1 until one of them is believed
    "start",  # the venue's price before them
    "latest",  # and the last of them
    "excess",  # the log of the first one's distance, over FAR
    "share",  # of the venue's recent ticks that proved stray
    "last_stray",
)
TAILS = layout(
    "real",  # fading counts of how doubts ended
    "stray",
    "excess",  # the sum over the real ones
)

FAR = 3.0  # usual steps
MEMORY = 100.0  # doubts
# Before any verdict, it is as if there had been so many of each, and so many that showed this tail index.
PRIOR_REAL, PRIOR_STRAY, PRIOR_TAILS, PRIOR_INDEX = 1.0, 0.3, 3.0, 3.0
HEAVIEST, LIGHTEST = 1.2, 6.0  # tail indexes
MOST_EXCESS = 3.0  # that one verdict counts for, since a run of bad prints can pass for a move
STRAY_SPAN = 7.0  # strays come in all sizes alike, over this range of the log
MOST_ODDS = 60.0  # no distance proves a stray, since markets do gap
SHARE_RATE = 0.02  # so `share` is of about the last fifty ticks
LEAST_RUN, MOST_RUN = 0.1, 0.7  # the chance that a stray follows a stray is `share`, within these


@inlined
def tail_index(tails: Record) -> float:
    """ν, where real moves beyond x are as rare as x^−ν. This is Hill's estimator."""
    index = (tails.real + PRIOR_TAILS) / (tails.excess + PRIOR_TAILS / PRIOR_INDEX)
    return within(index, HEAVIEST, LIGHTEST)


@compiled
def odds_of(tails: Record, steps: float) -> float:
    """That a lone tick is stray, at so many usual steps from any price that was to be expected."""
    if steps <= FAR:
        return 0.0
    index = tail_index(tails)
    real = (tails.real + PRIOR_REAL) * index * exp(-index * log(steps / FAR))
    return float(min((tails.stray + PRIOR_STRAY) / STRAY_SPAN / real, MOST_ODDS))


@inlined
def _settle(doubt: Record, tails: Record, price: float) -> None:
    kept, stray = 1 - 1 / MEMORY, abs(price - doubt.start) < abs(price - doubt.latest)
    tails.real, tails.stray = flushed(kept * tails.real) + (not stray), flushed(kept * tails.stray) + stray
    tails.excess = flushed(kept * tails.excess) + (0.0 if stray else min(doubt.excess, MOST_EXCESS))
    if stray:
        doubt.share = 1 - (1 - doubt.share) * exp(-SHARE_RATE * doubt.ticks)
        doubt.last_stray = doubt.latest
    doubt.ticks = doubt.held = 0.0


@compiled
def weigh(doubt: Record, tails: Record, last: float, price: float, steps: float) -> float:
    """The odds that this tick is stray, given the venue's open doubt. Over 1, it is held.

    Each held tick before it would have to be a stray too, which is as likely as strays have lately been.
    """
    if doubt.ticks and not (doubt.held and steps > FAR):
        _settle(doubt, tails, price)
    if steps <= FAR:
        doubt.share = flushed((1 - SHARE_RATE) * doubt.share)
        return 0.0
    if not doubt.ticks:
        doubt.start, doubt.excess = last, log(steps / FAR)
    odds = odds_of(tails, steps) * exp(doubt.ticks * log(within(doubt.share, LEAST_RUN, MOST_RUN)))
    doubt.ticks, doubt.held, doubt.latest = doubt.ticks + 1, odds > 1, price
    return float(odds)
