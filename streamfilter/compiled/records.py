"""Named fields over a flat float64 array, the cheapest thing to hand to compiled code and to save."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from streamfilter.levy.parameters import Floats

Record: TypeAlias = Any
"""In compiled code, its fields are attributes."""
Layout: TypeAlias = np.dtype[np.void]


def layout(*names: str, **parts: Any) -> Layout:
    """A record of float64 fields `names`, followed by nested records or arrays."""
    return np.dtype([*((name, np.float64) for name in names), *parts.items()], align=True)


def floats(*shape: int) -> tuple[type, tuple[int, ...]]:
    """An array, as a part of a layout."""
    return np.float64, shape


def length(kind: Layout) -> int:
    return kind.itemsize // 8


def blank(kind: Layout, **fields: float) -> Floats:
    """The numbers of one record: these fields, and zeros."""
    numbers = np.zeros(length(kind))
    for name, value in fields.items():
        numbers.view(kind)[name] = value
    return numbers


def as_records(numbers: Floats, kind: Layout) -> Any:
    """The same memory as records whose fields are attributes, as they are in compiled code."""
    return numbers.view(kind).view(np.recarray)


def viewer(kind: Layout) -> Callable[[Floats], Record]:
    """A compiled function that shows the start of an array as a record of this kind, with no copy."""

    def typing(_: Any, array: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            return builder.bitcast(data, context.get_value_type(signature.return_type))

        return numba.from_dtype(kind)(array), generate

    view: Callable[[Floats], Record] = intrinsic(typing)
    return view


def viewer_after(head: Layout, kind: Layout) -> Callable[[Record, int], Record]:
    """A compiled function that gives the i-th of the records of this kind that follow a `head` record."""

    def typing(_: Any, record: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            start, place = arguments
            offset = builder.add(place.type(head.itemsize), builder.mul(place, place.type(kind.itemsize)))
            address = builder.gep(builder.bitcast(start, ir.IntType(8).as_pointer()), [offset])
            return builder.bitcast(address, context.get_value_type(signature.return_type))

        return numba.from_dtype(kind)(record, numba.intp), generate

    view: Callable[[Record, int], Record] = intrinsic(typing)
    return view
