"""A config made ready to run, and what can be said of it beforehand."""

import sqlite3
from collections.abc import Callable, Iterator

from msgspec.structs import asdict

from streamfilter.config.schema import Config
from streamfilter.config.wiring import wire
from streamfilter.daemon.store import read_symbols
from streamfilter.daemon.symbols import advice_on_misfit
from streamfilter.errors import ConfigError
from streamfilter.monitoring.access import Access
from streamfilter.pipeline.filters import FilterFactory
from streamfilter.pipeline.saved_state import DamagedStateError, decode_state


class Plan:
    """Making one reads the files that the config names, and changes nothing. Raises StreamfilterError."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.wiring = wire(config)
        self.access = Access(config.http)
        self.filters = FilterFactory(config.filter)

    def check_saved_state(self) -> str:
        """A line on the state directory. Raises CheckpointError if a daemon would refuse it."""
        directory, sound, damaged = self.config.state.directory, 0, 0
        if directory is None:
            return "none, so every start is cold"
        try:
            with advice_on_misfit(directory):
                for symbol, data in read_symbols(directory):
                    try:
                        self.filters.restore(symbol, decode_state(symbol, data).filter)
                        sound += 1
                    except DamagedStateError:
                        damaged += 1
        except (OSError, sqlite3.Error) as error:
            return f"{directory} cannot be read, so it was not checked: {error}"
        if not sound + damaged:
            return f"nothing is saved in {directory} yet"
        afresh = f"; {damaged} damaged will start afresh" if damaged else ""
        return f"{directory} fits this config (saved symbols: {sound}{afresh})"

    def check_reload_from(self, running: "Plan", has_filter: Callable[[str], bool]) -> None:
        """Raises ConfigError, naming each change that only a restart can apply."""
        if changes := list(self._needs_restart(running, has_filter)):
            raise ConfigError(f"a change of {', '.join(changes)} needs a restart")

    def _needs_restart(self, running: "Plan", has_filter: Callable[[str], bool]) -> Iterator[str]:
        for section in "filter", "state", "limits":
            old, new = (asdict(getattr(plan.config, section)) for plan in (running, self))
            # Models are compared below, by what their files hold.
            keys = (key for key in new if key not in ("model", "models"))
            yield from (f"{section}.{key}" for key in keys if old[key] != new[key])
        if self.config.http.listen != running.config.http.listen:
            yield "http.listen"
        before, after = running.filters, self.filters
        if before.default != after.default:
            yield "filter.model"
        for symbol in sorted(before.models.keys() | after.models.keys()):
            if before.model_of(symbol) != after.model_of(symbol) and has_filter(symbol):
                yield f"the model of {symbol}"
