"""How far a fit can be trusted: its standard errors, and warnings."""

import math
from collections.abc import Callable

import numpy as np

from streamfilter.fitting import score
from streamfilter.fitting.space import Space, parameter
from streamfilter.levy.parameters import Floats, Integers
from streamfilter.models.langevin import Langevin

_STEP = 0.1  # for differences: well above the sampler's roughness
_AT_BOUND = 0.05
_VAGUE = 0.5  # as an error of a logarithm: a 95% interval that spans a factor of 7
_BOUNDS_SD = 10.0  # what the bounds alone say of a coordinate; it keeps the information invertible
_SCALES = ("theta", "sigma_eps", "sigma_w", "gamma")
_CLEARLY_WORSE = 1.02
_FLEETING = 10.0  # |θ| τ

_IMITATION = "the velocity dies out between ticks, so it only imitates jumps in the price"
_ONLY_TOGETHER = (
    "read {} and sigma_w only together: they trade off, and the filter's Gaussian collapse can bias "
    "each by several standard errors"
)
_AT_BOUNDS = {  # what it means to end at the lower bound, and at the upper
    "theta": ("the velocity does not decay within these ticks", _IMITATION),
    "sigma_eps": ("the ticks show no noise beyond rounding", None),
    "sigma_w": ("the price hardly moves, but for noise or rare jumps", None),
    "mu_w": (None, None),
}


def precision(
    space: Space, point: Floats, likelihoods: Callable[[Floats], Floats]
) -> tuple[dict[str, float | None], list[str]]:
    """Standard errors, a warning for each parameter that has none, and others on how to read them."""
    values = _values(space, point)
    shape = {coordinate.name: coordinate.at_bounds for coordinate in space.family.coordinates}
    at_lower, at_upper = np.abs(point - space.bounds) < _AT_BOUND
    covariance = _covariance(point, np.flatnonzero(~(at_lower | at_upper)), likelihoods)
    slopes = _slopes(lambda near: _unitless(space, near), point)
    spreads = np.sqrt(np.diag(slopes.T @ covariance @ slopes))
    errors: dict[str, float | None] = dict.fromkeys(space.names)
    warnings = []
    for index, name in enumerate(space.names):
        if at_lower[index] or at_upper[index]:
            meaning = (_AT_BOUNDS | shape)[name][0 if at_lower[index] else 1]
            meaning = meaning or "the ticks do not settle its value"
            warnings.append(f"{name} ran to a bound, {values[name]:.3g}: {meaning}")
        elif (spreads[index] if name in _SCALES else math.sqrt(covariance[index, index])) > _VAGUE:
            warnings.append(f"{name} is not identified: values far from {values[name]:.3g} fit about as well")
        else:
            errors[name] = float(spreads[index]) * (abs(values[name]) if name in _SCALES else 1.0)
    if shape and any(errors[name] for name in (*shape, "sigma_w")):
        warnings.append(_ONLY_TOGETHER.format(", ".join(shape)))
    if not at_upper[0] and -values["theta"] * space.gap > _FLEETING:
        warnings.append(f"theta is {values['theta']:.3g}: {_IMITATION}")
    if errors.get("mu_w"):
        if abs(point[-1]) < 2 * math.sqrt(covariance[-1, -1]):
            warnings.append("the skew is within two standard errors of 0: a fit without skew will do as well")
        elif errors["sigma_w"] is None:
            errors["mu_w"] = None
            warnings.append("mu_w shares its scale with sigma_w, so only its sign is identified")
    return errors, warnings


def _covariance(point: Floats, free: Integers, likelihoods: Callable[[Floats], Floats]) -> Floats:
    """The inverse of the information: the sum over ticks of the outer products of their gradients."""
    gradients = _slopes(likelihoods, point)[free]
    covariance = np.zeros((len(point), len(point)))
    information = gradients @ gradients.T + np.eye(len(gradients)) / _BOUNDS_SD**2
    covariance[np.ix_(free, free)] = np.linalg.pinv(information, rtol=0, hermitian=True)
    return covariance


def _slopes(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    steps = _STEP * np.eye(len(point))
    return np.array([function(point + step) - function(point - step) for step in steps]) / (2 * _STEP)


def _values(space: Space, point: Floats) -> dict[str, float]:
    model = space.model(point)
    return {name: parameter(model, name) for name in space.names}


def _unitless(space: Space, point: Floats) -> Floats:
    """The model's parameters, with the scales as logarithms."""
    values = _values(space, point).items()
    return np.array([math.log(abs(value)) if name in _SCALES else value for name, value in values])


def against_default(model: Langevin, times: Floats, prices: Floats, samples: int, seed: int) -> list[str]:
    """A warning if the model loses to the default one, even on the ticks that it was fitted to."""
    filters = score.rivals(model, samples=samples, seed=seed)
    scorer = score.Scorer({name: filters[name] for name in (score.MODEL, score.SELF_CALIBRATING)}, [0.95])
    scorer.add(times, prices)
    report = scorer.report()
    if report.problem:
        return []
    fitted, default = report.forecasts[score.MODEL], report.forecasts[score.SELF_CALIBRATING]
    bands = fitted.bands[0].interval_score / default.bands[0].interval_score
    if bands < _CLEARLY_WORSE:
        return []
    return [
        "the default model has better bands, even on the ticks used for the fit: "
        f"this model's 95% interval score is {bands:.2f} times its score, "
        f"and its RMSE {fitted.rmse / default.rmse:.2f} times"
    ]
