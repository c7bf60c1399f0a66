"""From a tick to a message, counted and timed. It does no I/O, and holds no symbol's state."""

import logging
from dataclasses import fields
from pathlib import Path
from time import perf_counter

from connectors.drops import Drop, Reason
from connectors.tick import Tick
from streamfilter.config.schema import FilterConfig, Limits
from streamfilter.errors import CheckpointError, ConfigError, ParameterError, TickError
from streamfilter.files.model_file import load_model
from streamfilter.filter import Filter
from streamfilter.models.langevin import Langevin
from streamfilter.monitoring.metrics import Metrics, SourceCounts
from streamfilter.pipeline.admission import Admission
from streamfilter.pipeline.symbol_state import SymbolState

log = logging.getLogger(__name__)


class Processor:
    def __init__(self, settings: FilterConfig, limits: Limits, metrics: Metrics) -> None:
        """Reads the model files, and raises a StreamfilterError if they or the settings are unusable."""
        self._settings = settings
        self._limits = limits
        self._metrics = metrics
        loaded = {path: _read_model(path) for path in {settings.model, *settings.models.values()} if path}
        self._default = loaded[settings.model] if settings.model else None
        self._models = {symbol: loaded[path] for symbol, path in settings.models.items()}
        if settings.model and settings.half_life is not None:
            raise ConfigError(
                "filter: `half_life` is for the self-calibrating filter, so leave it or `model` out"
            )
        try:
            self._scratch = [self._filter(model) for model in {self._default, *self._models.values()}]
        except ParameterError as error:
            raise ConfigError(f"filter: {error}") from None

    def warm_up(self) -> None:
        """Compile or load every kernel that will be needed, so that no live tick waits for one."""
        for scratch in self._scratch:
            for step in range(3):
                scratch.update(float(step), 100.0 + step)
            Filter.from_bytes(scratch.to_bytes())

    def new_state(self, symbol: str) -> SymbolState:
        return SymbolState(symbol, self._filter(self._models.get(symbol, self._default)), Admission())

    def restore_state(self, symbol: str, saved: bytes) -> SymbolState:
        """Raises CheckpointError if the bytes are damaged, too new, or from other settings."""
        track = SymbolState.from_bytes(symbol, saved)
        wanted = self._filter(self._models.get(symbol, self._default)).settings
        if (found := track.filter.settings) != wanted:
            values = (
                (key.name, getattr(found, key.name), getattr(wanted, key.name)) for key in fields(wanted)
            )
            changes = "; ".join(f"{key} was {old} and is now {new}" for key, old, new in values if old != new)
            raise CheckpointError(f"the state of {symbol} was saved with another model or setting: {changes}")
        return track

    def take(self, track: SymbolState, tick: Tick, arrival: float, source: SourceCounts) -> bytes | None:
        """Filter the tick and return its message, or drop it. The caller has counted it as received."""
        admission = track.admission
        drop = admission.judge(tick, arrival, self._limits)
        if admission.missed:
            source.missed += admission.missed
            log.warning("%s: a gap of %d in the trade ids of %s", source.name, admission.missed, tick.symbol)
        if drop is not None:
            source.drop(drop)
            return None
        tracker = track.filter
        began = perf_counter()
        try:
            estimate = tracker.update(tick.time, tick.price)
        except TickError as error:
            source.drop(Drop(Reason.BAD_PRICE, f"{tick.symbol}: {error}"))
            return None
        metrics = self._metrics
        metrics.update.observe(perf_counter() - began)
        admission.accept(tick, arrival)
        track.estimate, track.arrival = estimate, arrival
        metrics.filtered += 1
        metrics.efficiency += tracker.efficiency
        metrics.feed_lag.observe(arrival - tick.time)
        low, high = estimate.expected_lo, estimate.expected_hi
        if low is not None and high is not None and estimate.status == "ok":
            metrics.forecasts += 1
            if not low <= tick.price <= high:
                metrics.forecast_misses += 1
        return track.message()

    def _filter(self, model: Langevin | None) -> Filter:
        settings = self._settings
        return Filter(
            model,
            samples=settings.samples,
            proposal=settings.proposal,
            level=settings.level,
            seed=settings.seed,
            half_life=settings.half_life if model is None else None,
        )


def _read_model(path: Path) -> Langevin:
    try:
        return load_model(path)
    except OSError as error:
        raise ConfigError(f"filter: cannot read the model {path}: {error.strerror}") from None
