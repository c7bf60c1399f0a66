"""Opens the default filter of saved formats 1 and 2, whose models were others.

Its count, time, price, velocity and venues carry over, with the sizes of its moves, so it goes on warm. What
those models had learned of the correction starts afresh.
"""

import math

import numpy as np

from streamfilter.adaptive import opening, sensor, velocity, volatility
from streamfilter.adaptive.next_tick import NEXT_TICK
from streamfilter.adaptive.reading import BOOK
from streamfilter.adaptive.state import NEW_VENUE, STATE, VENUE
from streamfilter.compiled.records import Record, as_records, floats, layout, length
from streamfilter.errors import CheckpointError
from streamfilter.inference.checkpoint import MISFIT
from streamfilter.inference.core import CORE
from streamfilter.levy.parameters import Floats

_FORMAT_1 = layout(
    core=CORE,
    activity=layout(
        *("ticks", "moves", "last", "step", "typical", "fast", "brisk", "medium", "slow", "error"),
        *("roughness", "dt", "gap"),
        rest=floats(15),
    ),
    trend=layout("half_life", "squares", "seconds", "ticks", "evidence"),
    rest=floats(618),
)
_PATH_2 = layout("last", "before", "moves", "typical", "direction", runs=floats(4))
_SENSOR_FIELDS = ("ticks", "time", "gap", "pause", "step", "move", "moving", "band_offset")
_SENSOR_2 = layout(*_SENSOR_FIELDS, errors=floats(4), path=_PATH_2)
_VELOCITY_FIELDS = (
    *("half_life", "gain", "travel", "kick_var", "evidence", "excess"),
    *("mean_surprise", "run", "run_var", "lessons", "trend"),
)
# Its volatility, forecast and book are as they are now.
_FORMAT_2 = layout(
    core=CORE,
    feed=layout(
        "gaussian", "tail_z", "venues", "time", "start", "first_moves", "ticks", "centre", "disagreement"
    ),
    path=_PATH_2,
    doubt_and_noise=floats(9),
    velocity=layout(*_VELOCITY_FIELDS),
    volatility=volatility.VOLATILITY,
    step=floats(8),
    next_tick=NEXT_TICK,
    fair_price=layout("correction", "variance", rest=floats(632)),
)
_VENUE_2 = layout(
    *("ticks", "time", "observed", "price", "priced_at", "changed_at", "changes", "change_gap", "settled"),
    *("offset", "offset_seconds", "bias", "error_var", "block_price", "freshness", "weight", "outvoted"),
    "trade_size",
    book=BOOK,
    quote=layout("trade", "time", "low", "high", "quotes", "spread", "trades_through"),
    trades=_SENSOR_2,
    quotes=_SENSOR_2,
)
NEAR_ENOUGH = 10.0  # typical changes: a saved price that is farther from its venue's own had frozen


def migrate(version: int, saved: Floats, fresh: Floats) -> Floats:
    """`fresh` is a new filter's numbers for the same settings."""
    head_length = length(_FORMAT_1 if version == 1 else _FORMAT_2)
    venue_count, excess = divmod(len(saved) - head_length, length(_VENUE_2))
    if venue_count < 0 or excess or (version == 1 and venue_count):
        raise CheckpointError(MISFIT)
    core = as_records(saved[: length(CORE)], CORE)[0]
    if core["count"] == 0:
        return fresh
    head, tail = fresh.copy(), np.tile(NEW_VENUE, venue_count if version == 2 else 1)
    head[: length(CORE)] = saved[: length(CORE)]
    new, venues = as_records(head, STATE)[0], as_records(tail, VENUE)
    new.feed.venues = new.verdict.backers = len(venues)
    new.feed.start = new.feed.time = new.feed.changed_at = new.feed.sound_at = core.time
    venues.live = venues.vote = 1.0
    if version == 1:
        _from_format_1(as_records(saved, _FORMAT_1)[0], new, venues[0])
    else:
        old_venues = as_records(saved[head_length:], _VENUE_2)
        _from_format_2(as_records(saved[:head_length], _FORMAT_2)[0], old_venues, new, venues)
    return np.concatenate([head, tail])


