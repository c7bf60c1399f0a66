"""Quantiles of the forecast: the Gaussian mixture over the proposals that have not seen the new price."""

from streamfilter.compiled.compiler import compiled
from streamfilter.compiled.elementary import exp, log, normal_tail
from streamfilter.compiled.vectors import WIDTH, fma, load, spread, sqrt, store, total
from streamfilter.inference.proposals import Sampler, blind_count
from streamfilter.inference.workspace import BLIND_WEIGHT, FORECAST_MEAN, FORECAST_PRECISION
from streamfilter.levy.parameters import Floats


@compiled
def _tail(work: Floats, count: int, point: float, side: float) -> tuple[float, float]:
    """The weight beyond `point` on this side (±1), and its density there."""
    beyond = density = spread(0.0)
    for i in range(0, count, WIDTH):
        weight, per_sd = load(work, BLIND_WEIGHT, i), load(work, FORECAST_PRECISION, i)
        tail, height = normal_tail((point - load(work, FORECAST_MEAN, i)) * (side * per_sd))
        beyond = fma(weight, tail, beyond)
        density = fma(weight * per_sd, height, density)
    return total(beyond), total(density)


@compiled
def _point_with_tail(
    work: Floats, count: int, start: float, side: float, target: float, guess: float
) -> float:
    """Newton's method on log tail against log distance from `start`, kept inside a bracket."""
    distance, near, far, stride = guess, 0.0, 1e300, 1.0
    for _ in range(100):
        beyond, density = _tail(work, count, start + side * distance, side)
        if beyond > target:
            near = distance
        else:
            far = distance
        step = log(beyond / target) * beyond / (density * distance)
        if not abs(step) <= stride:
            step = stride if beyond > target else -stride
            stride *= 2
        distance *= exp(step)
        if abs(step) < 0.01 and abs(beyond / target - 1) < 0.03:  # what is left is of the order of its square
            break
        if not near < distance < far:
            distance = sqrt(near) * sqrt(far)
    return start + side * distance


@compiled
def band(
    work: Floats, sampler: Sampler, shift_row: int, var_row: int, known_var: float, level: float, z: float
) -> tuple[float, float, float]:
    """The median and the central band of one coordinate, as offsets from where it would be with no jumps."""
    count = blind_count(sampler)
    weights = sharpness = skew = spread(0.0)
    for i in range(0, count, WIDTH):
        weight, shift = load(work, BLIND_WEIGHT, i), load(work, shift_row, i)
        per_sd = 1.0 / sqrt(known_var + 1e-300 + load(work, var_row, i))
        store(work, FORECAST_MEAN, i, shift)
        store(work, FORECAST_PRECISION, i, per_sd)
        weights += weight
        sharpness = fma(weight, per_sd, sharpness)
        skew = fma(shift, shift, skew)
    mass = total(weights)
    sd, outside = mass / total(sharpness), mass * (1 - level) / 2
    if total(skew) == 0:
        half = _point_with_tail(work, count, 0.0, 1.0, outside, z * sd)
        return 0.0, -half, half
    above, density = _tail(work, count, 0.0, 1.0)
    excess, median = above - mass / 2, 0.0
    if abs(excess) > 1e-6 * mass:
        guess = min(abs(excess) / density, sqrt(total(skew)))
        median = _point_with_tail(work, count, 0.0, 1.0 if excess > 0 else -1.0, mass / 2, guess)
    low = _point_with_tail(work, count, median, -1.0, outside, z * sd)
    return median, low, _point_with_tail(work, count, median, 1.0, outside, z * sd)
