"""Small operations on single numbers, for running averages."""

from streamfilter.compiled.compiler import inlined

TINY = 1e-300  # added to a divisor that may be 0


@inlined
def clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inlined
def within(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


@inlined
def sign(value: float) -> float:
    return 1.0 * (value > 0) - 1.0 * (value < 0)


@inlined
def flushed(value: float) -> float:
    """Zero for what has faded to almost nothing. It would turn subnormal, and those numbers are slow."""
    return value if abs(value) > 1e-140 else 0.0


@inlined
def toward(average: float, value: float, rate: float) -> float:
    """One step of an exponential average."""
    return flushed(average + rate * (value - average))


@inlined
def change(old: float, new: float) -> float:
    """`new` less `old`, or 0 if they differ only by rounding."""
    return new - old if abs(new - old) > 1e-13 * abs(new) + 1e-50 else 0.0
