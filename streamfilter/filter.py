"""The filter that the library, the commands and the daemon all run."""

import dataclasses
import functools
from collections.abc import Mapping
from math import isnan, nan
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamfilter.adaptive import kernel as adaptive_kernel
from streamfilter.adaptive import noise
from streamfilter.adaptive.state import STATE
from streamfilter.errors import CheckpointError, TickError
from streamfilter.inference import checkpoint, langevin_kernel
from streamfilter.inference.core import ANSWER_LENGTH, CORE, OVERFLOW, WARMING, Kernel, deviations_at
from streamfilter.inference.estimate import Estimate, Prediction, Venue
from streamfilter.inference.jump_table import jump_table
from streamfilter.inference.settings import LEVELS, Proposal, Settings
from streamfilter.inference.tick_table import as_columns, as_ticks
from streamfilter.inference.ticks import Side, Time, as_seconds, as_side, as_value, as_venue, with_venue
from streamfilter.levy.drivers import Brownian
from streamfilter.levy.parameters import Floats
from streamfilter.models.langevin import Langevin
from streamfilter.models.state import State

if TYPE_CHECKING:
    import pandas as pd

Ticks: TypeAlias = "ArrayLike | pd.Series[Any] | pd.DataFrame"
Columns: TypeAlias = dict[str, NDArray[Any]]

LABELS: dict[str, tuple[Any, ...]] = {
    "status": ("ok", "warming", "doubtful"),
    "trend": ("flat", "up", "down"),
    "reason": (None, "split", "outvoted", "quote", "strays", "stuck"),
}
_STATUSES, _TRENDS, _REASONS = LABELS.values()
_CLOCK_SKEW = 10.0  # seconds by which a caller's clock may trail the feed's
_COUNT, _TIME, _LEVEL, _Z, _EFFICIENCY = map(
    (CORE.names or ()).index, ("count", "time", "level", "z", "efficiency")
)
_STATUS = Estimate.__struct_fields__[1:].index("status")  # its row in a kernel's answers, which lack the time
_OVERFLOW = "the tick is too far from what the model allows to be filtered in float64"


