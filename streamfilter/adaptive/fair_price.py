"""The correction that turns the filtered price into a fair one, learned from what the feed did afterwards.

Trades come in runs on one side of the spread, and a sweep falls short of where the price is going. Such an
offset is shared by many ticks in a row, so no averaging removes it. But it shows a second later. So some
ticks are kept as lessons, and when their second has passed, a regression learns how the market differed from
the filtered price, given the path, the order flow and the book at the time. Its weights start at zero, or
nearly, and may take either sign.
"""

import math
from typing import NamedTuple

from streamfilter.adaptive import path, regression
from streamfilter.adaptive.regression import REGRESSION, SIZE, WEIGHTS, nudge, observe, padded, value
from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record, floats, layout
from streamfilter.compiled.scalars import TINY, clipped, toward, within
from streamfilter.compiled.vectors import WIDTH, load, store

HORIZON = 1.0  # seconds
MOST_LESSONS = 16  # that wait at one time

FAIR_PRICE = layout(
    "correction",  # the fair price less the filtered one
    "variance",  # what remains unknown of that
    "flow",  # recent buying less selling, in trades of usual size
    "trade_distance",  # of recent trades from their venue's price
    "repeats",  # the share of recent ticks that left the price as it was
    "trade_average",  # of the last few distinct prices
    "miss_var",  # the mean square of what the lessons could not foresee, in units
    "miss_ticks",  # the fading number of ticks behind that mean
    "time",  # of the last tick
    "calm",  # the usual move in a minute, slow to rise, so that a crash does not loosen the bound
    "signal",  # the mean square of what the regression foretells, in units, and of what it would by chance
    "chance",
    "first",  # the oldest waiting lesson's place in the ring, and how many wait
    "waiting",
    regression=REGRESSION,
    weights=WEIGHTS,
    lesson_features=floats(MOST_LESSONS, SIZE),
    lessons=floats(MOST_LESSONS, 5),
)
_TIME, _MOVES, _PRICE, _UNIT, _TICKS = range(5)  # of a lesson: it stands for the ticks up to the next one

# A later trade is itself on one side of the spread. So a feed of trades alone is judged by the average of its
# last few distinct prices, once there have been enough new ones.
TRADE_AVERAGE_RATE, TRADE_CHANGES = 0.4, 5
FLOW_SECONDS, DISTANCE_SECONDS = 0.05, 0.3  # how long a trade counts in `flow` and in `trade_distance`
FULL_FLOW = 4.0  # trades: the flow feature is half its largest here
NEAR, FAR = 1.5, 15.0  # units: the limits on a feature, the second for those that matter most when large
DRIFT = 2e-7  # the variance by which a weight may wander in a lesson
KEPT = 1 - 2e-5  # the share of a weight that survives a lesson, so that none can drift off
SIGNAL_RATE = 0.002  # of `signal` and `chance`, at each tick
CALM_SECONDS = 400.0  # the time in which `calm` can catch up
BOUND = 0.35  # usual one-minute moves: no correction is larger
ROUNDING = 0.2  # the share of repeats that rounding explains. At twice that, an offset is taken to last
OVERLAP = 2.0  # lessons share their seconds, so each counts for this many times less
CALMEST = 0.5  # the least variance of a miss that is assumed, so that a quiet spell cannot fix the weights
OUTLIER = 4.0  # units: past this, a miss counts for less the larger it is
LEAST_MISS, MOST_MISS = 0.03, 1e6  # units: these keep the arithmetic in range
MISS_RATE, REPEAT_RATE = 0.002, 0.01  # of `miss_var` at each lesson, and of `repeats` at each tick
# The variance of the correction: shares of its own square, and of the misses' on a feed whose prices repeat.
OWN_SHARE, MISS_SHARE = 0.25, 0.2

_IMBALANCE, _VELOCITY = 8, 12  # places among the features
USUAL_IMBALANCE = 0.2  # its weight on every market tried is positive
PRIOR_VAR = padded(*[0.04] * _VELOCITY, 0.25)  # of each weight


class Market(NamedTuple):
    """The feed after a tick, beside the filtered price."""

    filtered: float
    filtered_var: float
    latest: float  # the standing quote's mid, or else the last tick
    quoted: bool
    dissent: float  # the mean of the venues' last prices less their clean ones
    imbalance: float
    drift: float  # of the velocity, over a lesson's time
    unit: float  # about a second's move


def begin(fair_price: Record) -> None:
    regression.begin(fair_price.regression, PRIOR_VAR)
    fair_price.weights[0, _IMBALANCE], fair_price.miss_var = USUAL_IMBALANCE, 1.0


@inlined
def pass_time(fair_price: Record, now: float, age: float, minute: float) -> None:
    dt, fair_price.time = max(now - fair_price.time, 0.0), now
    fair_price.calm = min(
        toward(fair_price.calm or minute, minute, dt / (dt + min(age, CALM_SECONDS) + TINY)), minute
    )
    fair_price.flow = toward(fair_price.flow, 0.0, dt / (FLOW_SECONDS + dt))
    fair_price.trade_distance = toward(fair_price.trade_distance, 0.0, dt / (DISTANCE_SECONDS + dt))


@inlined
def take_trade(fair_price: Record, side: float, relative_size: float, distance: float) -> None:
    """A trade's impact grows about as the square root of its size."""
    fair_price.flow += side * math.sqrt(relative_size)
    fair_price.trade_distance = toward(fair_price.trade_distance, distance, TRADE_AVERAGE_RATE)


