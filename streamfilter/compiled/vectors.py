"""Eight float64 values that compiled code treats as one number.

The sampler works on eight proposals at a time. Saying so in the type, rather than hoping for the loop
vectoriser, gives vector code for every operation, and fixes the order of every sum: a processor with
narrower registers takes more instructions to reach the same bits.

Arithmetic and the functions below take lanes, plain numbers, or a mix.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

Vector: TypeAlias = Any
"""Vector exist only inside compiled code."""

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_MANTISSA_BITS = 52


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Vector")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    picks = list(order)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(picks)), picks))


def _spread(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT32(0))
    return _shuffle(builder, vector, vector, [0] * WIDTH)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generation that first brings every argument to the result's type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def widen(value: Any, kind: Any) -> Any:
            if kind == _LANES:
                return value
            value = context.cast(builder, value, kind, types.float64)
            return _spread(builder, value) if signature.return_type == _LANES else value

        return emit(builder, *map(widen, arguments, signature.args))

    return generate


def _elementwise(emit: Callable[..., Any], *kinds: Any) -> Any:
    return (_LANES if _LANES in kinds else types.float64)(*kinds), _lowering(emit)


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(operation, *kinds)(_lowering(lambda builder, a, b: getattr(builder, instruction)(a, b)))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        full_name = f"llvm.{name}.{f'v{WIDTH}' if kind == _VECTOR else ''}f64"
        signature = ir.FunctionType(kind, [kind] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), values)

    return emit


def _select_below(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return _select_below(builder, b, a, a, b)


def _integers(like: Any) -> Any:
    return ir.VectorType(_INT64, WIDTH) if like.type == _VECTOR else _INT64


def _constant(kind: Any, value: int) -> Any:
    return kind([value] * WIDTH if isinstance(kind, ir.VectorType) else value)


def _primitive(typing: Callable[..., Any]) -> Callable[..., Any]:
    primitive: Callable[..., Any] = intrinsic(typing)
    return primitive


@_primitive
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c, rounded once."""
    return _elementwise(_llvm("fma"), a, b, c)


@_primitive
def sqrt(_: Any, a: Any) -> Any:
    return _elementwise(_llvm("sqrt"), a)


@_primitive
def floor(_: Any, a: Any) -> Any:
    return _elementwise(_llvm("floor"), a)


@_primitive
def if_below(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, and `otherwise` elsewhere."""
    return _elementwise(_select_below, a, b, then, otherwise)


@_primitive
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger; b if a is NaN."""
    return _elementwise(_larger, a, b)


@_primitive
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller; b if a is NaN."""
    return _elementwise(lambda builder, x, y: _select_below(builder, x, y, x, y), a, b)


@_primitive
def power_of_two(_: Any, biased: Any) -> Any:
    """2ⁿ, from a number whose lowest bits hold n + 1023."""

    def emit(builder: Any, value: Any) -> Any:
        kind = _integers(value)
        shifted = builder.shl(builder.bitcast(value, kind), _constant(kind, _MANTISSA_BITS))
        return builder.bitcast(shifted, value.type)

    return _elementwise(emit, biased)


@_primitive
def biased_exponent(_: Any, a: Any) -> Any:
    """2⁵² + 1023 + ⌊log₂ a⌋, for a > 0."""

    def emit(builder: Any, value: Any) -> Any:
        kind = _integers(value)
        exponent = builder.lshr(builder.bitcast(value, kind), _constant(kind, _MANTISSA_BITS))
        two_to_52 = _constant(kind, (1023 + _MANTISSA_BITS) << _MANTISSA_BITS)
        return builder.bitcast(builder.or_(exponent, two_to_52), value.type)

    return _elementwise(emit, a)


@_primitive
def counting_from(_: Any, start: Any) -> Any:
    """start, start + 1, … across the lanes."""
    steps = _VECTOR([float(lane) for lane in range(WIDTH)])
    return _LANES(start), _lowering(lambda builder, value: builder.fadd(value, steps))


@_primitive
def spread(_: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _LANES(value), _lowering(lambda _builder, lanes: lanes)


def _reduction(combine: Callable[..., Any]) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        (lanes,) = arguments
        for step in (4, 2, 1):
            lanes = combine(builder, lanes, _shuffle(builder, lanes, lanes, (i ^ step for i in range(WIDTH))))
        return builder.extract_element(lanes, _INT32(0))

    return types.float64(_LANES), generate


@_primitive
def total(_: Any, lanes: Any) -> Any:
    return _reduction(lambda builder, a, b: builder.fadd(a, b))


@_primitive
def largest(_: Any, lanes: Any) -> Any:
    return _reduction(_larger)


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, column: Any, count: int) -> Any:
    view = context.make_array(kind)(context, builder, array)
    offset = builder.add(builder.mul(row, builder.extract_value(view.shape, 1)), column)
    return builder.bitcast(builder.gep(view.data, [offset]), ir.VectorType(_DOUBLE, count).as_pointer())


@_primitive
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column:column + WIDTH]."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data, i, j = arguments
        return builder.load(_address(context, builder, array, data, i, j, WIDTH), align=8)

    return _LANES(array, types.intp, types.intp), generate


@_primitive
def store(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """array[row, column:column + WIDTH] = lanes."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data, i, j, value = arguments
        builder.store(value, _address(context, builder, array, data, i, j, WIDTH), align=8)

    return types.void(array, types.intp, types.intp, _LANES), generate


@_primitive
def pairs_at(_: Any, array: Any, rows: Any, column: Any) -> Any:
    """(array[rows, column], array[rows, column + 1]). Eight paired loads beat two hardware gathers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, wanted, j = arguments
        indexes = builder.fptosi(wanted, ir.VectorType(_INT32, WIDTH))

        def pair(lane: int) -> Any:
            i = builder.zext(builder.extract_element(indexes, _INT32(lane)), _INT64)
            return builder.load(_address(context, builder, array, data, i, j, 2), align=8)

        parts = [pair(lane) for lane in range(WIDTH)]
        while len(parts) > 2:
            order = range(2 * parts[0].type.count)
            parts = [_shuffle(builder, a, b, order) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        halves = [_shuffle(builder, parts[0], parts[1], range(k, 2 * WIDTH, 2)) for k in (0, 1)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_LANES, 2)(array, _LANES, types.intp), generate


@_primitive
def mixed_bits(_: Any, key: Any, start: Any) -> Any:
    """Outputs start, start + 1, … of the SplitMix64 generator seeded with `key`, as numbers in [1, 2)."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(_INT64, WIDTH)
        seed, first = (_spread(builder, value) for value in arguments)
        counters = builder.add(first, kind(list(range(1, WIDTH + 1))))
        bits = builder.add(seed, builder.mul(counters, _constant(kind, 0x9E3779B97F4A7C15)))
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = builder.xor(bits, builder.lshr(bits, _constant(kind, shift)))
            bits = builder.mul(bits, _constant(kind, factor))
        # The lowest bit is set so that a uniform number made from this is never 0.
        one = _constant(kind, 1023 << _MANTISSA_BITS | 1)
        return builder.bitcast(builder.or_(builder.lshr(bits, _constant(kind, 12)), one), _VECTOR)

    return _LANES(types.uint64, types.intp), generate