class Filter:
    """Turns one symbol's ticks into estimates of its price and velocity.

    With no `model` it calibrates itself, and `half_life` (60 s) is the velocity's time scale. With a
    `Langevin` model it is the paper's filter, from `start` or else from the first tick. Each update
    weighs `samples` proposals, `"guided"` or from the `"prior"`. Bands are central, at `level`.
    The same ticks, settings and `seed` give the same bits.
    """

    __slots__ = ("_kernel", "_numbers", "_settings", "_table", "_update", "_venues")

    def __init__(
        self,
        model: Langevin | None = None,
        *,
        samples: int = 100,
        proposal: Proposal = "guided",
        level: float = 0.95,
        seed: int = 0,
        start: State | None = None,
        half_life: float | None = None,
    ) -> None:
        settings = Settings(model, samples, proposal, level, seed, start, half_life)
        self._open(settings, [], _initial_state(settings).copy())

    def _open(self, settings: Settings, venues: list[str], numbers: Floats) -> None:
        self._settings, self._numbers, self._kernel = settings, numbers, _kernel_for(settings)
        self._venues = {name: float(place) for place, name in enumerate(venues)}
        self._table = jump_table(settings.model.driver.subordinator if settings.model else noise.SUBORDINATOR)
        self._update = self._kernel.update

    @property
    def settings(self) -> Settings:
        """The arguments that made this filter, as attributes of an immutable record."""
        return self._settings

    @property
    def count(self) -> int:
        """How many ticks it has taken."""
        return int(self._numbers.item(_COUNT))

    @property
    def time(self) -> float | None:
        """The latest time it has seen, in Unix seconds."""
        time = self._numbers.item(_TIME)
        return None if isnan(time) else time

    @property
    def efficiency(self) -> float:
        """The last update's effective share of the samples (guided) or acceptance rate (prior)."""
        return self._numbers.item(_EFFICIENCY)

    @property
    def venues(self) -> dict[str, Venue]:
        """What it has learned of each venue, in order of first tick. Ticks with no venue are under ""."""
        return dict(zip(self._venues, self._kernel.venues(self._numbers), strict=True))

    def update(
        self,
        time: Time,
        price: float | None = None,
        *,
        size: float | None = None,
        side: Side | None = None,
        venue: str | None = None,
        bid: float | None = None,
        ask: float | None = None,
        bid_size: float | None = None,
        ask_size: float | None = None,
    ) -> Estimate:
        """Take one tick: a trade, a quote, or both. One older than the latest counts as arriving with it.

        `side` is the aggressor's. A side of the quote that is left out keeps its last value.
        Raises TickError, and leaves the filter as it was, if a value is unusable.
        """
        time, numbers, venues = as_seconds(time), self._numbers, self._venues
        name = "" if venue is None else venue if type(venue) is str else as_venue(venue)
        if name not in venues:
            venues = with_venue(venues, name)
            numbers = self._numbers_for(venues)
        values, status, stray, volatility, trend, venue_count, reason = self._update(
            numbers,
            self._table,
            time,
            nan if price is None and (bid is not None or ask is not None) else as_value("price", price),
            nan if size is None else as_value("size", size, 0.0),
            0.0 if side is None else as_side(side),
            nan if bid is None else as_value("bid", bid),
            nan if ask is None else as_value("ask", ask),
            nan if bid_size is None else as_value("bid_size", bid_size, 0.0),
            nan if ask_size is None else as_value("ask_size", ask_size, 0.0),
            venues[name],
        )
        if status == OVERFLOW:
            raise TickError(_OVERFLOW)
        self._numbers, self._venues = numbers, venues
        if status == WARMING:
            *values, volatility = _known((*values, volatility))  # type: ignore[assignment]
        return Estimate(  # type: ignore[call-arg]
            time, *values, _STATUSES[status], stray, volatility, _TRENDS[trend], venue_count, _REASONS[reason]
        )

    def run(self, times: Ticks, prices: ArrayLike | None = None) -> "pd.DataFrame":
        """Take many ticks, and return a row for each: the numbers of `update`, with NaN for None.

        Give times and prices, or a pandas Series of prices indexed by time, or a DataFrame with `time` or a
        time index and any of `update`'s arguments as columns. The result keeps the index of either.
        Raises TickError, and leaves the filter as it was, if any tick is unusable.
        """
        import pandas as pd

        columns, index = as_columns(times, prices)
        fields = run_columns(self, columns)
        labels = {name: pd.array(LABELS[name], dtype="str").take(fields[name]) for name in LABELS}
        return pd.DataFrame(fields | labels, index=index, copy=False)

    def smooth(self, times: Ticks, prices: ArrayLike | None = None) -> "pd.DataFrame":
        """Take ticks as `run` does, and return the price and velocity at each, given the later ones too.

        It looks ahead, so its results must not feed a backtest.
        """
        import pandas as pd

        columns, index = as_columns(times, prices)
        return pd.DataFrame(smooth_columns(self, columns), index=index, copy=False)

    def predict(self, time: Time, *, level: float | None = None) -> Prediction:
        """Price and velocity at `time`, with no tick in between. Later estimates are not affected.

        The bands are at `level`, or else at the filter's own. A time up to ten seconds before the latest
        tick's counts as that time, since no two clocks agree.
        """
        level = self._settings.level if level is None else LEVELS.check("level", level)
        seconds, latest = as_seconds(time), self._numbers.item(_TIME)
        if isnan(latest):
            raise TickError("there is nothing to predict from before the first tick")
        if seconds < latest - _CLOCK_SKEW:
            raise TickError(f"time must not be before the latest tick's, {latest!r}, but is {seconds!r}")
        seconds = max(seconds, latest)
        values = self._kernel.predict(self._numbers, self._table, seconds, level, deviations_at(level))
        return Prediction(seconds, *_known(values))

    def to_bytes(self) -> bytes:
        """All that `from_bytes` needs to go on with the same bits.

        A later release opens them too. It keeps the bits of a filter with a model, but may have a better
        default model, which then goes on warm from the same price and velocity.
        """
        return checkpoint.encode(self._settings, tuple(self._venues), self._numbers)

    @classmethod
    def from_bytes(cls, data: bytes, *, level: float | None = None) -> Self:
        """Go on from `to_bytes`, with the bands at another `level` if one is given.

        Raises CheckpointError for damaged bytes, and NewerFormatError for a later release's.
        """
        version, settings, venues, numbers = checkpoint.decode(data)
        kernel, fresh = _kernel_for(settings), _initial_state(settings)
        if version == 1:
            numbers = kernel.from_format_1(numbers, fresh.copy())
            venues = [""] if len(numbers) > len(fresh) else []
        has_repeats = len(set(venues)) < len(venues)
        if has_repeats or len(numbers) != len(fresh) + len(venues) * len(kernel.new_venue):
            raise CheckpointError(checkpoint.MISFIT)
        if level is not None:
            settings = dataclasses.replace(settings, level=level)
            numbers[[_LEVEL, _Z]] = settings.level, deviations_at(settings.level)
        restored = cls.__new__(cls)
        restored._open(settings, venues, numbers)
        return restored

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def _numbers_for(self, venues: dict[str, float]) -> Floats:
        """A copy of the numbers, with a record for each of these venues that is new."""
        return np.concatenate([self._numbers, *[self._kernel.new_venue] * (len(venues) - len(self._venues))])

    def _run(self, columns: Mapping[str, Any], *, traced: bool) -> tuple[Floats, Floats, Floats]:
        """The times, the kernel's answers with a row for each field, and its trace."""
        ticks, venues = as_ticks(columns, self._venues)
        numbers, count = self._numbers_for(venues), ticks.shape[1]
        answers = np.empty((ANSWER_LENGTH, count))
        trace = np.empty((count if traced else 0, self._kernel.trace_length))
        self._kernel.run(numbers, self._table, ticks, answers, trace)
        if (overflows := np.flatnonzero(answers[_STATUS] == OVERFLOW)).size:
            raise TickError(f"at position {overflows[0]}, {_OVERFLOW}")
        self._numbers, self._venues = numbers, venues
        return ticks[0].copy(), answers, trace


