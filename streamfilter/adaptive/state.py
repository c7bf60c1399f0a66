"""The default filter's numbers: one STATE record, and after it a VENUE record for each venue."""

import math

from scipy.special import stdtrit

from streamfilter.adaptive import fair_price, next_tick, noise, path, strays, velocity, volatility
from streamfilter.adaptive.book import BOOK
from streamfilter.adaptive.sensor import SENSOR
from streamfilter.adaptive.smoother import STEP
from streamfilter.compiled.compiler import also_compiled
from streamfilter.compiled.records import Record, as_records, blank, layout, length, viewer, viewer_after
from streamfilter.inference.core import CORE, with_core
from streamfilter.inference.estimate import Venue
from streamfilter.inference.settings import Settings
from streamfilter.levy.parameters import Floats

STATE = layout(
    core=CORE,  # its belief is of the venues' consensus, before `centre` and the fair price's correction
    feed=layout(
        "gaussian",  # 1 gives the jumps' variance to a Gaussian and calls nothing stray, as a yardstick
        "tail_z",  # half-width of a heavy-tailed band at the level, in deviations
        "venues",
        "time",  # of the belief: the last tick that was not held
        "start",  # of the first tick
        "first_moves",  # how many of the opening moves have come
        "ticks",  # taken since those
        "centre",  # the median of the venues' offsets
        "disagreement",  # the variance that the venues' differences add to the price
    ),
    path=path.PATH,  # of the consensus
    doubt=strays.DOUBT,
    noise=noise.NOISE,
    velocity=velocity.VELOCITY,
    volatility=volatility.VOLATILITY,
    step=STEP,  # the last one, for the smoother
    next_tick=next_tick.NEXT_TICK,
    fair_price=fair_price.FAIR_PRICE,
)
VENUE = layout(
    "ticks",
    "time",  # of its last tick that was not held
    "observed",  # that tick's price or mid
    "price",  # what its book amounts to
    "priced_at",  # when that was last vouched for: a trade does not refresh an old quote
    "changed_at",
    "changes",
    "change_gap",  # mean time between changes
    "settled",  # how many ticks in a row have agreed on its first offset
    "offset",  # of its prices from the consensus
    "offset_seconds",  # how long that has been learned for
    "bias",  # how far its own ticks have lately been from the consensus
    "error_var",  # of its price as a forecast of the market a second later
    "block_price",  # its price, less the offset, when the volatility's block began
    "freshness",
    "weight",
    "outvoted",
    "trade_size",  # the mean
    book=BOOK,
    trades=SENSOR,
    quotes=SENSOR,
)
state_of, venue_at = viewer(STATE), viewer_after(STATE, VENUE)

NEW_VENUE = blank(VENUE, price=math.nan, block_price=math.nan, weight=1.0)
for _name in ("bid", "ask", "bid_size", "ask_size", "trade"):
    as_records(NEW_VENUE, VENUE).book[_name] = math.nan

FIRST_MOVES = 3  # a bad first or second tick makes two large moves, so the least of three is a sound scale


def initial_state(settings: Settings) -> Floats:
    numbers = with_core(STATE, settings)
    state = as_records(numbers, STATE)[0]
    state.velocity.half_life, state.velocity.excess = settings.half_life, 1.0
    # Student's t with 4 degrees of freedom has variance 2. Near the centre it is the narrower law.
    student_z = round(float(stdtrit(4, (1 + settings.level) / 2)) / math.sqrt(2), 9)
    state.feed.tail_z = max(state.core.z, student_z)
    next_tick.begin(state.next_tick, settings.level)
    fair_price.begin(state.fair_price)
    return numbers


def venues_in(numbers: Floats) -> list[Venue]:
    centre = float(numbers[: length(STATE)].view(STATE)["feed"]["centre"][0])
    rows = numbers[length(STATE) :].view(VENUE)[["offset", "weight", "time", "outvoted"]].tolist()
    return [Venue(offset - centre, weight, time, bool(outvoted)) for offset, weight, time, outvoted in rows]


@also_compiled
def begin(state: Record, price: float, move: float, log_move: float, seconds: float) -> None:
    """Start to filter a feed at `price`, whose changes are about this large and take so many seconds."""
    state.feed.first_moves = FIRST_MOVES
    path.begin(state.path, price, move)
    noise.begin(state.noise, log_move)
    volatility.begin(state.volatility, move**2, seconds)
    state.fair_price.trade_average = price
