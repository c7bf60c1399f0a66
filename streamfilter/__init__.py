"""Heavy-tailed filtering of tick feeds. The names in `__all__` are the whole public API.

They load on first use, so that the command line can take charge of Ctrl-C before the slow imports.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = [
    "GH",
    "GIG",
    "Brownian",
    "CheckpointError",
    "Estimate",
    "FileFormatError",
    "Filter",
    "Fit",
    "Gamma",
    "Langevin",
    "LinearSDE",
    "NewerFormatError",
    "NormalVarianceMean",
    "ParameterError",
    "Prediction",
    "ReferenceFilter",
    "State",
    "StreamfilterError",
    "TemperedStable",
    "TickError",
    "filter_table",
    "fit",
    "load_model",
    "plot_estimates",
    "read_ticks",
    "save_model",
    "simulate",
]

if TYPE_CHECKING:
    from streamfilter.errors import (
        CheckpointError,
        FileFormatError,
        NewerFormatError,
        ParameterError,
        StreamfilterError,
        TickError,
    )
    from streamfilter.files.frames import filter_table, plot_estimates, read_ticks
    from streamfilter.files.model_file import load_model, save_model
    from streamfilter.filter import Filter
    from streamfilter.fitting.fit import Fit, fit
    from streamfilter.inference.estimate import Estimate, Prediction
    from streamfilter.inference.reference import ReferenceFilter
    from streamfilter.levy.drivers import GH, Brownian, NormalVarianceMean
    from streamfilter.levy.subordinators import GIG, Gamma, TemperedStable
    from streamfilter.models.langevin import Langevin
    from streamfilter.models.linear import LinearSDE
    from streamfilter.models.simulation import simulate
    from streamfilter.models.state import State
else:
    _MODULES = (
        "fitting.fit",
        "errors",
        "files.model_file",
        "filter",
        "inference.estimate",
        "inference.reference",
        "levy.drivers",
        "levy.subordinators",
        "models.langevin",
        "models.linear",
        "models.simulation",
        "models.state",
    )

    _TABLE_FUNCTIONS = ("filter_table", "plot_estimates", "read_ticks")

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        # The table functions load pandas and Arrow, which the rest can do without.
        for module in ("files.frames",) if name in _TABLE_FUNCTIONS else _MODULES:
            members = vars(importlib.import_module(f"{__name__}.{module}"))
            globals().update({public: members[public] for public in __all__ if public in members})
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
