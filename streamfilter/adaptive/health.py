"""When the feed cannot vouch for the price, and which other prices may be right."""

import math

from streamfilter.adaptive import median, strays
from streamfilter.adaptive.judging import Judgement
from streamfilter.adaptive.reading import DISTINCT, Reading, is_sound
from streamfilter.adaptive.state import venue_at
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record
from streamfilter.inference.core import OUTVOTED, QUOTE, SOUND, SPLIT, STRAYS, STUCK

# A price is stuck after so many repeats, plus so many times its usual number, if these seconds have passed.
STUCK_REPEATS, STUCK_RUNS, STUCK_SECONDS = 12.0, 40.0, 45.0
# With no sound tick between: for so long a quote may be unusable, and so many ticks may be old or dust.
UNHEARD_SECONDS, UNHEARD_TICKS = 10.0, 20.0


@inlined
def longest_run(feed: Record) -> float:
    return float(STUCK_REPEATS + STUCK_RUNS * (feed.usual_repeats - 1))


@inlined
def _reach(verdict: Record, price: float) -> None:
    """NaN changes nothing."""
    verdict.low = price if price < verdict.low else verdict.low
    verdict.high = price if price > verdict.high else verdict.high


@compiled
def _roll_call(state: Record) -> int:
    """Count the backers. A venue answers a parting only by a tick that came after it."""
    verdict, count = state.verdict, int(state.feed.venues)
    parted, since = 0, -math.inf
    for i in range(count):
        venue = venue_at(state, i)
        if venue.live > 0 and venue.parted_at < math.inf:
            parted, since = parted + 1, max(since, venue.parted_at)
    staying = answers = verdict.backers = 0
    for i in range(count):
        venue = venue_at(state, i)
        if venue.live > 0 and not median.is_apart(state, venue):
            staying, answers = staying + 1, answers + (venue.time >= since)
            verdict.backers += venue.doubt.share <= strays.SICK
    if not staying:
        return OUTVOTED
    return SPLIT if 0 < parted >= answers else SOUND if verdict.backers else STRAYS


@inlined
def _reason(state: Record, read: Reading, is_wide: bool) -> int:
    feed, now, reason = state.feed, state.core.time, _roll_call(state)
    if reason != SOUND:
        return reason
    if is_wide and not is_sound(read) and now - feed.sound_at > UNHEARD_SECONDS:
        return QUOTE
    is_stuck = feed.repeats > longest_run(feed) and now - feed.changed_at > STUCK_SECONDS
    return STUCK if is_stuck or feed.unheard > UNHEARD_TICKS else SOUND


@inlined
def _reach_sides(state: Record, own: Record, read: Reading, quote_counts: bool) -> None:
    feed, verdict, reason = state.feed, state.verdict, int(state.verdict.reason)
    if feed.high - feed.low > DISTINCT * feed.minute:
        _reach(verdict, feed.low)
        _reach(verdict, feed.high)
    if feed.price != feed.median:
        _reach(verdict, feed.median)
    if quote_counts:
        _reach(verdict, own.book.bid)
        _reach(verdict, own.book.ask)
    if reason == STUCK:
        _reach(verdict, read.observed)
    for i in range(int(feed.venues) if reason else 0):
        venue = venue_at(state, i)
        if venue.live > 0:
            _reach(verdict, venue.clean if reason in (SPLIT, OUTVOTED) else math.nan)
            _reach(verdict, venue.doubt.last_stray if venue.doubt.share > strays.SICK else math.nan)


@compiled
def examine(state: Record, own: Record, read: Reading, judged: Judgement) -> None:
    feed, verdict, doubt = state.feed, state.verdict, own.doubt
    is_heard = judged.believed and is_sound(read) and own.vote > 0
    feed.sound_at = state.core.time if is_heard else feed.sound_at
    feed.unheard = 0.0 if is_heard else feed.unheard + (read.low == -math.inf and read.high == math.inf)
    is_wide = read.is_quote and not abs(own.book.ask - own.book.bid) < DISTINCT * feed.minute
    verdict.reason, verdict.low, verdict.high = _reason(state, read, is_wide), math.inf, -math.inf
    _reach_sides(
        state, own, read, is_wide and (verdict.reason == QUOTE or (is_heard and verdict.backers == 1))
    )
    verdict.variance = (max(verdict.high - feed.price, feed.price - verdict.low, 0.0) / 2) ** 2

    # The less likely side of an open doubt, if the price rests on this venue alone.
    if doubt.ticks and verdict.backers <= 1 and own.vote > 0:
        other = doubt.latest if strays.is_holding(doubt) else doubt.start
        chance = min(doubt.odds, 1.0) / (1 + doubt.odds)
        verdict.variance += chance * (other - feed.price) ** 2
        _reach(verdict, other if chance > (1 - state.core.level) / 2 else math.nan)
