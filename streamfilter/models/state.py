"""A Gaussian belief about a model's state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamfilter.errors import ParameterError
from streamfilter.levy.parameters import SIGNED, Floats, finite_array

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]

_ROUNDING = 1e-9  # on the scale of a correlation


@dataclass(frozen=True, init=False)
class State:
    """The state at `time` is normal with this mean and covariance. Arrays are stored as tuples."""

    time: float
    mean: Vector
    cov: Matrix

    def __init__(self, time: float, mean: ArrayLike, cov: ArrayLike) -> None:
        centre, spread = finite_array("mean", mean), finite_array("cov", cov)
        if centre.ndim != 1 or centre.size == 0:
            raise ParameterError(f"mean must be a vector, not an array of shape {centre.shape}")
        if spread.shape != (centre.size, centre.size):
            raise ParameterError(f"cov must be {centre.size} by {centre.size} like mean, not {spread.shape}")
        if not _is_covariance(spread):
            raise ParameterError("cov must be symmetric and positive semi-definite")
        object.__setattr__(self, "time", SIGNED.check("time", time))
        object.__setattr__(self, "mean", tuple(centre.tolist()))
        object.__setattr__(self, "cov", as_matrix(spread))


def as_matrix(array: Floats) -> Matrix:
    return tuple(map(tuple, array.tolist()))


def _correlation(cov: Floats) -> tuple[Floats, Floats]:
    """Deviations and correlations. Working on these treats states of very different scales alike."""
    sd = np.sqrt(np.abs(np.diagonal(cov, axis1=-2, axis2=-1)))
    divisor = np.where(sd > 0, sd, 1.0)
    return sd, cov / divisor[..., :, None] / divisor[..., None, :]


def _is_covariance(cov: Floats) -> bool:
    sd, correlation = _correlation(cov)
    symmetric = np.abs(correlation - correlation.T).max() <= _ROUNDING
    return bool(symmetric and not cov[sd == 0].any() and np.linalg.eigvalsh(correlation)[0] >= -_ROUNDING)


def square_root(cov: Floats) -> Floats:
    """B with B Bᵀ = cov, for a stack of covariances. Unlike Cholesky's, it exists for singular ones."""
    sd, correlation = _correlation(cov)
    values, vectors = np.linalg.eigh(correlation)
    # The symmetric root does not depend on the eigenvectors' arbitrary signs, so a seed fixes a path.
    root = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT
    return np.asarray(sd[..., :, None] * root)


def matvec(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector: `np.matvec`, which NumPy lacks before 2.2."""
    return np.asarray(matrices @ vectors[..., None])[..., 0]


def check_start(start: object, dimension: int) -> None:
    if not isinstance(start, State):
        raise ParameterError(f"start must be a State, not {start!r}")
    if len(start.mean) != dimension:
        raise ParameterError(f"start must have the model's {dimension} states, not {len(start.mean)}")
