"""The first phase: what a trade or a quote says of its venue's price.

It says that the price lies in a range. For a trade, or a quote of usual width, that is one point. For a far
wider, crossed or one-sided quote it is nearly all that lies between the sides. Dust, old ticks and repeats
that newer ticks contradict leave the range open.
"""

import math
from typing import NamedTuple

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import change, clipped
from streamfilter.inference.core import mid_of
from streamfilter.inference.ticks import KernelTick

BOOK = layout("bid", "ask", "bid_size", "ask_size")  # one venue's. NaN for a side that is empty or unknown
QUOTING = layout(
    "spread",  # the usual one, leaning toward the tightest venue's
    "time",  # of the last sound quote on any venue, which the rest describe
    "place",  # of its venue
    "mid",  # less its venue's basis
    "half_spread",
    "imbalance",  # from −1 if all the size is on the ask to 1 if it is on the bid
)

SOUND_SPREADS = 4.0  # usual spreads: a quote this wide, plus two usual moves unless it is crossed, is sound
SPREAD_FALL, SPREAD_RISE = 0.02, 0.005  # the most by which one quote changes the log of the usual spread
DISTINCT = 2.0  # usual one-minute moves: the mean of two prices that are so far apart may be near neither
QUOTE_LIFE = 300.0  # seconds for which the last sound quote stands
DUST = 1e-3  # of the usual size: a smaller trade is dust
SIZE_RATE, SIZE_CLIP = 0.01, 4.0  # of the usual size, a geometric mean
# Seconds behind its own sensor's latest stamp. A tick that is older still shows that the clock was set back.
OLD, CLOCK_RESET = 0.25, 300.0
CONTRADICTIONS = 3.0  # new prices in a row, each well away from a repeated one


class Reading(NamedTuple):
    observed: float  # the trade's price, or the quote's mid
    low: float
    high: float
    is_quote: bool
    changed: bool  # whether `observed` differs from its sensor's last


@inlined
def is_sound(read: Reading) -> bool:
    return read.low == read.high


@inlined
def sensor_of(venue: Record, read: Reading) -> Record:
    return venue.quotes if read.is_quote else venue.trades


@inlined
def is_quoted(quoting: Record, now: float) -> bool:
    return bool(now - quoting.time < QUOTE_LIFE)


@inlined
def _is_old(sensor: Record, stamp: float) -> bool:
    age = sensor.stamp - stamp
    if not 0 < age < CLOCK_RESET:
        sensor.stamp = stamp
    return bool(OLD < age < CLOCK_RESET)


@inlined
def _is_dust(venue: Record, size: float) -> bool:
    if not size > 0:
        return False
    usual, rate = venue.trade_size or size, max(SIZE_RATE, 1 / (venue.trades.ticks + 1))
    venue.trade_size = usual * exp(rate * clipped(log(size / usual), SIZE_CLIP))
    return bool(size < DUST * usual)


@inlined
def _take_sides(book: Record, tick: KernelTick) -> None:
    """A side that is left out stands, unless its size is 0 or the new side has gone through it."""
    if not math.isnan(tick.bid) or tick.bid_size == 0 or tick.ask < book.bid:
        book.bid, book.bid_size = tick.bid, tick.bid_size
    if not math.isnan(tick.ask) or tick.ask_size == 0 or tick.bid > book.ask:
        book.ask, book.ask_size = tick.ask, tick.ask_size


@inlined
def _range_of(book: Record, widest: float) -> tuple[float, float]:
    """The mid while the quote is no wider than `widest`, and then ever nearer to its sides."""
    if math.isnan(book.ask):
        return book.bid, math.inf
    if math.isnan(book.bid):
        return -math.inf, book.ask
    low, high = min(book.bid, book.ask), max(book.bid, book.ask)
    if high - low <= widest:
        return (low + high) / 2, (low + high) / 2
    inset = widest * (widest / (high - low)) / 2
    return low + inset, high - inset


@inlined
def _is_contradicted(own: Record, other: Record, observed: float, widest: float) -> bool:
    """A price that is merely repeated stands only until the venue's other sensor has left it behind."""
    if observed != own.seen:
        own.seen, own.contradictions = observed, 0.0
        other.contradictions = other.contradictions + 1 if abs(observed - other.seen) > widest else 0.0
    return bool(own.contradictions >= CONTRADICTIONS)


@compiled
def read(quoting: Record, venue: Record, tick: KernelTick, is_quote: bool, minute: float) -> Reading:
    """The tick's quote, or else its trade. `minute` is the market's usual move in a minute."""
    own, other = (venue.quotes, venue.trades) if is_quote else (venue.trades, venue.quotes)
    observed = low = high = mid_of(tick.bid, tick.ask) if is_quote else tick.price
    # A quote often carries the last trade's price along, which is no news.
    is_restated = not is_quote and observed == own.seen and not math.isnan(mid_of(tick.bid, tick.ask))
    if _is_old(own, tick.time) or is_restated or (not is_quote and _is_dust(venue, tick.size)):
        return Reading(observed, -math.inf, math.inf, is_quote, False)
    widest = SOUND_SPREADS * quoting.spread + 2 * minute / math.sqrt(60)
    if is_quote:
        book = venue.book
        _take_sides(book, tick)
        observed = low = high = mid_of(book.bid, book.ask)
        # One side may be all that a feed has. A venue that has parted may quote in another unit.
        if (quoting.spread > 0 or not math.isnan(other.seen)) and venue.parted_at == math.inf:
            low, high = _range_of(book, SOUND_SPREADS * quoting.spread if book.bid > book.ask else widest)
    if low == high and _is_contradicted(own, other, observed, widest):
        low, high = -math.inf, math.inf
        if is_quote and quoting.place == tick.venue:
            quoting.time = -math.inf
    return Reading(observed, low, high, is_quote, change(own.path.last, observed) != 0)


@compiled
def learn_spread(quoting: Record, book: Record, read: Reading, minute: float) -> None:
    """A quote that is unusually wide, and wide beside the price's moves too, never teaches."""
    spread = book.ask - book.bid
    if spread > 0 and quoting.spread == 0:
        quoting.spread = spread
    elif spread > 0 and (is_sound(read) or spread < DISTINCT * minute):
        quoting.spread *= exp(min(max(log(spread / quoting.spread), -1.0) * SPREAD_FALL, SPREAD_RISE))


@inlined
def note_quote(quoting: Record, book: Record, place: int, mid: float, now: float) -> None:
    size, spread = book.bid_size + book.ask_size, book.ask - book.bid
    quoting.time, quoting.mid, quoting.half_spread = now, mid, spread / 2 if spread > 0 else 0.0
    quoting.place = place
    quoting.imbalance = (book.bid_size - book.ask_size) / size if size > 0 and spread > 0 else 0.0
