"""The default filter's numbers: one STATE record, and after it a VENUE record for each venue."""

import math

import numpy as np

from streamfilter.adaptive import (
    fair_price,
    horizons,
    next_tick,
    noise,
    pace,
    path,
    strays,
    velocity,
    volatility,
)
from streamfilter.adaptive.reading import BOOK, QUOTING
from streamfilter.adaptive.sensor import SENSOR
from streamfilter.adaptive.smoother import STEP
from streamfilter.compiled.records import (
    as_records,
    blank,
    floats,
    layout,
    length,
    viewer,
    viewer_after,
)
from streamfilter.inference.core import CORE, with_core
from streamfilter.inference.estimate import Venue
from streamfilter.inference.settings import Settings
from streamfilter.inference.ticks import MOST_VENUES
from streamfilter.levy.parameters import Floats

STATE = layout(
    core=CORE,  # its belief is as of the last update, before the fair price's correction
    feed=layout(
        "gaussian",  # 1 for a plain Kalman step that calls nothing stray, as a yardstick
        "venues",
        "start",  # the time of the first tick
        "first_moves",  # how many of the opening moves have come
        "ticks",  # taken since those
        "time",  # of the last update
        "median",  # of the venues' clean prices
        "price",  # that, leaning toward the venues that lead it, and its variance
        "price_var",
        "low",  # the prices in the middle, from which it was taken
        "high",
        "minute",  # the median venue's own usual move in a minute, variance in a second, and typical change
        "raw_rate",
        "typical",
        "last_venue",  # of the last tick on the path, and its price
        "last_price",
        "changed_at",  # when any venue's price last changed
        "repeats",  # how many sound ticks have come since
        "usual_repeats",
        "sound_at",  # the time of the last sound tick that counted
        "unheard",  # how many ticks have since said nothing
    ),
    verdict=layout(
        "reason",  # for doubting the price, if there is one
        "backers",  # how many live venues back it
        "low",  # the other prices that may be right
        "high",
        "variance",  # what they add to the price's
    ),
    path=path.PATH,  # of all the ticks, each less its venue's offset
    quoting=QUOTING,
    tails=strays.TAILS,
    moves=noise.MOVES,
    velocity=velocity.VELOCITY,
    volatility=volatility.VOLATILITY,
    horizons=horizons.HORIZONS,
    step=STEP,  # the last one, for the smoother
    next_tick=next_tick.NEXT_TICK,
    fair_price=fair_price.FAIR_PRICE,
)
VENUE = layout(
    "ticks",  # that were believed
    "time",  # of the last of those
    "last",  # and its price
    "lag",  # and how far its stamp was behind the feed's time
    "clean",  # its price as of the last update, without the noise
    "move",  # what the last update would have added to that
    "minute",  # its usual move in a minute
    "live",  # from 1 while its price changes as often as usual, to 0
    "vote",
    "stance",  # the price that it votes for
    "basis",  # its mean distance from the median, when that was last learned, and over how long
    "basis_at",
    "basis_seconds",
    "leapt_at",  # when a far tick of its own was last believed
    "parted_at",  # when a tick of its own took it far from the price. Infinite if none has
    "outvoted",
    "trade_size",  # the usual one
    covariance=floats(1, MOST_VENUES),  # of `clean` with each venue's
    pace=pace.PACE,
    doubt=strays.DOUBT,
    book=BOOK,
    trades=SENSOR,
    quotes=SENSOR,
)
state_of, venue_at = viewer(STATE), viewer_after(STATE, VENUE)

NEW_VENUE = blank(VENUE, leapt_at=-math.inf, parted_at=math.inf)
_new = as_records(NEW_VENUE, VENUE)[0]
_new.book.bid = _new.book.ask = _new.trades.seen = _new.quotes.seen = math.nan
_new.trades.stamp = _new.quotes.stamp = -math.inf
_new.trades.noise.log = _new.quotes.noise.log = noise.FIRST_NOISE


def initial_state(settings: Settings, *, gaussian: bool = False) -> Floats:
    numbers = with_core(STATE, settings)
    state = as_records(numbers, STATE)[0]
    state.feed.gaussian, state.feed.minute, state.quoting.time = gaussian, math.inf, -math.inf
    state.verdict.low, state.verdict.high = math.inf, -math.inf
    state.velocity.half_life, state.velocity.excess = settings.half_life, 1.0
    noise.begin(state.moves)
    horizons.begin(state.horizons)
    next_tick.begin(state.next_tick)
    next_tick.set_level(state.next_tick, settings.level)
    fair_price.begin(state.fair_price)
    return numbers


def set_level(numbers: Floats, level: float) -> None:
    """The forecast band keeps its shape, and learns its width at the new level as quickly as a new one."""
    next_tick.set_level(as_records(numbers[: length(STATE)], STATE)[0].next_tick, level)
    venues = numbers[length(STATE) :].view(VENUE)
    venues["trades"]["band_ticks"] = venues["quotes"]["band_ticks"] = 0.0


def forget(numbers: Floats, place: int) -> None:
    """Make ready for a venue's record to be taken out. The rest are judged afresh, without it."""
    state, venues = numbers[: length(STATE)].view(STATE), numbers[length(STATE) :].view(VENUE)
    feed, quoting = state["feed"], state["quoting"]
    feed["venues"] -= place < feed["venues"]
    feed["last_venue"], quoting["time"], quoting["place"] = -1.0, -math.inf, 0.0
    venues["covariance"][..., place:-1] = venues["covariance"][..., place + 1 :]
    venues["outvoted"] = 0.0


def venues_in(numbers: Floats) -> list[Venue]:
    """A venue weighs more the fuller its vote, and the less noisy its better sensor."""
    price = numbers[: length(STATE)].view(STATE)["feed"]["price"].item()
    venues = numbers[length(STATE) :].view(VENUE)
    trades, quotes = (
        np.where(own["ticks"], own["noise"]["log"], 9.0) for own in (venues["trades"], venues["quotes"])
    )
    weights = venues["vote"] * (1 - venues["outvoted"]) * np.exp(-np.minimum(trades, quotes) / 2)
    fields = venues["clean"] - price, weights / (weights.sum() or 1), venues["time"], venues["outvoted"] > 0
    return [Venue(*row) for row in zip(*(field.tolist() for field in fields), strict=True)]
