"""A sensor is one kind of tick, trades or quotes, on one venue. This is what is known of its habits."""

from streamfilter.adaptive import path
from streamfilter.adaptive.noise import LEARNED
from streamfilter.compiled.compiler import also_compiled, compiled, inlined
from streamfilter.compiled.records import Record, floats, layout
from streamfilter.compiled.scalars import TINY, clipped, toward

# The mean absolute forecast error is kept over about 3, 12, 60 and 500 ticks.
ERROR_RATES = (0.35, 0.08, 0.016, 0.002)
FAST, BRISK, MEDIUM, SLOW = range(len(ERROR_RATES))

SENSOR = layout(
    "ticks",
    "time",
    "gap",  # mean time between its ticks
    "pause",  # the last such time, as `pause_of` gives it
    "step",  # the smallest usual change of its price
    "move",  # the last change, zero or not
    "moving",  # recent share of ticks that changed the price
    "band_offset",  # the log of the factor that holds the forecast band's misses at 1 − level
    "band_ticks",  # from which that was learned
    "stamp",  # the latest that its ticks have carried
    "seen",  # its last price, believed or not
    "contradictions",  # of that price, by its venue's other sensor
    "influence",  # of the log of its noise on the filtered price
    "pending_score",  # what later ticks have said of that noise
    noise=LEARNED,  # the log of its variance, in typical changes
    errors=floats(len(ERROR_RATES)),
    path=path.PATH,
)

OUTLIER = 15.0  # one error or move counts as at most this many usual ones
LONG_PAUSE = 100.0  # a pause counts as at most this many mean gaps: a weekend is not the feed's pace
STEP_DOWN, STEP_UP = 0.1, 0.004  # the step follows smaller changes quickly, and larger ones slowly
LEAST_STEP = 1e-4  # of a typical change, for prices that lie on no grid
MOVING_RATE = 0.15  # so `moving` is of about the last seven ticks
ERROR_FLOOR = 0.3  # the share of the slow error, and of the step, that is added to the usual error


@also_compiled
def begin(sensor: Record, time: float, price: float, typical: float) -> None:
    path.begin(sensor.path, price, typical)
    sensor.time, sensor.step = time, typical
    sensor.errors[:] = typical


@inlined
def pause_of(sensor: Record, dt: float, gaps: float) -> float:
    """From 0 for no time at all to 1 for a long pause, and ½ at this many mean gaps."""
    return float(dt / (dt + gaps * sensor.gap + TINY))


@inlined
def usual_error(sensor: Record) -> float:
    """Never zero, however long the price stands still."""
    return float(sensor.errors[MEDIUM] + ERROR_FLOOR * (sensor.errors[SLOW] + sensor.step))


@inlined
def _learn_step(sensor: Record, move: float) -> None:
    excess = abs(move) / sensor.step - 1
    rate = max(STEP_DOWN, 1 / sensor.path.moves) if excess < 0 else STEP_UP
    sensor.step = min(sensor.step * (1 + rate * min(excess, 1.0)), sensor.path.typical)
    sensor.step = max(sensor.step, LEAST_STEP * sensor.path.typical)


@compiled
def learn(sensor: Record, time: float, price: float, error: float) -> None:
    recent, dt = sensor.path, time - sensor.time
    move = path.move_to(recent, price)
    sensor.ticks += 1
    sensor.time, sensor.move = time, move
    if move != 0:
        _learn_step(sensor, move)
    # The forecast is sized by these errors, so its own excess must not feed them.
    error = min(abs(error), abs(move) + OUTLIER * recent.typical)
    early = 1 / (sensor.ticks + 1)
    for i in range(len(ERROR_RATES)):
        size = min(error, OUTLIER * max(sensor.errors[i], recent.typical))
        sensor.errors[i] = toward(sensor.errors[i], size, max(ERROR_RATES[i], early))
    path.extend_runs(recent, clipped(move, OUTLIER * max(sensor.errors[MEDIUM], recent.typical)))
    sensor.moving = toward(sensor.moving, 1.0 * (move != 0), MOVING_RATE)
    sensor.pause = pause_of(sensor, dt, 1.0)
    if sensor.gap > 0 and sensor.ticks > LONG_PAUSE:
        dt = min(dt, LONG_PAUSE * sensor.gap)
    sensor.gap = toward(sensor.gap, dt, max(ERROR_RATES[SLOW], 1 / sensor.ticks))
