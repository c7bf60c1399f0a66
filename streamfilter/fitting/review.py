"""How far a fit can be trusted: its standard errors, and warnings."""

import math
from collections.abc import Callable

import numpy as np

from streamfilter.fitting import score
from streamfilter.fitting.space import Space, parameters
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
    "read lam, gamma and sigma_w only together: they trade off, and the filter's Gaussian collapse can bias "
    "each by several standard errors"
)
_GAUSSIAN = "the driver is as good as Gaussian"
_MEANINGS = {
    ("theta", "lower"): "the velocity does not decay within these ticks",
    ("theta", "upper"): _IMITATION,
    ("sigma_eps", "lower"): "the ticks show no noise beyond rounding",
    ("sigma_w", "lower"): "the price hardly moves, but for noise or rare jumps",
    ("lam", "lower"): _GAUSSIAN,
    ("gamma", "lower"): "nothing limits the size of jumps, and any smaller value fits as well",
    ("gamma", "upper"): _GAUSSIAN,
}


def precision(
    space: Space, point: Floats, likelihoods: Callable[[Floats], Floats]
) -> tuple[dict[str, float | None], list[str]]:
    """Standard errors, a warning for each parameter that has none, and others on how to read them."""
    values = parameters(space.model(point))
    at_lower, at_upper = np.abs(point - space.bounds) < _AT_BOUND
    covariance = _covariance(point, np.flatnonzero(~(at_lower | at_upper)), likelihoods)
    slopes = _slopes(lambda near: _unitless(space, near), point)
    spreads = np.sqrt(np.diag(slopes.T @ covariance @ slopes))
    errors: dict[str, float | None] = dict.fromkeys(space.names)
    warnings = []
    for index, name in enumerate(space.names):
        if at_lower[index] or at_upper[index]:
            warnings.append(_bound_warning(name, values[name], "lower" if at_lower[index] else "upper"))
        elif (spreads[index] if name in _SCALES else math.sqrt(covariance[index, index])) > _VAGUE:
            warnings.append(f"{name} is not identified: values far from {values[name]:.3g} fit about as well")
        else:
            errors[name] = float(spreads[index]) * (abs(values[name]) if name in _SCALES else 1.0)
    if any(errors[name] for name in ("lam", "gamma", "sigma_w")):
        warnings.append(_ONLY_TOGETHER)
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


def _unitless(space: Space, point: Floats) -> Floats:
    """The model's parameters, with the scales as logarithms."""
    values = parameters(space.model(point))
    return np.array(
        [math.log(abs(values[name])) if name in _SCALES else values[name] for name in space.names]
    )


def _bound_warning(name: str, value: float, side: str) -> str:
    meaning = _MEANINGS.get((name, side), "the ticks do not settle its value")
    return f"{name} ran to a bound, {value:.3g}: {meaning}"


def against_default(model: Langevin, times: Floats, prices: Floats, samples: int, seed: int) -> list[str]:
    """A warning if the model loses to no model, even on the ticks that it was fitted to."""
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
        "the self-calibrating filter (no model) has better bands, even on the ticks used for the fit: "
        f"this model's 95% interval score is {bands:.2f} times its score, "
        f"and its RMSE {fitted.rmse / default.rmse:.2f} times"
    ]
