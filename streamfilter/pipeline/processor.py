"""From a tick to an estimate, counted and timed. It does no I/O, and holds no symbol's state."""

import logging
from collections.abc import Callable
from time import perf_counter

from connectors.drops import Drop, Reason
from connectors.tick import Tick
from streamfilter.config.schema import FilterConfig, Limits
from streamfilter.errors import TickError, TooManyVenuesError
from streamfilter.inference.estimate import Estimate
from streamfilter.inference.ticks import MOST_VENUES
from streamfilter.monitoring.metrics import STRAY_ABOVE, Metrics, SourceCounts
from streamfilter.pipeline.admission import VenueHistory, too_late
from streamfilter.pipeline.filters import FilterFactory
from streamfilter.pipeline.saved_state import decode_state
from streamfilter.pipeline.symbol_state import MARK, RESET, REWIND, SymbolState
from streamfilter.pipeline.timeline import SMALLEST_LEAP, Leap

log = logging.getLogger(__name__)

# Venues are far apart if their prices differ by this share. One bad print makes two changes of venue in a
# row look so, and it takes one more to be sure.
_FAR_APART, _FAR_APART_IN_A_ROW = 0.02, 3


class Processor:
    """`record`, if set, gets each filtered tick, the time and venue that its filter got, and its event."""

    def __init__(self, settings: FilterConfig, limits: Limits, metrics: Metrics) -> None:
        """Reads the model files, and raises a StreamfilterError if they or the settings are unusable."""
        self.filters = FilterFactory(settings)
        self.record: Callable[[Tick, float, str, str | None], None] | None = None
        self.show: Callable[[SymbolState, str, SourceCounts], None] | None = None
        self._limits = limits
        self._future = limits.future
        self._clock_moved = 0.0
        self._metrics = metrics

    def warm_up(self) -> None:
        """Compile or load every kernel that will be needed, so that no live tick waits for one."""
        self.filters.warm_up()

    def new_state(self, symbol: str) -> SymbolState:
        return SymbolState(symbol, self.filters.new(symbol))

    def restore_state(self, symbol: str, data: bytes) -> SymbolState:
        """Raises CheckpointError if the bytes are damaged, too new, or from other settings."""
        saved = decode_state(symbol, data)
        return SymbolState(symbol, self.filters.restore(symbol, saved.filter), saved)

    def follow_clock_step(self, seconds: float) -> None:
        """After a step back, stamps that were on time look that much ahead, and must not be dropped."""
        self._clock_moved += seconds
        self._future = self._limits.future + max(-self._clock_moved, 0.0)

    def take(self, state: SymbolState, tick: Tick, arrival: float, source: SourceCounts) -> Estimate | None:
        """Filter the tick, or drop it and return None. The caller has counted it as received."""
        admission = state.admission
        venue = admission.venues.get(tick.venue or source.name) or self._new_venue(state, tick, source)
        if venue is None:
            return None
        if tick.follows is not None and (missed := venue.ids.missed_before(tick)):
            source.missed += missed
            log.warning("%s: a gap of %d in the trade ids of %s", source.name, missed, tick.symbol)
        drop = admission.judge(tick, venue, arrival, self._limits.late, self._future)
        if drop is not None:
            source.drop(drop)
            return None
        time, timeline = tick.time, admission.timeline
        if time - timeline.time > SMALLEST_LEAP or timeline.leap is not None or tick.undated:
            time = self._place(state, tick, venue, arrival)
        return self._filter(state, tick, time, venue, arrival, source)

    def take_from_file(
        self, state: SymbolState, tick: Tick, arrival: float, source: SourceCounts
    ) -> Estimate | None:
        """As `take`, for a tick that the file reader has judged. Only a saved state can make it late."""
        if state.resumed_at - tick.time > self._limits.late:
            source.drop(too_late(tick, state.resumed_at))
            return None
        timeline = state.admission.timeline
        if tick.event == RESET:
            state.reset(self.filters.new(state.symbol))
        elif tick.event == MARK:
            timeline.mark(tick.time, state.filter)
            state.event = state.event or MARK
        elif tick.event == REWIND and (leap := timeline.leap) is not None:
            self._rewind(state, leap)
            timeline.leap = leap  # A record may go back to one mark several times.
        venue = state.admission.venues.get(tick.venue or source.name) or self._new_venue(state, tick, source)
        return None if venue is None else self._filter(state, tick, tick.time, venue, arrival, source)

    def _new_venue(self, state: SymbolState, tick: Tick, source: SourceCounts) -> VenueHistory | None:
        name, sources = tick.venue or source.name, [each.name for each in self._metrics.sources]
        venue = state.admission.new_venue(name, not tick.venue, sources)
        if venue is None:
            detail = f"{tick.symbol} has {MOST_VENUES} venues already, so there is no room for {name}"
            source.drop(Drop(Reason.TOO_MANY_VENUES, detail))
        return venue

    def _place(self, state: SymbolState, tick: Tick, venue: VenueHistory, arrival: float) -> float:
        """The time at which to filter a tick whose stamp is missing, leaps ahead, or follows a leap."""
        timeline = state.admission.timeline
        if (leap := timeline.refuted_leap(tick, arrival, venue.latest)) is not None:
            self._rewind(state, leap)
            self._metrics.stamps_corrected += 1
            log.warning("%s: the stamp %.3f proved to be wrong, and is undone", state.symbol, leap.time)
        time = timeline.place(tick, arrival)
        if time != tick.time and not tick.undated:
            self._metrics.stamps_corrected += 1
        if timeline.doubt(tick, time, arrival, venue.latest, state.filter) and state.filter.count:
            state.event = state.event or MARK
        return time

    def _rewind(self, state: SymbolState, leap: Leap) -> None:
        state.filter = self.filters.restore(state.symbol, leap.filter)
        state.event = RESET if leap.filter is None else REWIND
        state.admission.timeline.rewind(leap)
        state.admission.forget_after(leap.time_before)

    def _filter(
        self,
        state: SymbolState,
        tick: Tick,
        time: float,
        venue: VenueHistory,
        arrival: float,
        source: SourceCounts,
    ) -> Estimate | None:
        tracker = state.filter
        began = perf_counter()
        try:
            estimate = tracker.update(
                time,
                tick.price,
                size=tick.size,
                side=tick.side,
                venue=venue.name,
                bid=tick.bid,
                ask=tick.ask,
                bid_size=tick.bid_size,
                ask_size=tick.ask_size,
            )
        except TickError as error:
            reason = Reason.TOO_MANY_VENUES if isinstance(error, TooManyVenuesError) else Reason.BAD_PRICE
            source.drop(Drop(reason, f"{tick.symbol}: {error}"))
            return None
        metrics, observed = self._metrics, estimate.observed
        metrics.update.observe(perf_counter() - began)
        if venue is not state.venue:
            _change_venue(state, tick.venue or source.name, venue, observed)
        state.admission.accept(venue, tick, time, observed, arrival)
        if self.record is not None:
            self.record(tick, time, venue.name, state.event)
        state.seq += 1
        state.estimate, state.arrival, state.event = estimate, arrival, None
        if self.show is not None:
            self.show(state, tick.venue or source.name, source)
        metrics.filtered += 1
        metrics.efficiency += tracker.efficiency
        metrics.feed_lag.observe(arrival - tick.time)
        if estimate.stray > STRAY_ABOVE:
            metrics.strays += 1
            state.strays += 1
        low, high = estimate.expected_lo, estimate.expected_hi
        if low is not None and high is not None and estimate.status == "ok":
            metrics.forecasts += 1
            if not low <= observed <= high:
                metrics.forecast_misses += 1
        return estimate


def _change_venue(state: SymbolState, name: str, venue: VenueHistory, price: float) -> None:
    """Note that another venue gave this tick, and warn once if the two seem to price different things."""
    admission, previous = state.admission, state.venue
    is_new = name not in admission.venues
    admission.venues[name] = state.venue = venue
    if previous is None or state.far_apart == _FAR_APART_IN_A_ROW:
        return
    if not abs(price - admission.price) > _FAR_APART * abs(price):
        state.far_apart = 0
        return
    state.far_apart = _FAR_APART_IN_A_ROW if is_new else state.far_apart + 1
    if state.far_apart == _FAR_APART_IN_A_ROW:
        log.warning(
            "%s: the prices of its venues lie far apart, %g on %s and %g on %s. If they are different "
            "instruments, give them different symbols with `prefix` or `rename`",
            state.symbol,
            admission.price,
            previous.name or "its first venue",
            price,
            name,
        )
