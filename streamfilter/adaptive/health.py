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
UNHEARD = 10.0  # seconds without a sound tick, while unsound ones come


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


@compiled
def examine(state: Record, own: Record, read: Reading, judged: Judgement) -> None:
    feed, verdict, now = state.feed, state.verdict, state.core.time
    reason, verdict.low, verdict.high = _roll_call(state), math.inf, -math.inf
    is_heard = judged.believed and is_sound(read) and own.vote > 0
    feed.sound_at = now if is_heard else feed.sound_at
    unheard = not is_sound(read) and now - feed.sound_at > UNHEARD
    is_wide = read.is_quote and not abs(own.book.ask - own.book.bid) < DISTINCT * feed.minute
    if reason == SOUND and unheard and is_wide:
        reason = QUOTE
    elif reason == SOUND and feed.repeats > longest_run(feed):
        reason = STUCK if now - feed.changed_at > STUCK_SECONDS else SOUND
    verdict.reason = reason

    if feed.high - feed.low > DISTINCT * feed.minute:
        _reach(verdict, feed.low)
        _reach(verdict, feed.high)
    if feed.price != feed.median:
        _reach(verdict, feed.median)
    if is_wide and (reason == QUOTE or (is_heard and verdict.backers == 1)):
        _reach(verdict, own.book.bid)
        _reach(verdict, own.book.ask)
    for i in range(int(feed.venues) if reason else 0):
        venue = venue_at(state, i)
        if venue.live > 0:
            _reach(verdict, venue.clean if reason in (SPLIT, OUTVOTED) else math.nan)
            _reach(verdict, venue.doubt.last_stray if venue.doubt.share > strays.SICK else math.nan)
    verdict.variance = (max(verdict.high - feed.price, feed.price - verdict.low, 0.0) / 2) ** 2

    # The less likely side of an open doubt, if the price rests on this venue alone.
    if own.doubt.ticks and verdict.backers <= 1 and own.vote > 0:
        odds = own.doubt.odds
        other, chance = (
            (own.doubt.latest, 1 / (1 + odds)) if odds > 1 else (own.doubt.start, odds / (1 + odds))
        )
        verdict.variance += chance * (other - feed.price) ** 2
        _reach(verdict, other if chance > (1 - state.core.level) / 2 else math.nan)
