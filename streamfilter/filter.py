"""The filter that the library, the commands and the daemon all run."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Mapping
from math import isnan, nan
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamfilter.adaptive import kernel as adaptive_kernel
from streamfilter.adaptive.state import initial_state
from streamfilter.errors import CheckpointError, TickError
from streamfilter.inference import checkpoint, langevin_kernel, roster
from streamfilter.inference.core import CORE, OVERFLOW, ROWS, WARMING, Kernel, deviations_at
from streamfilter.inference.estimate import Estimate, Prediction, Venue
from streamfilter.inference.jump_table import jump_table
from streamfilter.inference.roster import NO_BATCH, Roster
from streamfilter.inference.settings import LEVELS, Proposal, Settings
from streamfilter.inference.tick_table import as_columns, as_prices, as_ticks
from streamfilter.inference.ticks import (
    SIGNS,
    KernelTick,
    Time,
    as_seconds,
    as_side,
    as_value,
    as_venue,
)
from streamfilter.levy.drivers import Brownian
from streamfilter.levy.parameters import Floats
from streamfilter.models.langevin import Langevin
from streamfilter.models.state import State
from streamfilter.placeholders import clear_placeholders, leading_prices, remember_all
from streamfilter.ticks.placeholders import SUSPECT_SIDES, SUSPECT_TRADES, Prices, Zeros
from streamfilter.ticks.times import SECONDS_BELOW
from streamfilter.ticks.values import LARGEST_VALUE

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
_COUNT, _TIME, _LEVEL, _Z, _EFFICIENCY, _PRICE = map(
    (CORE.names or ()).index, ("count", "time", "level", "z", "efficiency", "price")
)
_STATUS = ROWS.index("status")
_OF_NO_TICK = dict.fromkeys(("expected", "expected_lo", "expected_hi", "log_likelihood", "jump"), nan) | {
    "stray": 1.0
}
_OVERFLOW = "the tick is too far from what the model allows to be filtered in float64"


class Filter:
    """Turns one symbol's ticks into estimates of its price and velocity.

    With no `model` it learns the default model, and `half_life` (60 s) is the velocity's time scale. With a
    `Langevin` model it is the paper's filter, from `start` or else from the first tick. Each update
    weighs `samples` proposals, `"guided"` or from the `"prior"`. Bands are central, at `level`.
    The same ticks, settings and `seed` give the same bits.
    """

    __slots__ = ("_kernel", "_numbers", "_settings", "_table", "_update", "_venues", "_zeros")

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
        self._open(settings, Roster(_initial_state(settings).copy(), {}), Zeros())

    def _open(self, settings: Settings, start: Roster, zeros: Zeros) -> None:
        self._settings, self._kernel, self._zeros = settings, _kernel_for(settings), zeros
        self._numbers, self._venues = start
        self._table = jump_table(settings.model.driver.subordinator if settings.model else None)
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
        side: str | int | None = None,
        venue: str | None = None,
        bid: float | None = None,
        ask: float | None = None,
        bid_size: float | None = None,
        ask_size: float | None = None,
    ) -> Estimate:
        """Take one tick: a trade, a quote, or both. One older than the latest counts as arriving with it.

        `side` is the aggressor's. None and NaN mean absent. A side of the quote that is absent keeps its last
        value, unless its size is 0: it is then empty. A tick that holds only placeholders changes nothing.
        Raises TickError, and leaves the filter as it was, if a value is unusable.
        """
        # A call would cost more than the test that spares it, so each value is first tried as the usual case.
        if type(time) is not float or not 0.0 < time < SECONDS_BELOW:
            time = as_seconds(time)
        if price is None:
            price, size, sign, is_usual = nan, nan, 0.0, bid is not None or ask is not None
        else:
            if type(price) is not float or not 0.0 < price <= LARGEST_VALUE:
                price = as_value("price", price)
            if size is None:
                size = nan
            elif type(size) is not float or not 0.0 < size <= LARGEST_VALUE:
                size = abs(as_value("size", size))
            sign = 0.0 if side is None else (type(side) is str and SIGNS.get(side)) or as_side(side)
            is_usual = price is not nan and price not in SUSPECT_TRADES
        if bid is None and ask is None and bid_size is None and ask_size is None:
            bid = ask = bid_size = ask_size = nan
        else:
            if type(bid) is not float or not 0.0 < bid <= LARGEST_VALUE:
                bid = nan if bid is None else as_value("bid", bid)
            if type(ask) is not float or not 0.0 < ask <= LARGEST_VALUE:
                ask = nan if ask is None else as_value("ask", ask)
            if type(bid_size) is not float or not 0.0 < bid_size <= LARGEST_VALUE:
                bid_size = nan if bid_size is None else abs(as_value("bid_size", bid_size))
            if type(ask_size) is not float or not 0.0 < ask_size <= LARGEST_VALUE:
                ask_size = nan if ask_size is None else abs(as_value("ask_size", ask_size))
            if bid is nan or ask is nan:
                is_usual = is_usual and bid is not ask and (bid_size if bid is nan else ask_size) is nan
            is_usual = is_usual and bid not in SUSPECT_SIDES and ask not in SUSPECT_SIDES
        zeros = self._zeros
        if not is_usual:
            given = Prices(*_known((price, size, bid, ask, bid_size, ask_size)))
            if (real := self._clear(zeros, given)) is None:
                return self._set_aside(time, given)
            price, size, bid, ask, bid_size, ask_size = [nan if value is None else value for value in real]
            sign = 0.0 if price is nan else sign

        numbers, venues = self._numbers, self._venues
        name = "" if venue is None else venue if type(venue) is str else as_venue(venue)
        if name not in venues:
            numbers, venues = roster.joined_by(self._kernel, Roster(numbers, venues), name, time)
        values, status, stray, volatility, trend, venue_count, reason = self._update(
            numbers,
            self._table,
            NO_BATCH,
            time,
            price,
            size,
            sign,
            bid,
            ask,
            bid_size,
            ask_size,
            venues[name],
        )
        if status == OVERFLOW:
            raise TickError(_OVERFLOW)
        self._numbers, self._venues = numbers, venues
        leading = price if price is not nan else bid if bid is not nan else ask
        if leading < 0.0:
            zeros.remember(leading)
        elif leading != zeros.price:
            zeros.price, zeros.step = leading, leading - zeros.price
        if status == WARMING:
            *values, volatility = _known((*values, volatility))  # type: ignore[assignment]
        # Named one by one, since a call with `*values` takes a tenth of a microsecond more.
        seen, p, p_sd, p_lo, p_hi, v, v_sd, v_lo, v_hi, e, e_lo, e_hi, log_likelihood, jump = values
        return Estimate(
            time, seen, p, p_sd, p_lo, p_hi, v, v_sd, v_lo, v_hi, e, e_lo, e_hi, log_likelihood, jump,
            _STATUSES[status], stray, volatility, _TRENDS[trend], venue_count, _REASONS[reason],
        )  # fmt: skip

    def run(self, times: Ticks, prices: ArrayLike | None = None) -> "pd.DataFrame":
        """Take many ticks, and return a row for each: the numbers of `update`, with NaN for None.

        Give times and prices, or a pandas Series of prices indexed by time, or a DataFrame with `time` or a
        time index and any of `update`'s arguments as columns, under any of their usual names. The result
        keeps the index of either.
        Raises TickError, and leaves the filter as it was, if any tick is unusable.
        """
        import pandas as pd

        columns, index = as_columns(times, prices)
        fields = self._run_cleared(run_columns, columns)
        labels = {name: pd.Series(LABELS[name]).array.take(fields[name]) for name in LABELS}
        return pd.DataFrame(fields | labels, index=index, copy=False)

    def smooth(self, times: Ticks, prices: ArrayLike | None = None) -> "pd.DataFrame":
        """Take ticks as `run` does, and return the price and velocity at each, given the later ones too.

        It looks ahead, so its results must not feed a backtest.
        """
        import pandas as pd

        columns, index = as_columns(times, prices)
        return pd.DataFrame(self._run_cleared(smooth_columns, columns), index=index, copy=False)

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
        return checkpoint.encode(self._settings, tuple(self._venues), self._zeros, self._numbers)

    @classmethod
    def from_bytes(cls, data: bytes, *, level: float | None = None) -> Self:
        """Go on from `to_bytes`, with the bands at another `level` if one is given.

        Raises CheckpointError for damaged bytes, and NewerFormatError for a later release's.
        """
        version, settings, venues, zeros, numbers = checkpoint.decode(data)
        kernel, fresh = _kernel_for(settings), _initial_state(settings)
        if version < checkpoint.VERSION:
            numbers = kernel.migrate(version, numbers, fresh.copy())
        if version == 1:
            venues = [""] if len(numbers) > len(fresh) else []
        has_repeats = len(set(venues)) < len(venues)
        if has_repeats or len(numbers) != len(fresh) + len(venues) * len(kernel.new_venue):
            raise CheckpointError(checkpoint.MISFIT)
        if level is not None and level != settings.level:
            settings = dataclasses.replace(settings, level=level)
            numbers[[_LEVEL, _Z]] = settings.level, deviations_at(settings.level)
            kernel.set_level(numbers, settings.level)
        restored = cls.__new__(cls)
        restored._open(settings, roster.named(numbers, venues), zeros or Zeros())
        if restored.count and not zeros:
            restored._zeros.remember(numbers.item(_PRICE))
        return restored

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    def _clear(self, zeros: Zeros, given: Prices) -> Prices | None:
        """The contract's rule, but a lone 0 is a price to a given model, and as the very first tick."""
        real = zeros.clear(given)
        if real is None and given.price == 0 and (self._settings.model or isnan(zeros.price)):
            return Prices(given.price, given.size)
        return real

    def _unchanged(self) -> dict[str, Any]:
        """The fields of the answer to a tick that is set aside, but for `time` and `observed`."""
        values, rest = [nan] * (_STATUS - 1), [WARMING, 1.0, nan, 0, 0, 0]
        if self._venues:
            blank = self.time, nan, nan, 0.0, nan, nan, nan, nan, 0.0
            (_, *values), *rest = self._update(self._numbers.copy(), self._table, NO_BATCH, *blank)
        return dict(zip(Estimate.__struct_fields__[2:], (*values, *rest), strict=True)) | _OF_NO_TICK

    def _set_aside(self, time: float, given: Prices) -> Estimate:
        if given.price is None and given.bid is None and given.ask is None:
            raise TickError("price must be a finite number, unless the tick has a bid or an ask")
        if not self._venues:
            raise TickError(f"the first tick holds no price, only the placeholder {given.leading!r}")
        fields = {
            name: LABELS[name][value] if name in LABELS else None if isnan(value) else value
            for name, value in self._unchanged().items()
        }
        return Estimate(time, given.leading, **fields)  # type: ignore[arg-type]

    def _run_cleared(self, run: Callable[["Filter", Columns], Columns], columns: Columns) -> Columns:
        """A tick that holds only placeholders is set aside, and repeats the estimate before it."""
        given = as_prices(columns)
        real, _ = clear_placeholders(given, copy.copy(self._zeros), self._clear)
        is_taken = ~np.isnan(leading_prices(real))
        if is_taken.all():
            return run(self, columns | real)
        before = self._unchanged() | {"time": nan, "observed": nan}
        fields = run(self, {name: values[is_taken] for name, values in (columns | real).items()})
        own = _OF_NO_TICK | {"time": columns["time"], "observed": leading_prices(given)}
        for name, values in fields.items():
            repeated = np.append(before[name], values)[np.cumsum(is_taken)]
            fields[name] = np.where(is_taken, repeated, own.get(name, repeated))
        return fields

    def _run(self, columns: Mapping[str, Any], *, traced: bool) -> tuple[Floats, Floats]:
        """The times, and the kernel's batch."""
        ticks, names = as_ticks(columns)
        before = Roster(self._numbers, self._venues)
        after, batch = roster.run(self._kernel, self._table, before, ticks, names, traced)
        if (overflows := np.flatnonzero(batch[_STATUS] == OVERFLOW)).size:
            raise TickError(f"at position {overflows[0]}, {_OVERFLOW}")
        self._numbers, self._venues = after
        remember_all(self._zeros, dict(zip(KernelTick._fields, ticks, strict=True)))
        return ticks[0].copy(), batch


