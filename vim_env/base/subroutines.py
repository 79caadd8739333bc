"""Two ways to compile less, for the kernels of `jit`.

A subroutine is compiled only into the kernels that call it, with no entry from Python of its own,
which for arguments of many arrays costs more than its body. Called from Python, it runs as written.
So a kernel made of subroutines can run wholly as Python, which for one small job takes
milliseconds where compiling takes seconds.
"""

import functools
from operator import attrgetter
from typing import Any, Generic, cast

import numpy as np

from vim_env.base.compilation.api import IS_OFF, register_jitable
from vim_env.base.compilation.dispatchers import Style, loads_quickly, make_subroutine
from vim_env.base.jit import Deferred, Function

_INTERPRETED_STEPS = 20_000  # About a twentieth of a second.


class _Subroutine(Deferred):
    __call__ = property(attrgetter("py_func"))


def _register(function: Function, style: Style) -> Function:
    """`register_jitable` would compile it anew for each kind of caller."""
    if IS_OFF:
        return function
    return cast(Function, _Subroutine(function, functools.partial(make_subroutine, style=style)))


def subroutine(function: Function) -> Function:
    """Mark a function that only uses the arrays that it is given, as `jit.kernel` does."""
    return _register(function, Style(allocates=False))


def inline_subroutine(function: Function) -> Function:
    """Mark a `subroutine` that is so short that a call would cost more than its body."""
    return _register(function, Style(allocates=False, is_inlined=True))


def allocating_subroutine(function: Function) -> Function:
    """Mark a function that makes arrays, or returns them."""
    return _register(function, Style(allocates=True))


def macro(function: Function) -> Function:
    """Mark a function that is pasted into its callers, so that any kind of kernel may call it."""
    register: Any = register_jitable
    return cast(Function, register(error_model="numpy", inline="always")(function))


class Tiered(Generic[Function]):
    """A kernel that runs as Python until it has had enough work to be worth compiling.

    Both ways do the same arithmetic in the same order, and so give the same bits. A kernel in the
    cache is used at once if numba has already started, since it then loads in milliseconds.
    """

    def __init__(self, kernel: Function) -> None:
        self.compiled = kernel
        self.steps_left = _INTERPRETED_STEPS

    def for_work(self, steps: int) -> Function:
        """Return the function to call for a job of roughly this many steps of its inner loops."""
        if self.steps_left < 0:
            return self.compiled
        self.steps_left -= steps + 100
        return self.compiled if self.steps_left < 0 else cast(Function, self._small_job)

    def _small_job(self, *arguments: Any) -> Any:
        function = cast(Any, self.compiled).py_func
        if loads_quickly(function, arguments):
            self.steps_left = -1
            return self.compiled(*arguments)
        with np.errstate(all="ignore"):
            return function(*arguments)
