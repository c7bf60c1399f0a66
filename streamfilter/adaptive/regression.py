"""Recursive least squares over up to sixteen features, in constant time.

The recursion tracks only the inverse of the features' second moment. Its gain turns the slope of any
loss into a Newton step, so several sets of weights share one recursion.
"""

from typing import TypeAlias

import numpy as np

from streamfilter.compiled.compiler import compiled, inlined
from streamfilter.compiled.records import Record, floats, layout
from streamfilter.compiled.vectors import WIDTH, Vector, fma, load, spread, store, total
from streamfilter.levy.parameters import Floats

SIZE = 2 * WIDTH
WEIGHTS = floats(1, SIZE)
REGRESSION = layout(features=floats(1, SIZE), inverse=floats(SIZE, SIZE))

Gain: TypeAlias = tuple[Vector, Vector]


@inlined
def value(regression: Record, weights: Floats) -> float:
    low = load(regression.features, 0, 0) * load(weights, 0, 0)
    return float(total(fma(load(regression.features, 0, WIDTH), load(weights, 0, WIDTH), low)))


@inlined
def set_features(regression: Record, values: tuple[float, ...]) -> None:
    """The places that are left over hold zero."""
    for i in range(SIZE):
        regression.features[0, i] = values[i] if i < len(values) else 0.0


def padded(*values: float) -> Floats:
    """One number for each feature, such as its prior variance."""
    return np.pad(values, (0, SIZE - len(values)))


def begin(regression: Record, prior_var: Floats) -> None:
    for i in range(SIZE):
        regression.inverse[i, i] = prior_var[i]


@inlined
def _times_inverse(regression: Record) -> tuple[Vector, Vector, float]:
    """The inverse times the current features, in two halves, and that times the features again."""
    features, inverse = regression.features, regression.inverse
    low = high = spread(0.0)
    for i in range(SIZE):
        low = fma(load(inverse, i, 0), features[0, i], low)
        high = fma(load(inverse, i, WIDTH), features[0, i], high)
    return low, high, max(total(fma(low, load(features, 0, 0), high * load(features, 0, WIDTH))), 0.0)


@inlined
def uncertainty(regression: Record) -> float:
    """The variance of `value` that comes from not knowing the weights."""
    return _times_inverse(regression)[2]


@compiled
def observe(regression: Record, variance: float, drift: float, prior_var: Floats) -> Gain:
    """Take in the current features, whose target has this noise variance, and return the gain.

    Old ticks are forgotten by letting each weight wander with variance `drift` a step. Unlike a forgetting
    factor, that cannot blow up along a feature that a feed never exercises.
    """
    features, inverse = regression.features, regression.inverse
    low, high, predicted = _times_inverse(regression)
    scale = 1 / np.sqrt(variance + predicted)
    low, high = _flushed(low * scale), _flushed(high * scale)
    # The features are spent, so their place holds the factor. Its outer product is exactly symmetric.
    store(features, 0, 0, low)
    store(features, 0, WIDTH, high)
    for i in range(SIZE):
        store(inverse, i, 0, fma(low, -features[0, i], load(inverse, i, 0)))
        store(inverse, i, WIDTH, fma(high, -features[0, i], load(inverse, i, WIDTH)))
    for i in range(SIZE):
        inverse[i, i] += drift if inverse[i, i] < prior_var[i] else 0.0
    return low * scale, high * scale


@inlined
def _flushed(values: Vector) -> Vector:
    """Round away what is tiny, or an unused weight would shrink until it is subnormal, which is slow."""
    return (values + 1e-30) - 1e-30


@inlined
def nudge(weights: Floats, gain: Gain, error: float, kept: float) -> None:
    """A Newton step, after shrinking the weights to the share `kept`."""
    store(weights, 0, 0, _flushed(fma(gain[0], error, kept * load(weights, 0, 0))))
    store(weights, 0, WIDTH, _flushed(fma(gain[1], error, kept * load(weights, 0, WIDTH))))
