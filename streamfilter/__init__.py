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
    "warm_up",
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
    from streamfilter.filter import Filter, warm_up
    from streamfilter.fitting.fit import Fit, fit
    from streamfilter.inference.estimate import Estimate, Prediction
    from streamfilter.levy.drivers import GH, Brownian, NormalVarianceMean
    from streamfilter.levy.subordinators import GIG, Gamma, TemperedStable
    from streamfilter.model_file import load_model, save_model
    from streamfilter.models.langevin import Langevin
    from streamfilter.models.linear import LinearSDE
    from streamfilter.models.simulation import simulate
    from streamfilter.models.state import State
    from streamfilter.reference.filter import ReferenceFilter
    from streamfilter.tables.library import filter_table, plot_estimates, read_ticks
else:
    _NAMES_BY_MODULE = {
        "errors": [
            "CheckpointError",
            "FileFormatError",
            "NewerFormatError",
            "ParameterError",
            "StreamfilterError",
            "TickError",
        ],
        "tables.library": ["filter_table", "plot_estimates", "read_ticks"],
        "model_file": ["load_model", "save_model"],
        "filter": ["Filter", "warm_up"],
        "fitting.fit": ["Fit", "fit"],
        "inference.estimate": ["Estimate", "Prediction"],
        "reference.filter": ["ReferenceFilter"],
        "levy.drivers": ["GH", "Brownian", "NormalVarianceMean"],
        "levy.subordinators": ["GIG", "Gamma", "TemperedStable"],
        "models.langevin": ["Langevin"],
        "models.linear": ["LinearSDE"],
        "models.simulation": ["simulate"],
        "models.state": ["State"],
    }

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
