"""Each symbol's filter, as the [filter] table describes it."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

from streamfilter.config.schema import FilterConfig
from streamfilter.errors import CheckpointError, ConfigError, ParameterError
from streamfilter.filter import Filter
from streamfilter.inference.settings import Settings
from streamfilter.model_file import load_model
from streamfilter.models.langevin import Langevin


class FilterFactory:
    """`default` is the model of every symbol that is not in `models`. None is the default model."""

    def __init__(self, config: FilterConfig) -> None:
        """Reads the model files, and raises a StreamfilterError if they or the settings are unusable."""
        self._config = config
        loaded = {path: _read_model(path) for path in {config.model, *config.models.values()} if path}
        self.default = loaded[config.model] if config.model else None
        self.models = {symbol: loaded[path] for symbol, path in config.models.items()}
        if config.model and config.half_life is not None:
            raise ConfigError("filter: `half_life` is for the default model, so leave it or `model` out")
        try:
            self._one_of_each = [self._make(model) for model in {self.default, *self.models.values()}]
        except ParameterError as error:
            raise ConfigError(f"filter: {error}") from None

    def warm_up(self) -> None:
        """Compile or load every kernel that will be needed, so that no live tick waits for one."""
        for tracker in self._one_of_each:
            for step in range(3):
                tracker.update(float(step), 100.0 + step)
            tracker.update(3.0, bid=101.0, ask=102.0)
            tracker.predict(4.0)
            Filter.from_bytes(tracker.to_bytes())

    def model_of(self, symbol: str) -> Langevin | None:
        return self.models.get(symbol, self.default)

    def new(self, symbol: str) -> Filter:
        return self._make(self.model_of(symbol))

    def restore(self, symbol: str, saved: bytes | None) -> Filter:
        """A new filter for None. Raises CheckpointError if the saved one differs in more than its level."""
        fresh = self.new(symbol)
        if saved is None:
            return fresh
        tracker = Filter.from_bytes(saved, level=self._config.level)
        if tracker.settings != fresh.settings:
            changes = "; ".join(_differences(tracker.settings, fresh.settings))
            raise CheckpointError(f"the state of {symbol} was saved with another model or setting: {changes}")
        return tracker

    def refit(self, symbol: str, tracker: Filter) -> Filter:
        """A running filter after a reload: at the new level, and with the new model if it has had no tick."""
        settings = tracker.settings
        if not tracker.count and settings.model != self.model_of(symbol):
            return self.new(symbol)
        if settings.level != self._config.level:
            return Filter.from_bytes(tracker.to_bytes(), level=self._config.level)
        return tracker

    def _make(self, model: Langevin | None) -> Filter:
        config = self._config
        return Filter(
            model,
            samples=config.samples,
            proposal=config.proposal,
            level=config.level,
            seed=config.seed,
            half_life=config.half_life if model is None else None,
        )


def _differences(saved: Settings, wanted: Settings) -> Iterator[str]:
    for key in fields(Settings):
        if (old := getattr(saved, key.name)) != (new := getattr(wanted, key.name)):
            yield f"{key.name} was {old} and is now {new}"


def _read_model(path: Path) -> Langevin:
    try:
        return load_model(path)
    except OSError as error:
        raise ConfigError(f"filter: cannot read the model {path}: {error.strerror}") from None
