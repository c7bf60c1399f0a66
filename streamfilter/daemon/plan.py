"""The daemon's config made ready to run, and what can be said of it beforehand."""

import os
import sqlite3
from collections.abc import Callable, Iterator

from streamfilter.config.schema import Config
from streamfilter.config.wiring import wire
from streamfilter.daemon.history import check_history
from streamfilter.daemon.recorder import check_record
from streamfilter.daemon.store import read_symbols
from streamfilter.daemon.symbols import advice_on_misfit
from streamfilter.errors import ConfigError
from streamfilter.pipeline.filters import FilterFactory
from streamfilter.pipeline.saved_state import DamagedStateError, decode_state
from streamfilter.service.outlets import PlannedSink
from streamfilter.service.shell import Plan


class DaemonPlan(Plan):
    fixed = (
        *("filter.half_life", "filter.samples", "filter.proposal", "filter.seed"),
        *("state.directory", "state.interval", "state.record"),
        *Plan.fixed,
    )
    config: Config

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.filters = FilterFactory(config.filter)
        self.feeds, sinks = wire(config)
        self.sinks = {
            name: PlannedSink(sink, *output)
            for (name, sink), output in zip(sinks.items(), config.outputs, strict=True)
        }
        state = config.state
        for folder in (state.directory, *state.directory.parents) if state.directory else ():
            if os.path.isfile(folder):  # noqa: PTH113 (Path.is_file raises where it may not look)
                raise ConfigError(f"state.directory: {folder} is a file, not a directory")
        if state.record:
            check_record(state.record, state.directory)
        check_history(state.history)

    def warm_up(self) -> None:
        self.filters.warm_up()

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

    def changed_models(self, running: "DaemonPlan", has_filter: Callable[[str], bool]) -> Iterator[str]:
        """Models are compared by what their files hold. A symbol can take another until its first tick."""
        before, after = running.filters, self.filters
        if before.default != after.default:
            yield "filter.model"
        for symbol in sorted(before.models.keys() | after.models.keys()):
            if before.model_of(symbol) != after.model_of(symbol) and has_filter(symbol):
                yield f"the model of {symbol}"
