"""Compile hot loops with numba, cached on disk wherever a folder can be written.

A marked function is handed to numba only when it is first called, or first met in compiling another
one. So an import compiles nothing, and leans on none of numba's internals.
"""

import functools
import time
from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar, cast

import numpy as np

from vim_env.base.compilation import dispatchers
from vim_env.base.compilation.api import IS_OFF, typeof, typeof_impl
from vim_env.base.compilation.dispatchers import Style

Function = TypeVar("Function", bound=Callable[..., Any])


def working_seconds() -> float:
    """Return this process's processor time, without what it has spent on compiling."""
    return time.process_time() - dispatchers.compiling_seconds()


class Deferred:
    """Stands for a compiled function, which compiled code can call by this object's name."""

    __qualname__: str

    def __init__(self, function: Callable[..., Any], make: Callable[[Any], Any]) -> None:
        functools.update_wrapper(cast(Any, self), function)
        self.py_func = function
        self._make = make

    @functools.cached_property
    def dispatcher(self) -> Any:
        return self._make(self.py_func)

    def __reduce__(self) -> str:
        return self.__qualname__


@typeof_impl.register(Deferred)
def _type_of(deferred: Deferred, _context: Any) -> Any:
    return typeof(deferred.dispatcher)


class _Kernel(Deferred):
    __call__ = property(attrgetter("dispatcher"))  # A method would add a frame to every call.


def _compile(function: Function, style: Style) -> Function:
    if IS_OFF:
        return _as_python(function)
    return cast(
        Function, _Kernel(function, functools.partial(dispatchers.make_kernel, style=style))
    )


def _as_python(function: Function) -> Function:
    """Kernels count on integers that wrap, and on quiet infinities."""
    quiet: Any = np.errstate(all="ignore")(function)
    quiet.py_func = function
    return cast(Function, quiet)


def code_for(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """Return what to call for arguments whose types never change, so numba need not look again."""
    return dispatchers.entry_for(kernel.dispatcher, arguments)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays of its own."""
    return _compile(function, Style(allocates=True))


def kernel(function: Function) -> Function:
    """Compile a function that only uses the arrays that it is given.

    It counts no references, which would otherwise cost more than the work in the inner loops.
    """
    return _compile(function, Style(allocates=False))


def inline_kernel(function: Function) -> Function:
    """Compile a `kernel` that is so short that a call would cost more than its body."""
    return _compile(function, Style(allocates=False, is_inlined=True))
