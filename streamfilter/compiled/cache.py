"""Compiled kernels on disk. This is the one place that uses numba's private names.

Numba's public `cache=True` watches only the entry point's own file, so an upgrade could leave a stale
kernel in use, and it raises on a damaged file. pyproject.toml caps numba for this module's sake.
"""

import contextlib
import functools
import hashlib
import sys
import warnings
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


def _hash_of_sources() -> str:
    package = Path(__file__).parent.parent
    folders = ("compiled", "inference", "adaptive")
    files = sorted(file for folder in folders for file in package.glob(f"{folder}/*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


# Taken on import, with the code itself. By the first call an upgrade may have replaced the files.
_SOURCES = _hash_of_sources()


class _KernelCache(FunctionCache):  # type: ignore[misc]
    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        return (*super()._index_key(signature, codegen), _SOURCES)

    def load_overload(self, signature: object, context: object) -> object:
        compiled = None
        try:
            compiled = super().load_overload(signature, context)
        except Exception as error:  # unpickling a damaged file can raise anything
            _warn(f"the kernel cache in {self.cache_path} is damaged ({error!r}), so it is compiled again")
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _announce()
        return compiled

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            _warn(f"cannot write the kernel cache in {self.cache_path} ({error!r})")


def keep_on_disk(dispatcher: Any) -> None:
    try:
        dispatcher._cache = _KernelCache(dispatcher.py_func)
    except RuntimeError:
        _warn(
            "cannot cache the kernel, and will compile it at every start: "
            "set NUMBA_CACHE_DIR to a writable directory"
        )


@functools.cache
def _announce() -> None:
    """Once in a process, and only where a person is waiting: at a terminal, or in a notebook."""
    if sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print("streamfilter: compiling the filter, which can take a minute the first time", file=sys.stderr)


def _warn(message: str) -> None:
    warnings.warn(f"streamfilter: {message}", stacklevel=1)
