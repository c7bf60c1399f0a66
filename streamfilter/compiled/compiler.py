"""How the kernel is compiled.

No fast-math: every operation is rounded as IEEE 754 says, so the bits do not depend on the processor.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import register_jitable

from streamfilter.compiled.cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """A part of the kernel, which only compiled code may call."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inlined(function: Function) -> Function:
    """A part of the kernel that sits in an inner loop."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS))


def also_compiled(function: Function) -> Function:
    """A plain Python function that compiled code may call too."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def entry_point(function: Function, *, nogil: bool = False) -> Function:
    """A kernel that Python calls. It is compiled on first use, and kept on disk."""
    dispatcher = numba.njit(function, nogil=nogil, **_OPTIONS)
    keep_on_disk(dispatcher)
    return cast(Function, dispatcher)


_save_thread = types.ExternalFunction("PyEval_SaveThread", types.intp())
_restore_thread = types.ExternalFunction("PyEval_RestoreThread", types.void(types.intp))


@inlined
def release_lock(is_long: bool) -> int:
    """Let other threads run until `hold_lock`, if the work is long. One tick must not queue for the lock."""
    return int(_save_thread()) if is_long else 0


@inlined
def hold_lock(thread: int) -> None:
    if thread:
        _restore_thread(thread)


def long_entry_point(function: Function) -> Function:
    """An entry point that lets other threads run meanwhile."""
    return entry_point(function, nogil=True)
