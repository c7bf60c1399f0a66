"""The filter that the library, the commands and the daemon all run."""

import functools
import hashlib
import math
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from streamfilter.adaptive import kernel, shape
from streamfilter.compiled.records import blank
from streamfilter.errors import CheckpointError, TickError
from streamfilter.inference import checkpoint, langevin_kernel
from streamfilter.inference.estimate import Estimate, Prediction, Venue
from streamfilter.inference.jump_table import jump_table
from streamfilter.inference.kernel_state import OK, OVERFLOW, ROW_LENGTH, TRACK, Row
from streamfilter.inference.settings import Proposal, Settings
from streamfilter.inference.tick_table import as_columns, as_ticks
from streamfilter.inference.ticks import (
    KernelTick,
    Side,
    Time,
    as_seconds,
    as_side,
    as_value,
    as_venue,
    checked,
    with_venue,
)
from streamfilter.levy.parameters import Floats
from streamfilter.models.langevin import Langevin
from streamfilter.models.state import State

if TYPE_CHECKING:
    import pandas as pd

_COUNT, _TIME, _EFFICIENCY = ((TRACK.names or ()).index(name) for name in ("count", "time", "efficiency"))
LABELS = {"status": ("ok", "warming"), "trend": ("flat", "up", "down")}
_OVERFLOW = "the tick is too far from what the model allows to be filtered in float64"


class Filter:
    """Turns one symbol's ticks into estimates of its price and velocity.

    With no `model` it calibrates itself, and `half_life` (60 s) is the velocity's time scale. With a
    `Langevin` model it is the paper's filter, from `start` or else from the first tick. Each update
    weighs `samples` proposals, `"guided"` or from the `"prior"`. Bands are central, at `level`.
    The same ticks, settings and `seed` give the same bits.
    """

    __slots__ = ("_books", "_kernel", "_numbers", "_settings", "_table", "_update", "_venues")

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
        self._open(settings, _initial_state(settings).copy())

    def _open(self, settings: Settings, numbers: Floats) -> None:
        model = settings.model
        self._settings, self._numbers = settings, numbers
        self._kernel: ModuleType = langevin_kernel if model else kernel
        self._table = jump_table(model.driver.subordinator if model else shape.SUBORDINATOR)
        self._update = self._kernel.update
        self._venues: dict[str, int] = {}
        self._books: dict[float, tuple[float, float]] = {}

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
        return None if math.isnan(time) else time

    @property
    def efficiency(self) -> float:
        """The last update's effective share of the samples (guided) or acceptance rate (prior)."""
        return self._numbers.item(_EFFICIENCY)

    @property
    def venues(self) -> dict[str, Venue]:
        """What it has learned of each venue, in order of first tick. Ticks with no venue are under ""."""
        return {name: Venue(0.0, 1 / len(self._venues), self.time or 0.0, False) for name in self._venues}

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

        Raises TickError, and leaves the filter as it was, if a value is unusable.
        """
        if bid is None and ask is None:
            price = checked("price", price)
        venues = with_venue(self._venues, name := as_venue(venue))
        tick = KernelTick(
            as_seconds(time),
            as_value("price", price),
            as_value("size", size, 0.0),
            as_side(side),
            as_value("bid", bid),
            as_value("ask", ask),
            as_value("bid_size", bid_size, 0.0),
            as_value("ask_size", ask_size, 0.0),
            venues[name],
        )
        time, price = tick.time, self._observed(tick)
        row = self._update(self._numbers, self._table, time, price)
        if row[-1] == OVERFLOW:
            raise TickError(_OVERFLOW)
        self._venues = venues
        return Estimate(
            time, price, *_known(row[:-1]), "ok" if row[-1] == OK else "warming", 0.0, _known(row)[1]
        )  # type: ignore[call-arg]

    def _observed(self, tick: KernelTick) -> float:
        bid, ask = self._books.get(tick.venue, (math.nan, math.nan))
        bid, ask = bid if math.isnan(tick.bid) else tick.bid, ask if math.isnan(tick.ask) else tick.ask
        self._books[tick.venue] = bid, ask
        return next(value for value in (tick.price, (bid + ask) / 2, bid, ask) if not math.isnan(value))

    def run(
        self, times: "ArrayLike | pd.Series[Any] | pd.DataFrame", prices: ArrayLike | None = None
    ) -> "pd.DataFrame":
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

    def predict(self, time: Time) -> Prediction:
        """Price and velocity at `time`, with no tick in between. Later estimates are not affected."""
        seconds, latest = as_seconds(time), self.time
        if latest is None:
            raise TickError("there is nothing to predict from before the first tick")
        if seconds < latest:
            raise TickError(f"time must not be before the latest tick's, {latest!r}, but is {seconds!r}")
        return Prediction(seconds, *_known(self._kernel.predict(self._numbers, self._table, seconds)))

    def to_bytes(self) -> bytes:
        """All that `from_bytes` needs to go on with the same bits, in this release or a later one."""
        return checkpoint.encode(self._settings, self._numbers)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises CheckpointError for damaged bytes, and NewerFormatError for a later release's."""
        settings, numbers = checkpoint.decode(data)
        if numbers.shape != _initial_state(settings).shape:
            raise CheckpointError("the saved filter's state does not fit its settings")
        restored = cls.__new__(cls)
        restored._open(settings, numbers)
        return restored

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)


