"""Compile hot loops with numba, cached on disk wherever a folder can be written."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _CompileLog(event.Listener):
    """Log each function that numba compiles. Loading one from the cache raises no such event."""

    def on_start(self, event: Any) -> None:
        logging.getLogger(__name__).debug("Compiling %s", event.data["dispatcher"])

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileLog())


class _ForgivingCache(FunctionCache):
    """numba's cache, but a damaged file or a full disk costs only the time to compile."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def _compile(function: Function, **options: bool) -> Function:
    settings: dict[str, Any] = {"error_model": "numpy", **options}
    compiled: Any = numba.njit(**settings)(function)
    with suppress(RuntimeError):  # Neither the package's folder nor the user's cache is writable.
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays of its own."""
    return _compile(function, _nrt=True)


def composite_kernel(function: Function) -> Function:
    """Compile an `allocating_kernel` that is made of kernels from many files.

    numba would notice only an edit to its own file, and go on running old copies of the others.
    """
    compiled: Any = allocating_kernel(function)
    with suppress(AttributeError):  # There is no cache.
        sources = sorted(Path(__file__).parents[1].rglob("*.py"))
        compiled._cache._cache_file._source_stamp = [path.stat().st_mtime_ns for path in sources]
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that only uses the arrays that it is given.

    It counts no references, which would otherwise cost more than the work in the inner loops.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """Compile a `kernel` that is so short that a call would cost more than its body."""
    return _compile(function, _nrt=False, forceinline=True)
