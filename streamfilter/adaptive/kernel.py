"""The compiled default filter.

    d price    = velocity dt + dJ
    d velocity = θ velocity dt + dB + κ dJ
    tick       = price + its venue's offset + its sensor's noise

J is a GH process and B a Brownian motion. Each trade and each quote goes through four phases: it is read, it
is judged, it updates the state, and the filter learns from it.
"""

import math

from streamfilter.adaptive import (
    health,
    judging,
    learning,
    migration,
    next_tick,
    opening,
    outlook,
    reading,
    sensor,
    smoother,
    strays,
    updating,
)
from streamfilter.adaptive.features import Context
from streamfilter.adaptive.judging import Judgement
from streamfilter.adaptive.next_tick import Forecast
from streamfilter.adaptive.reading import Reading
from streamfilter.adaptive.state import (
    NEW_VENUE,
    forget,
    initial_state,
    set_level,
    state_of,
    venue_at,
    venues_in,
)
from streamfilter.compiled.compiler import compiled, entry_point, hold_lock, inlined, release_lock
from streamfilter.compiled.records import Record
from streamfilter.compiled.scalars import change
from streamfilter.inference.alarm import trend_after
from streamfilter.inference.core import (
    DOUBTFUL,
    FLAT,
    OK,
    SOUND,
    WARMING,
    Answer,
    Band,
    Kernel,
    Verdict,
    mid_of,
    tick_at,
    unforeseen,
    write_answer,
)
from streamfilter.inference.ticks import KernelTick
from streamfilter.levy.parameters import Floats

WARM_TICKS, WARM_UPDATES = 200, 50


@inlined
def _forecast(state: Record, venue: Record, read: Reading, drift: float) -> Forecast:
    """Of `observed`, from what came before it."""
    own = reading.sensor_of(venue, read)
    if own.path.moves == 0:
        sensor.begin(own, state.feed.time, venue.clean, state.path.typical)
    pull, correction = venue.clean - own.path.last, state.fair_price.correction
    context = Context(state.core.time - own.time, pull, drift, correction)
    made = next_tick.forecast(state.next_tick, own, context, state.volatility.steady)
    return next_tick.either_way(made, venue.doubt.latest) if strays.is_holding(venue.doubt) else made


@inlined
def _learn_habits(
    state: Record, venue: Record, read: Reading, judged: Judgement, made: Forecast, usual: bool
) -> None:
    """What a sensor's own ticks teach, even if they leave the price alone."""
    own, error, sound = reading.sensor_of(venue, read), read.observed - made.expected, reading.is_sound(read)
    if sound:
        next_tick.learn(state.next_tick, own, made, error, state.core.level, usual)
    if judged.believed:
        sensor.learn(own, state.core.time, read.observed, error)
    if read.is_quote and venue.parted_at == math.inf and (judged.believed or not sound):
        reading.learn_spread(state.quoting, venue.book, read, state.feed.minute)


@compiled
def _filter(state: Record, tick: KernelTick, read: Reading) -> Verdict:
    venue = venue_at(state, int(tick.venue))
    ahead, was_held = updating.ahead_to(state, state.core.time), strays.is_holding(venue.doubt)
    made = _forecast(state, venue, read, ahead.drift)

    judged = judging.judge(state, venue, read, venue.clean + ahead.drift, tick.time)
    update = updating.update(state, int(tick.venue), read, judged, ahead)
    if update.used:
        learning.learn(state, tick, read, update, ahead)
        state.core.efficiency, state.step.used = update.mix.efficiency, 1.0
    _learn_habits(state, venue, read, judged, made, update.used and not was_held)

    health.examine(state, venue, read, judged)
    stray = 1.0 if venue.parted_at < math.inf else judged.odds / (1 + judged.odds)
    log_likelihood = next_tick.log_density(made, read.observed, state.feed.gaussian != 0)
    forecast = Band(made.expected, made.expected - made.below, made.expected + made.above)
    return Verdict(read.observed, forecast, log_likelihood, update.mix.jump * (1 - stray), OK, stray)


@inlined
def _take(state: Record, tick: KernelTick) -> Verdict:
    """A tick with both a trade and a quote is two readings, and its verdict tells of the trade."""
    venue, mid = venue_at(state, int(tick.venue)), mid_of(tick.bid, tick.ask)
    has_quote = not math.isnan(mid)
    # Files of quotes often carry their mid as a price too.
    has_trade = not math.isnan(tick.price) and not (has_quote and change(mid, tick.price) == 0)
    verdict, state.step.used = unforeseen(math.nan, math.nan), 0.0
    for is_quote in range(1 - has_trade, 1 + has_quote):
        read = reading.read(state.quoting, venue, tick, is_quote == 1, state.feed.minute)
        latest = (
            _filter(state, tick, read)
            if opening.is_over(state)
            else opening.take(state, int(tick.venue), read)
        )
        verdict = (
            Verdict(*verdict[:5], max(verdict.stray, latest.stray)) if is_quote and has_trade else latest
        )
    state.core.count += has_trade or has_quote
    return verdict


@compiled
def _step(state: Record, tick: KernelTick) -> Answer:
    core, feed = state.core, state.feed
    core.time = core.time if core.time > tick.time else tick.time
    if tick.venue >= feed.venues:
        venue = venue_at(state, int(tick.venue))
        feed.venues, venue.clean, venue.time = tick.venue + 1, feed.price, core.time
    verdict = _take(state, tick)

    is_warm = core.count >= WARM_TICKS and feed.ticks >= WARM_UPDATES
    reason = int(state.verdict.reason) if is_warm else SOUND
    status = WARMING if not is_warm else DOUBTFUL if reason else OK
    price, speed, price_var, _, speed_var = outlook.at(state, core.time)
    state.velocity.trend = trend = (
        trend_after(state.velocity.trend, speed, speed_var) if status == OK else FLAT
    )
    low, high = outlook.band(state, price, core.z * math.sqrt(price_var))
    price_sd, speed_sd = math.sqrt(price_var + state.verdict.variance), math.sqrt(speed_var)
    observed = verdict.observed if math.isnan(tick.price) else tick.price
    speed_low, speed_high = speed - core.z * speed_sd, speed + core.z * speed_sd
    expected, expected_low, expected_high = verdict.forecast
    numbers = (
        observed, price, price_sd, low, high, speed, speed_sd, speed_low, speed_high,
        expected, expected_low, expected_high, verdict.log_likelihood, verdict.jump,
    )  # fmt: skip
    volatility = math.sqrt(state.volatility.current) if opening.is_over(state) else math.nan
    return numbers, status, verdict.stray, volatility, trend, int(state.verdict.backers), reason


@entry_point
def update(numbers: Floats, table: Floats, batch: Floats, *tick: float) -> Answer:
    state, count = state_of(numbers), batch.shape[1]
    thread = release_lock(count > 0)
    for i in range(max(count, 1)):
        given = _step(state, tick_at(batch, i) if count else KernelTick(*tick))
        if count and write_answer(batch, i, given):
            smoother.record(batch, i, state.step)
    hold_lock(thread)
    return given


@entry_point
def predict(numbers: Floats, table: Floats, time: float, level: float, z: float) -> tuple[float, ...]:
    return outlook.prediction(state_of(numbers), time, z)


KERNEL = Kernel(
    initial_state=initial_state,
    new_venue=NEW_VENUE,
    venues=venues_in,
    forget=forget,
    set_level=set_level,
    migrate=migration.migrate,
    update=update,
    predict=predict,
    smooth=smoother.smooth,
    trace_length=smoother.TRACE_LENGTH,
)