def run_columns(tracker: Filter, columns: Mapping[str, Any]) -> Columns:
    """`run` on plain arrays, with `time` in seconds. Text comes as places in LABELS.

    Every number is taken as it is, so clear the placeholders first.
    """
    times, answers = tracker._run(columns, traced=False)
    fields = dict(zip(Estimate.__struct_fields__, (times, *answers), strict=True))
    return fields | {name: fields[name].astype(np.intp) for name in (*LABELS, "venue_count")}


def smooth_columns(tracker: Filter, columns: Mapping[str, Any]) -> Columns:
    """`smooth` on plain arrays, with `time` in seconds."""
    times, answers = tracker._run(columns, traced=True)
    smoothed = np.empty((5, len(times)))
    tracker._kernel.smooth(answers, smoothed)
    fields, z = {"time": times, "observed": answers[0].copy()}, tracker._numbers[_Z]
    for name, mean, variance in (("price", *smoothed[0:2]), ("velocity", *smoothed[2:4])):
        sd = np.sqrt(variance)
        fields |= {name: mean, f"{name}_sd": sd, f"{name}_lo": mean - z * sd, f"{name}_hi": mean + z * sd}
    return fields | {"stray": smoothed[4]}


def gaussian_filter(*, level: float, half_life: float | None) -> Filter:
    """A Kalman filter with the default model's learning, and no heavy tails or strays, as a yardstick."""
    tracker = Filter(samples=1, level=level, half_life=half_life)
    tracker._numbers = initial_state(tracker.settings, gaussian=True)
    return tracker


def zeros_of(tracker: Filter) -> Zeros:
    """Its memory for telling a true zero from a placeholder. Nothing else keeps one for its series."""
    return tracker._zeros


def forget_venue(tracker: Filter, name: str) -> None:
    """The venue stops counting at once, and gives up its place. An unknown name changes nothing."""
    if name in tracker._venues:
        before = Roster(tracker._numbers, tracker._venues)
        tracker._numbers, tracker._venues = roster.without(tracker._kernel, before, name)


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
