"""Named fields over a flat float64 array, the cheapest thing to hand to compiled code and to save."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.extending import intrinsic

from streamfilter.levy.parameters import Floats

Record: TypeAlias = Any
"""In compiled code, its fields are attributes."""


def layout(*names: str, **parts: Any) -> np.dtype[np.void]:
    """A record of float64 fields `names`, followed by nested records or arrays."""
    return np.dtype([*((name, np.float64) for name in names), *parts.items()], align=True)


def blank(kind: np.dtype[np.void]) -> Floats:
    return np.zeros(kind.itemsize // 8)


def viewer(kind: np.dtype[np.void]) -> Callable[[Floats], Record]:
    """A compiled function that shows the start of an array as a record of this kind, with no copy."""

    def typing(_: Any, array: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            return builder.bitcast(data, context.get_value_type(signature.return_type))

        return numba.from_dtype(kind)(array), generate

    view: Callable[[Floats], Record] = intrinsic(typing)
    return view
