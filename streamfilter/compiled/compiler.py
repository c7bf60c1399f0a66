"""How the kernel is compiled and cached.

No fast-math: every operation is rounded as IEEE 754 says, so the bits do not depend on the processor.
"""

import hashlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """A part of the kernel, which only compiled code may call."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inlined(function: Function) -> Function:
    """A part of the kernel that sits in an inner loop."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS))


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba watches only the entry point's own file, so an upgrade could leave a stale kernel in use."""

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        package = Path(__file__).parent.parent
        files = sorted(
            file for part in ("compiled", "inference", "adaptive") for file in package.glob(f"{part}/*.py")
        )
        sources = hashlib.sha256(b"".join(file.read_bytes() for file in files))
        return (*super()._index_key(signature, codegen), sources.hexdigest())


def entry_point(function: Function) -> Function:
    """A kernel that Python calls. It is compiled on first use, and kept on disk."""
    dispatcher = numba.njit(function, **_OPTIONS)
    try:
        dispatcher._cache = _KernelCache(function)
    except RuntimeError:
        warnings.warn(
            "streamfilter cannot cache its kernel and will compile it at every start: "
            "set NUMBA_CACHE_DIR to a writable directory",
            stacklevel=1,
        )
    return cast(Function, dispatcher)
