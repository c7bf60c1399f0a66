"""From a tick to an estimate, counted and timed. It does no I/O, and holds no symbol's state."""

import logging
from collections.abc import Callable, Iterable
from time import perf_counter

from msgspec import DecodeError

from connectors.drops import Drop, Reason
from connectors.tick import Tick
from streamfilter.config.schema import Limits
from streamfilter.errors import TickError, TooManyVenuesError
from streamfilter.filter import zeros_of
from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.metrics import STRAY_ABOVE, Metrics, SourceCounts
from streamfilter.pipeline.filters import FilterFactory
from streamfilter.pipeline.saved_state import VenueHistory, decode_state
from streamfilter.pipeline.symbol_state import FORGET, MARK, RESET, REWIND, SymbolState
from streamfilter.pipeline.timeline import SMALLEST_LEAP
from streamfilter.ticks.placeholders import SUSPECT_SIDES, SUSPECT_TRADES, Prices

log = logging.getLogger(__name__)


class Processor:
    """`record`, if set, gets each filtered tick, the time and venue that its filter got, and its event.

    `show`, if set, gets the state after each estimate, with the tick's venue and source.
    """

    def __init__(self, filters: FilterFactory, limits: Limits, metrics: Metrics) -> None:
        self.record: Callable[[Tick, float, str, str | None], None] | None = None
        self.show: Callable[[SymbolState, str, SourceCounts], None] | None = None
        self._limits = limits
        self._late, self._future = limits.late, limits.future
        self._clock_moved = 0.0
        self._metrics = metrics
        self.configure(filters, ())

    def configure(self, filters: FilterFactory, sources: Iterable[str]) -> None:
        """Go on with these filters, and the sources of these names. A symbol catches up at its next tick.

        Until there are sources, ticks come from history files.
        """
        self.filters, self._sources = filters, set(sources)

    def new_state(self, symbol: str) -> SymbolState:
        return SymbolState(symbol=symbol, filter=self.filters.new(symbol))

    def restore_state(self, symbol: str, data: bytes) -> SymbolState:
        """Raises CheckpointError if the bytes are damaged, too new, or from other settings."""
        saved = decode_state(symbol, data)
        # The symbol has paused anyway, so this is the moment to catch up with a clock that was set forward.
        saved.timeline.correction = max(saved.timeline.correction, 0.0)
        return SymbolState.restored(symbol, self.filters.restore(symbol, saved.filter), saved)

    def follow_clock_step(self, seconds: float) -> None:
        """After a step back, stamps that were on time look that much ahead, and must not be dropped."""
        self._clock_moved += seconds
        self._future = self._limits.future + max(-self._clock_moved, 0.0)

    def take(self, state: SymbolState, tick: Tick, arrival: float, source: SourceCounts) -> Estimate | None:
        """Filter the tick, or drop it and return None. The caller has counted it as received.

        This runs for every tick, so each rule opens with a comparison that an ordinary tick fails.
        """
        if state.sources is not self._sources:
            self._catch_up(state)
        venue = state.histories.get(tick.venue or source.name)
        if venue is None:
            venue = state.new_history(tick.venue, source.name, self._sources)
        time, timeline, ids, trade = tick.time, state.timeline, venue.ids, tick.id
        if (
            (follows := tick.follows) is not None
            and follows > ids.highest
            and (missed := ids.skip_to(follows))
        ):
            source.missed += missed
            log.warning("%s: a gap of %d in the trade ids of %s", source.name, missed, tick.symbol)
        # Stamps that carry on from earlier ones are sound, whatever the machine's clock says.
        if time - arrival > self._future and time - timeline.expected(arrival) > self._future:
            ids.pass_over(tick)
            why = f"stamped {time - arrival:.0f} s ahead of its arrival, over limits.future"
            return _drop(tick, source, Reason.FUTURE, why)
        if trade is not None and ids.is_repeat(tick, trade, venue.latest):
            return _drop(tick, source, Reason.DUPLICATE, f"trade {trade} was seen before")
        if venue.latest - time > self._late and self._is_late(state, tick, venue, arrival):
            why = f"stamped {venue.latest - time:.3f} s before the latest tick, over limits.late"
            return _drop(tick, source, Reason.LATE, why)
        if time - timeline.time > SMALLEST_LEAP or timeline.leap is not None or tick.undated:
            time = self._place(state, tick, venue, arrival)
        return self._filter(state, tick, time, venue, arrival, source)

    def take_from_file(
        self, state: SymbolState, tick: Tick, arrival: float, source: SourceCounts
    ) -> Estimate | None:
        """As `take`, for a tick that the file reader has judged. Only a saved state can make it late."""
        if state.had_before_resuming(tick.time):
            return _drop(tick, source, Reason.LATE, "its saved state is past this tick of the file")
        if state.sources is not self._sources:
            self._catch_up(state)
        if tick.event == RESET:
            state.reset(self.filters.new(state.symbol))
        elif tick.event == REWIND:
            if (leap := state.timeline.leap) is not None:
                state.rewind(leap, self.filters.restore(state.symbol, leap.filter))
                state.timeline.leap = leap  # A record may go back to one mark several times.
        elif tick.event is not None and tick.event.startswith((MARK, FORGET)):
            try:
                state.follow_mark(tick.event, tick.time)
            except DecodeError:
                return _drop(tick, source, Reason.NOT_A_TICK, "its event is damaged: it should list venues")
        venue = state.histories.get(tick.venue or source.name)
        if venue is None:
            venue = state.new_history(tick.venue, source.name, self._sources)
        return self._filter(state, tick, tick.time, venue, arrival, source)

    def _catch_up(self, state: SymbolState) -> None:
        state.filter = self.filters.refit(state.symbol, state.filter)
        state.keep_to_sources(self._sources)

    def _is_late(self, state: SymbolState, tick: Tick, venue: VenueHistory, arrival: float) -> bool:
        """A stamp that ran ahead of the clock, or that this tick proves wrong, makes nothing late."""
        if tick.undated or arrival - tick.time <= self._late:
            return False
        return state.timeline.refuted_leap(tick, arrival, venue.latest) is None

    def _place(self, state: SymbolState, tick: Tick, venue: VenueHistory, arrival: float) -> float:
        """The time at which to filter a tick whose stamp is missing, leaps ahead, or follows a leap."""
        timeline = state.timeline
        if (leap := timeline.refuted_leap(tick, arrival, venue.latest)) is not None:
            state.rewind(leap, self.filters.restore(state.symbol, leap.filter))
            self._metrics.stamps_corrected += 1
            log.warning("%s: the stamp %.3f proved to be wrong, and is undone", state.symbol, leap.time)
        time = timeline.place(tick, arrival)
        if time != tick.time and not tick.undated:
            self._metrics.stamps_corrected += 1
        if timeline.doubt(tick, time, arrival, venue.latest, state.filter) and state.filter.count:
            state.event = state.event or MARK
        return time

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
        if tick.price in SUSPECT_TRADES or tick.bid in SUSPECT_SIDES or tick.ask in SUSPECT_SIDES:
            prices = Prices(tick.price, tick.size, tick.bid, tick.ask, tick.bid_size, tick.ask_size)
            if zeros_of(tracker).clear(prices) is None:
                return _drop(tick, source, Reason.BAD_PRICE, 'it holds only a placeholder for "no price"')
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
            return _drop(tick, source, reason, str(error))
        metrics, timeline = self._metrics, state.timeline
        metrics.update.observe(perf_counter() - began)

        if venue.source != source.name:
            # A venue that history files name belongs to no source until a live one feeds it.
            if self._sources or not tick.venue:
                venue.source = source.name
            state.add_history(tick.venue or source.name, venue)
        if time > timeline.time:
            timeline.time, timeline.arrival, timeline.ties = time, arrival, 1
        elif time == timeline.time:
            timeline.ties += 1
        if tick.undated:
            state.advanced_at = arrival
        elif time > venue.latest:
            venue.latest, state.advanced_at = time, arrival
        if self.record is not None:
            self.record(tick, time, venue.name, state.event)
        state.seq += 1
        state.estimate, state.arrival, state.event = estimate, arrival, None
        state.lag = lag = arrival - tick.time
        if self.show is not None:
            self.show(state, tick.venue or source.name, source)

        metrics.filtered += 1
        metrics.efficiency += tracker.efficiency
        metrics.feed_lag.observe(lag)
        if estimate.stray > STRAY_ABOVE:
            metrics.strays += 1
            state.strays += 1
        low, high = estimate.expected_lo, estimate.expected_hi
        if low is not None and high is not None and estimate.status == "ok":
            metrics.forecasts += 1
            if not low <= estimate.observed <= high:
                metrics.forecast_misses += 1
        return estimate


def _drop(tick: Tick, source: SourceCounts, reason: Reason, why: str) -> Estimate | None:
    source.drop(Drop(reason, f"{tick.symbol}: {why}"))
    return None
