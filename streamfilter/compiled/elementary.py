"""exp, log and the normal tail, from arithmetic alone, for lanes and for plain numbers.

The C library's versions do not vectorise, and their last bit differs between systems.
"""

import math

from streamfilter.compiled.compiler import inlined
from streamfilter.compiled.vectors import (
    Vector,
    biased_exponent,
    fma,
    if_below,
    maximum,
    minimum,
    power_of_two,
)

LOG_2PI = 1.8378770664093453
LOG_2, _LOG_2_REST = 0.6931471805599453, 2.3190468138462996e-17
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves the nearest integer, plus 1023, in the lowest bits
_EXP = tuple(1 / math.factorial(k) for k in range(13))


@inlined
def _reduce(x: Vector) -> tuple[Vector, Vector]:
    """(2ⁿ, eʳ − 1), where x = n log 2 + r and |r| ≤ ½ log 2."""
    x = minimum(maximum(x, -700.0), 700.0)
    biased = fma(x, 1 / LOG_2, _ROUNDER)
    n = biased - _ROUNDER
    r = fma(n, -_LOG_2_REST, fma(n, -LOG_2, x))
    # Taylor's series, in Estrin's order for a short chain of dependent operations.
    r2 = r * r
    r4 = r2 * r2
    low = fma(fma(r, _EXP[5], _EXP[4]), r2, fma(r, _EXP[3], _EXP[2]))
    middle = fma(fma(r, _EXP[9], _EXP[8]), r2, fma(r, _EXP[7], _EXP[6]))
    high = fma(r2, _EXP[12], fma(r, _EXP[11], _EXP[10]))
    return power_of_two(biased), fma(fma(fma(high, r4, middle), r4, low), r2, r)


@inlined
def exp(x: Vector) -> Vector:
    """eˣ, with x held between −700 and 700."""
    scale, excess = _reduce(x)
    return fma(scale, excess, scale)


@inlined
def expm1(x: Vector) -> Vector:
    scale, excess = _reduce(x)
    return fma(scale, excess, scale - 1.0)


@inlined
def decay(x: Vector) -> Vector:
    """e⁻ˣ, and 0 once it is negligible: products of tiny weights would be subnormal, which is slow."""
    return if_below(x, 300.0, exp(0.0 - minimum(x, 300.0)), 0.0)


@inlined
def log(x: Vector) -> Vector:
    """The natural logarithm, with x held between 1e-300 and 1e300."""
    x = minimum(maximum(x, 1e-300), 1e300)
    n = biased_exponent(x * 1.4142135623730951) - (2.0**52 + 1023)
    mantissa = x * power_of_two(_ROUNDER - n)
    # log m = 2 artanh s = 2 (s + s³/3 + …), where |s| < 0.172.
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    low = fma(fma(s2, 2 / 7, 2 / 5), s4, fma(s2, 2 / 3, 2.0))
    high = fma(fma(s4, 2 / 17, fma(s2, 2 / 15, 2 / 13)), s4, fma(s2, 2 / 11, 2 / 9))
    return fma(n, LOG_2, s * fma(high, s4 * s4, low))


@inlined
def normal_tail(z: Vector) -> tuple[Vector, Vector]:
    """(P(Z > z), the density at z), within 1e-7: formula 26.2.17 of Abramowitz and Stegun."""
    density = 0.3989422804014327 * decay(0.5 * z * z)
    t = 1.0 / fma(maximum(z, 0.0 - z), 0.2316419, 1.0)
    series = fma(fma(fma(fma(t, 1.330274429, -1.821255978), t, 1.781477937), t, -0.356563782), t, 0.31938153)
    tail = density * t * series
    return if_below(z, 0.0, 1.0 - tail, tail), density
