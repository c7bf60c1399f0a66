"""A trade or a quote, and the order in which a batch of them happened."""

from itertools import pairwise
from operator import attrgetter

import msgspec

from streamfilter.ticks.values import Side


class Tick(msgspec.Struct, frozen=True, gc=False):
    """A trade, a quote, or both. None means absent, and at least one of `price`, `bid` and `ask` is there.

    `time` is in Unix seconds. Numbers are finite, and sizes are not negative. `side` is the aggressor's.
    A side of the quote that has no price and a size of 0 is empty. Placeholders are still there, since only
    the symbol's past can tell them from true prices.

    Two ticks of a symbol and venue with the same `id` are the same trade. Where a feed numbers a symbol's
    trades one by one, `id` is an integer and `follows` is the id of the trade before this tick, so that
    `follows` less the highest id seen is the number of trades lost.
    """

    symbol: str
    time: float
    price: float | None = None
    id: int | str | None = None
    follows: int | None = None
    size: float | None = None
    side: Side | None = None
    venue: str | None = None
    bid: float | None = None
    ask: float | None = None
    bid_size: float | None = None
    ask_size: float | None = None
    undated: bool = False
    """The feed gave no time, so `time` is when the tick arrived."""
    event: str | None = None
    """What a replayed record says happened just before this tick. Connectors only pass it on."""
    seq: int | None = None
    """The message's own number, by which an estimate that comes back as input is known."""


def in_order(batch: list[Tick]) -> list[Tick]:
    """Put each symbol's ticks oldest first, in the places that the symbol held in the batch."""
    by_symbol: dict[str, list[Tick]] = {}
    for tick in batch:
        by_symbol.setdefault(tick.symbol, []).append(tick)
    if len(by_symbol) == len(batch):
        return batch
    queues = {symbol: iter(_oldest_first(ticks)) for symbol, ticks in by_symbol.items()}
    return [next(queues[tick.symbol]) for tick in batch]


def _oldest_first(ticks: list[Tick]) -> list[Tick]:
    # Venues' clocks step back now and then; their trade numbers do not.
    venue = ticks[0].venue
    if all(tick.follows is not None and tick.venue == venue for tick in ticks):
        return sorted(ticks, key=attrgetter("follows", "time"))
    # A stable sort would leave the ties of a newest-first batch the wrong way round.
    if ticks[0].time > ticks[-1].time and all(a.time >= b.time for a, b in pairwise(ticks)):
        return ticks[::-1]
    return sorted(ticks, key=attrgetter("time"))
