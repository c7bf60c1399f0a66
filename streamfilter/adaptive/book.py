"""One venue's best quote and last trade, and the one price that they amount to.

That price is the mid while the quote is of usual width. A far wider quote says only that the price lies
between its sides. A crossed one counts as one that wide. With no quote to go by, it is the last trade.
"""

import math
from typing import NamedTuple

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import Record, layout
from streamfilter.compiled.scalars import change, clipped, within
from streamfilter.inference.core import mid_of
from streamfilter.inference.ticks import KernelTick

BOOK = layout(
    "bid",  # NaN until known, as are the next four
    "ask",
    "bid_size",
    "ask_size",
    "trade",
    "time",  # of the last quote
    "low",  # the range that the quote leaves for the price
    "high",
    "quotes",
    "spread",  # the usual one: a geometric mean
    "trades_through",  # how many trades in a row have made new prices well outside the quote
)

WIDE = 4.0  # usual spreads: up to here, the mid is the price
SPREAD_RATE, SPREAD_CLIP = 0.02, 0.5  # the usual spread follows about 50 quotes, each clipped in the log
THROUGH = 1.5  # spreads beyond the quote, for a trade to contradict it
OUTDATED = 3.0  # so many such trades show that the quote is out of date
PLACEHOLDER = 1000.0  # usual spreads, and half the price itself: a side farther off than both is no quote


class Reading(NamedTuple):
    observed: float  # the trade's price, or else the quote's mid
    price: float  # what the tick says of the venue's price
    is_quote: bool


@inlined
def half_spread(book: Record) -> float:
    """0 unless there is a two-sided quote in force."""
    half = abs(book.ask - book.bid) / 2
    return float(half if half > 0 and book.trades_through < OUTDATED else 0.0)


@inlined
def imbalance(book: Record) -> float:
    """From −1 if all the size is on the ask to 1 if it is on the bid, and 0 if not known."""
    size = book.bid_size + book.ask_size
    return float((book.bid_size - book.ask_size) / size if size > 0 and half_spread(book) > 0 else 0.0)


@inlined
def is_in_force(book: Record) -> bool:
    return bool(book.quotes > 0 and book.trades_through < OUTDATED)


@compiled
def _take_quote(book: Record, tick: KernelTick, time: float, price: float, usual_move: float) -> None:
    has_bid, has_ask = not math.isnan(tick.bid), not math.isnan(tick.ask)
    absurd = max(abs(price) / 2, PLACEHOLDER * max(book.spread, usual_move))
    bid_absurd, ask_absurd = abs(tick.bid - price) > absurd, abs(tick.ask - price) > absurd
    if has_bid and has_ask and bid_absurd != ask_absurd:
        has_bid, has_ask = ask_absurd, bid_absurd
    if has_bid:
        book.bid, book.bid_size = tick.bid, tick.bid_size
    if has_ask:
        book.ask, book.ask_size = tick.ask, tick.ask_size
    book.time, book.trades_through = time, 0.0
    book.quotes += 1

    spread, mid = abs(book.ask - book.bid), mid_of(book.bid, book.ask)
    widest = WIDE * book.spread + 2 * usual_move
    if math.isnan(spread) and math.isnan(book.trade):  # one side is all there is
        book.low = book.high = mid
    elif math.isnan(spread) or (has_bid != has_ask and book.bid > book.ask + widest):
        # The other side is unknown, or so far crossed that it must be old.
        book.low, book.high = (book.bid, math.inf) if has_bid else (-math.inf, book.ask)
    else:
        # How far the price may lie from the mid: 0 up to `widest`, and then nearly as far as the sides.
        room = (spread - widest**2 / spread) / 2 if spread > widest and book.spread > 0 else 0.0
        book.low, book.high = mid - room, mid + room
    if spread > 0 and book.spread == 0:
        book.spread = spread
    elif spread > 0 and change(book.spread, spread) != 0:
        rate = max(SPREAD_RATE, 1 / book.quotes)
        book.spread *= exp(rate * clipped(log(spread / book.spread), SPREAD_CLIP))


@compiled
def read(book: Record, tick: KernelTick, time: float, price: float, usual_move: float) -> Reading:
    """Take in the tick's quote, if it has one. `price` is the venue's so far, or NaN."""
    has_quote = not (math.isnan(tick.bid) and math.isnan(tick.ask))
    if has_quote:
        _take_quote(book, tick, time, price, usual_move)
    mid = mid_of(book.bid, book.ask)
    # Files of quotes often carry their mid as a price too.
    if not math.isnan(tick.price) and not (has_quote and change(mid, tick.price) == 0):
        return Reading(tick.price, tick.price, False)
    observed = mid if math.isnan(tick.price) else tick.price
    return Reading(observed, within(mid if math.isnan(price) else price, book.low, book.high), True)


@inlined
def distrust(book: Record) -> None:
    """Set the quote aside until the next one."""
    book.trades_through = OUTDATED


@inlined
def price_after_trade(book: Record, trade: float) -> float:
    """Quotes may trail a sweep of trades, or stop coming. The trades then speak for the venue."""
    margin = THROUGH * max(book.spread, abs(book.ask - book.bid))
    if trade < min(book.bid, book.ask) - margin or trade > max(book.bid, book.ask) + margin:
        book.trades_through += trade != book.trade
    else:
        book.trades_through = 0.0
    book.trade = trade
    return within(trade, book.low, book.high) if is_in_force(book) else trade
