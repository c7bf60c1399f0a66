"""Bad prints. One tick cannot tell a bad print from a gap, so a far tick opens a doubt.

There are then two hypotheses: "it was stray", whose belief is the filter's own, untouched by the tick, and
"the price moved", whose price is kept here. The likelier is published. The venue's next ticks settle it:
one that is back near the old price shows a stray, and ticks that stay away show a move.
"""

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import toward

DOUBT = layout(
    "ticks",  # how many are in doubt, or 0
    "venue",
    "distance",  # of the price if it moved, from the price if it did not
    "odds",  # that it did not
    "stray_share",  # of this feed's recent doubts, how many ended as strays
    "verdict",  # on the doubt that the last tick ended, if any
)
UNSETTLED, STRAY, MOVED = 0.0, 1.0, 2.0

EVEN_ODDS = 5.0  # the distance, in usual moves, at which a stray is as likely as a jump
MOST_ODDS = 1e15
MOST_HELD = 2  # ticks in one doubt, since bad prints often come in pairs
SHARE_RATE = 0.15  # so `stray_share` is of about the last seven doubts


@inlined
def odds_of(distance: float, usual: float) -> float:
    """Jumps have a density that falls as 1/x⁴. Strays come in all sizes alike, which is 1/x."""
    return min((distance / (EVEN_ODDS * usual)) ** 3, MOST_ODDS)


@inlined
def _settle(doubt: Record, verdict: float) -> None:
    doubt.ticks, doubt.verdict = 0.0, verdict
    doubt.stray_share = toward(doubt.stray_share, 1.0 * (verdict == STRAY), SHARE_RATE)


@compiled
def weigh(doubt: Record, venue: float, distance: float, odds: float) -> float:
    """Given the odds that a tick is stray by itself, return them given the open doubt too.

    `distance` is signed, from the filter's price. The tick is to be held if the odds are over 1.
    """
    doubt.verdict = UNSETTLED
    nearer_moved = abs(distance - doubt.distance) < abs(distance)
    if doubt.ticks and odds > 1 and distance * doubt.distance > 0:
        if doubt.ticks >= MOST_HELD or venue != doubt.venue:
            _settle(doubt, MOVED)
            return 0.0
    elif doubt.ticks and (odds > 1 or venue == doubt.venue):
        _settle(doubt, MOVED if nearer_moved else STRAY)
    return odds


@inlined
def hold(doubt: Record, venue: float, distance: float, odds: float) -> None:
    doubt.ticks += 1
    doubt.venue, doubt.distance, doubt.odds = venue, distance, odds


@inlined
def steps_so_far(doubt: Record, distance: float) -> float:
    """How much of a move just confirmed had come in earlier steps, as in a crash. For a gap it is 0."""
    rest = distance - doubt.distance
    if doubt.verdict != MOVED or rest * doubt.distance <= 0:
        return 0.0
    return float(rest if abs(rest) < abs(doubt.distance) else doubt.distance)