def _from_format_1(old: Record, new: Record, venue: Record) -> None:
    past, trend = old.activity, old.trend
    venue.ticks, venue.time, venue.last = old.core["count"], old.core.time, past.last
    new.feed.price = new.feed.median = venue.clean = old.core.price
    if not past.moves:
        return
    seconds, square = trend.seconds + 1e-3 * trend.half_life, trend.squares + volatility.FLOOR * past.step**2
    opening.begin(new, past.typical, past.typical**2 * seconds / square)
    new.feed.ticks, new.path.moves, new.feed.price_var = past.ticks, past.moves, old.core.price_var
    opening.begin_venue(new.feed, venue, 0)
    new.velocity.evidence, new.velocity.lessons = min(trend.evidence, velocity.MOST_EVIDENCE), past.ticks

    memory = new.volatility
    volatility.begin(memory, square, seconds)
    memory.gap, memory.gap_ticks, memory.gap_seconds = past.gap, trend.ticks, past.gap * trend.ticks
    sensor.begin(venue.trades, old.core.time, past.last, past.typical)
    venue.trades.step, venue.trades.gap, venue.trades.ticks = past.step, past.gap, sensor.LONG_PAUSE
    venue.trades.errors[:] = past.fast, past.brisk, past.medium, past.slow


def _from_format_2(old: Record, old_venues: Record, new: Record, venues: Record) -> None:
    feed, price = new.feed, old.core.price + old.fair_price.correction
    feed.price = feed.median = new.core.price = price + old.feed.centre
    feed.first_moves, feed.start, feed.typical = old.feed.first_moves, old.feed.start, old.path.typical
    for before, venue in zip(old_venues, venues, strict=True):
        venue.ticks, venue.time, venue.trade_size = before.ticks, before.time, before.trade_size
        venue.last = venue.clean = before.price if before.ticks else feed.price
        venue.book, venue.trades.seen = before.book, before.quote.trade
        if before.quote.spread > 0:
            new.quoting.spread = min(new.quoting.spread or math.inf, before.quote.spread)
    if feed.first_moves < opening.FIRST_MOVES:
        return

    # A filter that froze has lost its scale, so that comes from the ticks of the busiest sensor.
    busiest = max(
        (own for venue in old_venues for own in (venue.trades, venue.quotes)), key=lambda own: own.ticks
    )
    typical = busiest.path.typical or old.path.typical
    seconds = busiest.gap * busiest.ticks / (busiest.path.moves + 1)
    opening.begin(new, typical, min(max(seconds, opening.QUICKEST), opening.SLOWEST))
    feed.ticks, feed.time, feed.price_var = (
        old.feed.ticks,
        old.feed.time,
        max(old.core.price_var, 1e-4 * typical**2),
    )
    new.path.moves, new.next_tick = old.path.moves, old.next_tick
    new.fair_price.variance = old.fair_price.variance
    if old.volatility.steady > feed.raw_rate / 1e4:
        new.volatility = old.volatility
        for name in _VELOCITY_FIELDS:
            new.velocity[name] = old.velocity[name]
    for place, (before, venue) in enumerate(zip(old_venues, venues, strict=True)):
        opening.begin_venue(feed, venue, place)
        venue.pace.changed_at = before.changed_at
        if abs(price + before.offset - venue.last) < NEAR_ENOUGH * typical:
            venue.clean, venue.basis = price + before.offset, before.offset - old.feed.centre
        if before.outvoted:
            venue.parted_at, venue.outvoted, venue.vote = before.time, 1.0, 0.0
        for kind in ("trades", "quotes"):
            for name in (*_SENSOR_FIELDS, "errors"):
                venue[kind][name] = before[kind][name]
            for name in venue[kind].path.dtype.names:
                venue[kind].path[name] = before[kind].path[name]
            venue[kind].band_ticks = before[kind].ticks
