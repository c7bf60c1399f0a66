"""The sampler's scratch array: a column for each proposal, and these rows."""

import numpy as np

from streamfilter.compiled.compiler import compiled
from streamfilter.compiled.vectors import WIDTH
from streamfilter.levy.parameters import Floats

PRICE_SHIFT, VELOCITY_SHIFT, PRICE_VAR, COVARIANCE, VELOCITY_VAR = range(5)  # the paper's m and S
FIRST_EPOCH = 5  # Γ₁
EPOCH, LOG_EPOCH, REACH = 6, 7, 8  # Γ, its log, and f₁, of the jump being added
BUMP_CENTRE, BUMP_WIDTH, BUMP_OFFSET = 9, 10, 11
LOG_PRIOR, CORRECTION = 12, 13  # prior over proposal density is exp(LOG_PRIOR) × CORRECTION
BLIND_WEIGHT = 14  # the same ratio for the proposals that ignore the new price, and 0 for the others
LOG_WEIGHT, WEIGHT, PRECISION, LOG_UNIFORM = range(15, 19)
FORECAST_MEAN, FORECAST_PRECISION = 19, 20
SHIFTS = 21  # the lattice's, with a column for each dimension
_ROWS, _LEAST_COLUMNS = 22, 2 * WIDTH


@compiled
def workspace(samples: int) -> Floats:
    return np.empty((_ROWS, max(-(-samples // WIDTH) * WIDTH, _LEAST_COLUMNS)))
