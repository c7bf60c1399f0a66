"""Heavy-tailed filtering of tick feeds. The names in `__all__` are the whole public API."""

from streamfilter.calibration.fit import Fit, fit
from streamfilter.errors import (
    CheckpointError,
    FileFormatError,
    NewerFormatError,
    ParameterError,
    StreamfilterError,
    TickError,
)
from streamfilter.files.model_file import load_model, save_model
from streamfilter.filter import Filter
from streamfilter.inference.estimate import Estimate, Prediction
from streamfilter.inference.reference import ReferenceFilter
from streamfilter.levy.drivers import GH, Brownian, NormalVarianceMean
from streamfilter.levy.subordinators import GIG, Gamma, TemperedStable
from streamfilter.models.langevin import Langevin
from streamfilter.models.linear import LinearSDE
from streamfilter.models.simulation import simulate
from streamfilter.models.state import State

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
    "fit",
    "load_model",
    "save_model",
    "simulate",
]
