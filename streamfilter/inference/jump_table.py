"""A subordinator's tails, resampled on even grids so that a look-up needs no search.

Row 0 is a header. Every other row holds pairs of a value and its step to the next row: log size, log M₁
and log M₂ against log rate, and log rate against log size.
"""

import functools

import numpy as np

from streamfilter.compiled.compiler import inlined
from streamfilter.compiled.elementary import exp, log
from streamfilter.compiled.records import layout, viewer
from streamfilter.compiled.vectors import Vector, floor, fma, maximum, minimum, pairs_at
from streamfilter.levy.parameters import Floats
from streamfilter.levy.subordinators import Subordinator
from streamfilter.levy.tails import tails

_SIZE, _M1, _M2, _RATE = 0, 2, 4, 6
_COLUMNS, _STEPS = 8, 2048
_LOG_LARGEST_JUMP = 230.0

_HEADER = layout(
    "first_log_rate",
    "rows_per_log_rate",
    "first_log_size",
    "rows_per_log_size",
    "power",  # α and β in x Q(x) ∝ x^(−α) e^(−βx), which holds for large jumps
    "tempering",
    "log_size_beyond",  # past the table, the growth of log size or of size as the log rate falls by 1
    "size_beyond",
)
header = viewer(_HEADER)


def _large_jump_law(subordinator: Subordinator, log_size: float) -> tuple[float, float]:
    """α and β, from the density at three sizes that end at this one."""
    offsets = np.array([-2.0, -1.0, 0.0])
    terms = np.column_stack([np.ones(3), -offsets, -np.exp(offsets)])
    _, power, tempering = np.linalg.solve(terms, subordinator.log_density()(log_size + offsets))
    power, tempering = np.maximum(np.round([power, tempering], 4), 0)
    return float(power), float(_rounded(tempering * np.exp(-log_size)))


def _rounded(values: Floats) -> Floats:
    """Drop the last bits, where NumPy's exp and log differ between processors."""
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(mantissa * 2**24) / 2**24, exponent))


def _even_grid(values: Floats) -> Floats:
    first, last = _rounded(values[[0, -1]])
    return np.linspace(float(first), float(last), _STEPS + 1)


@functools.lru_cache(maxsize=32)
def jump_table(subordinator: Subordinator | None) -> Floats:
    """The table, shared by every filter of this subordinator. Brownian motion's is never read."""
    table = np.zeros((_STEPS + 2, _COLUMNS))
    if subordinator is None:
        return table
    tail = tails(subordinator)
    rates = _even_grid(tail.log_rate[::-1])
    sizes = _even_grid(tail.log_size)
    for column, values in ((_SIZE, tail.log_size), (_M1, tail.log_m1), (_M2, tail.log_m2)):
        table[1:, column] = _rounded(np.interp(-rates, -tail.log_rate, values))
    table[1:, _RATE] = _rounded(np.interp(sizes, tail.log_size, tail.log_rate))
    table[1:-1, 1::2] = np.diff(table[1:, ::2], axis=0)
    power, tempering = _large_jump_law(subordinator, sizes[-1])
    beyond = (0.0, 1 / tempering) if tempering * np.exp(sizes[-1]) > 1 else (1 / max(power, 1e-3), 0.0)
    grids = rates[0], _STEPS / (rates[-1] - rates[0]), sizes[0], _STEPS / (sizes[-1] - sizes[0])
    table[0] = (*grids, power, tempering, *beyond)
    return table


@inlined
def _look_up(table: Floats, column: int, position: Vector) -> tuple[Vector, Vector]:
    """The value at a fractional row, held at the ends, and its step per row."""
    position = minimum(maximum(position, 0.0), _STEPS - 1e-9)
    row = floor(position)
    value, step = pairs_at(table, row + 1.0, column)
    return fma(position - row, step, value), step


@inlined
def _rate_position(table: Floats, log_rate: Vector) -> Vector:
    return (log_rate - header(table).first_log_rate) * header(table).rows_per_log_rate


@inlined
def size_at(table: Floats, log_rate: Vector) -> Vector:
    """U⁻¹: the size that jumps exceed at this rate."""
    law = header(table)
    log_size, _ = _look_up(table, _SIZE, _rate_position(table, log_rate))
    beyond = maximum(law.first_log_rate - log_rate, 0.0)
    log_size = minimum(fma(beyond, law.log_size_beyond, log_size), _LOG_LARGEST_JUMP)
    return fma(beyond, law.size_beyond, exp(log_size))


@inlined
def mean_below(table: Floats, log_rate: Vector) -> Vector:
    """M₁ of the jumps smaller than `size_at` this rate."""
    return exp(_look_up(table, _M1, _rate_position(table, log_rate))[0])


@inlined
def variance_below(table: Floats, log_rate: Vector) -> Vector:
    """M₂ of the jumps smaller than `size_at` this rate."""
    return exp(_look_up(table, _M2, _rate_position(table, log_rate))[0])


@inlined
def log_rate_at(table: Floats, size: Vector) -> tuple[Vector, Vector]:
    """log U(size), and roughly −d log U / d log size."""
    law = header(table)
    position = (log(size) - law.first_log_size) * law.rows_per_log_size
    log_rate, step = _look_up(table, _RATE, position)
    log_beyond = maximum(position - _STEPS, 0.0) * (1 / law.rows_per_log_size)
    last_size = exp(table[1, _SIZE])
    tempered = maximum(size - last_size, 0.0) * law.tempering
    power = law.power if law.size_beyond == 0 else 0.0
    return log_rate - power * log_beyond - tempered, tempered - step * law.rows_per_log_size