def run_columns(tracker: Filter, columns: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    """`run` on plain arrays, with `time` in seconds. `status` and `trend` come as places in LABELS."""
    ticks, venues = as_ticks(columns, tracker._venues)
    seconds, observed = ticks[0], ticks[1]
    if not np.isnan(ticks[4:6]).all():
        observed = np.array([tracker._observed(KernelTick(*tick)) for tick in ticks.T.tolist()])
    numbers, rows = tracker._numbers.copy(), np.empty((ROW_LENGTH, len(seconds)))
    tracker._kernel.run(numbers, tracker._table, seconds, observed, rows)
    if (rows[-1] == OVERFLOW).any():
        raise TickError(f"at position {np.argmax(rows[-1] == OVERFLOW)}, {_OVERFLOW}")
    tracker._numbers, tracker._venues = numbers, venues
    new = np.zeros(len(seconds)), rows[1].copy(), np.zeros(len(seconds), np.intp)
    values = seconds, observed, *rows[:-1], rows[-1].astype(np.intp), *new
    return dict(zip(Estimate.__struct_fields__, values, strict=True))


def gaussian_filter(*, level: float, half_life: float | None) -> Filter:
    """A Kalman filter with the same self-calibration and no heavy tails, as a yardstick."""
    tracker = Filter(samples=1, level=level, half_life=half_life)
    tracker._numbers.view(kernel.STATE)["shape"]["gaussian"] = 1
    return tracker


def _known(row: Row) -> list[Any]:
    return [None if math.isnan(value) else value for value in row]


@functools.lru_cache(maxsize=64)
def _initial_state(settings: Settings) -> Floats:
    model, start = settings.model, settings.start
    kind = langevin_kernel.STATE if model else kernel.STATE
    numbers = blank(kind)
    state = numbers.view(kind)[0]
    key = int.from_bytes(hashlib.sha256(str(settings.seed).encode()).digest()[:8], "little") >> 11
    z = round(float(ndtri((1 + settings.level) / 2)), 12)
    time, belief = math.nan, [0.0] * 5
    if start:
        time, belief = start.time, [*start.mean, *start.cov[0], start.cov[1][1]]
    state["track"] = (
        settings.samples,
        settings.proposal == "guided",
        key,
        settings.level,
        z,
        0,
        time,
        1,
        *belief,
    )
    if model:
        driver = model.driver
        state["model"] = (
            model.theta,
            driver.mu_w,
            driver.sigma_w**2,
            model.sigma_eps**2,
            bool(driver.subordinator),
        )
    else:
        state["trend"]["half_life"] = settings.half_life
    return numbers