def run_columns(tracker: Filter, columns: Mapping[str, Any]) -> Columns:
    """`run` on plain arrays, with `time` in seconds. Text comes as places in LABELS."""
    times, answers, _ = tracker._run(columns, traced=False)
    fields = dict(zip(Estimate.__struct_fields__, (times, *answers), strict=True))
    return fields | {name: fields[name].astype(np.intp) for name in (*LABELS, "venue_count")}


def smooth_columns(tracker: Filter, columns: Mapping[str, Any]) -> Columns:
    """`smooth` on plain arrays, with `time` in seconds."""
    times, answers, trace = tracker._run(columns, traced=True)
    smoothed = np.empty((5, len(times)))
    tracker._kernel.smooth(trace, smoothed)
    fields, z = {"time": times, "observed": answers[0].copy()}, tracker._numbers[_Z]
    for name, mean, variance in (("price", *smoothed[0:2]), ("velocity", *smoothed[2:4])):
        sd = np.sqrt(variance)
        fields |= {name: mean, f"{name}_sd": sd, f"{name}_lo": mean - z * sd, f"{name}_hi": mean + z * sd}
    return fields | {"stray": smoothed[4]}


def gaussian_filter(*, level: float, half_life: float | None) -> Filter:
    """A Kalman filter with the same self-calibration, and no heavy tails or strays, as a yardstick."""
    tracker = Filter(samples=1, level=level, half_life=half_life)
    tracker._numbers.view(STATE)["feed"]["gaussian"] = 1
    return tracker


def forget_venue(tracker: Filter, name: str) -> None:
    """The venue stops counting at once, and gives up its place. An unknown name changes nothing."""
    if name not in tracker._venues:
        return
    names, size = list(tracker._venues), len(tracker._kernel.new_venue)
    start = len(tracker._numbers) - size * (len(names) - names.index(name))
    numbers = np.delete(tracker._numbers, np.s_[start : start + size])
    names.remove(name)
    if not tracker.settings.model:
        numbers[: STATE.itemsize // 8].view(STATE)["feed"]["venues"] = len(names)
    tracker._open(tracker.settings, names, numbers)


def warm_up() -> None:
    """Compile the filters now, or load them from the cache, so that no tick waits for that."""
    for model in None, Langevin(-1.0, Brownian(), 1.0):
        tracker = Filter(model)
        tracker.update(0.0, 1.0)
        smooth_columns(tracker, {"time": np.ones(1), "price": np.ones(1)})
        tracker.predict(2.0)


def _known(values: tuple[float, ...]) -> list[Any]:
    return [None if isnan(value) else value for value in values]


def _kernel_for(settings: Settings) -> Kernel:
    return langevin_kernel.KERNEL if settings.model else adaptive_kernel.KERNEL


@functools.lru_cache(maxsize=64)
def _initial_state(settings: Settings) -> Floats:
    return _kernel_for(settings).initial_state(settings)