@compiled
def _learn_oldest(fair_price: Record, time: float, outcome: float) -> None:
    place, fit = int(fair_price.first), fair_price.regression
    lesson = fair_price.lessons[place]
    for i in range(0, SIZE, WIDTH):
        store(fit.features, 0, i, load(fair_price.lesson_features, place, i))
    miss = clipped((outcome - lesson[_PRICE]) / lesson[_UNIT] - value(fit, fair_price.weights), MOST_MISS)
    variance = OVERLAP * max(fair_price.miss_var, CALMEST) * max(1.0, (miss / OUTLIER) ** 2)
    nudge(fair_price.weights, observe(fit, variance, DRIFT, PRIOR_VAR), miss, KEPT)

    # A lesson that waited longer missed by more, partly through later moves and partly through noise.
    square = clipped(miss, 2 * OUTLIER) ** 2 / math.sqrt((time - lesson[_TIME]) / HORIZON) + LEAST_MISS**2
    fair_price.miss_ticks = (1 - MISS_RATE) * fair_price.miss_ticks + lesson[_TICKS]
    fair_price.miss_var = toward(fair_price.miss_var, square, lesson[_TICKS] / fair_price.miss_ticks)
    fair_price.first = (place + 1) % MOST_LESSONS
    fair_price.waiting -= 1


@compiled
def _keep_lesson(fair_price: Record, time: float, moves: float, market: Market) -> None:
    """The more lessons wait, the more ticks pass between them, so that a burst does not fill the ring."""
    waiting, lessons = fair_price.waiting, fair_price.lessons
    newest = int(fair_price.first + waiting + MOST_LESSONS - 1) % MOST_LESSONS
    if waiting == 0 or (waiting < MOST_LESSONS and lessons[newest, _TICKS] ** 2 > waiting**3):
        newest = (newest + 1) % MOST_LESSONS
        fair_price.waiting += 1
        for i in range(0, SIZE, WIDTH):
            store(fair_price.lesson_features, newest, i, load(fair_price.regression.features, 0, i))
        for field, number in enumerate((time, moves, market.filtered, market.unit, 0.0)):
            lessons[newest, field] = number
    lessons[newest, _TICKS] += 1


@inlined
def _features(fair_price: Record, recent: Record, market: Market) -> tuple[float, ...]:
    """Each is of order one."""
    unit = market.unit
    short_run = path.run(recent, path.SHORT) / unit
    return (
        clipped((market.latest - market.filtered) / unit, FAR if market.quoted else NEAR),
        clipped(path.run(recent, path.QUICK) / unit, NEAR),
        clipped(short_run, NEAR),
        clipped(short_run, FAR) - clipped(short_run, NEAR),  # large moves may come back more than small ones
        clipped(path.run(recent, path.MIDDLE) / unit, NEAR),
        clipped(path.run(recent, path.LONG) / unit, NEAR),
        min(recent.typical / unit, 1.0) * recent.direction,
        fair_price.flow / (FULL_FLOW + abs(fair_price.flow)),
        market.imbalance,
        market.imbalance**3,
        clipped(fair_price.trade_distance / unit, FAR),
        clipped(market.dissent / unit, FAR),
        clipped(market.drift / unit, FAR),
    )


@compiled
def learn(fair_price: Record, recent: Record, time: float, moved: bool, market: Market, trust: float) -> None:
    """Learn from the lessons that are due, and set the correction, shrunk to the share `trust`."""
    if moved:
        fair_price.trade_average += TRADE_AVERAGE_RATE * (recent.last - fair_price.trade_average)
    fair_price.repeats = toward(fair_price.repeats, 0.0 if moved else 1.0, REPEAT_RATE)
    while fair_price.waiting:
        oldest = fair_price.lessons[int(fair_price.first)]
        too_few = not market.quoted and recent.moves - oldest[_MOVES] < TRADE_CHANGES
        if time - oldest[_TIME] < HORIZON or too_few:
            break
        _learn_oldest(fair_price, time, market.latest if market.quoted else fair_price.trade_average)

    fit, weights = fair_price.regression, fair_price.weights
    regression.set_features(fit, _features(fair_price, recent, market))
    # A trend that goes on is a later move, and no part of the price now. One that turns back was an offset.
    onward = max(weights[0, _VELOCITY], 0.0) * fit.features[0, _VELOCITY]
    foretold, unsure = value(fit, weights) - onward, regression.uncertainty(fit)
    rate = max(SIGNAL_RATE, 1 / recent.moves)
    fair_price.signal = toward(fair_price.signal, foretold**2, rate)
    fair_price.chance = toward(fair_price.chance, unsure, rate)
    trust *= max(1 - fair_price.chance / (fair_price.signal + 1e-100), 0.0)
    fair_price.correction = clipped(trust * market.unit * foretold, BOUND * fair_price.calm)
    unlearned = (trust * market.unit) ** 2 * unsure
    # Repeated prices are the sign of an offset that lasts. Independent noise is in the model already.
    lasting = (
        MISS_SHARE
        * within(fair_price.repeats / ROUNDING - 1, 0.0, 1.0)
        * fair_price.miss_var
        * market.unit**2
    )
    fair_price.variance = (
        OWN_SHARE * fair_price.correction**2 + max(lasting - market.filtered_var, 0.0) + unlearned
    )
    _keep_lesson(fair_price, time, recent.moves, market)
