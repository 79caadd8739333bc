"""Two ways to compile less, for the kernels of `jit`.

A subroutine is compiled only into the kernels that call it, with no entry from Python of its own,
which for arguments of many arrays costs more than its body. Called from Python, it runs as written.
So a kernel made of subroutines can run wholly as Python, which for one small job takes
milliseconds where compiling takes seconds.
"""

from typing import Any, Generic, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import infer_global
from numba.extending import register_jitable

from vim_env.base.jit import IS_OFF, Function, loads_quickly

_INTERPRETED_STEPS = 20_000  # About a twentieth of a second.


class _LinkedOnly(JITCodeLibrary):
    """A subroutine's code, left as LLVM's intermediate form.

    Each kernel links a copy of it, and then optimises the whole and makes its machine code. numba
    would do both for the subroutine alone too, though that result is never run.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # Sets aside the copy that kernels link.
        for function in self.get_defined_functions():
            function.linkage = "available_externally"  # LLVM emits no code for these.
        super()._finalize_final_module()


class _SubroutineCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _library: None, *rest: Any) -> None:
        super().__init__(typing, target, _LinkedOnly(target.codegen(), "subroutine"), *rest)


def _register(function: Function, **options: bool) -> Function:
    """`register_jitable` would compile it anew for each kind of caller."""
    if not IS_OFF:
        inner: dict[str, Any] = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, **options}
        njit: Any = numba.njit(error_model="numpy", pipeline_class=_SubroutineCompiler, **inner)
        compiled = vars(function)["compiled"] = njit(function)  # Its type holds it only weakly.
        typed = compiled.get_call_template  # Nor is each constant argument worth a version.
        compiled.get_call_template = lambda given, named: typed(
            tuple(map(numba.types.unliteral, given)), named
        )
        infer_global(function, numba.types.Dispatcher(compiled))
    return function


def subroutine(function: Function) -> Function:
    """Mark a function that only uses the arrays that it is given, as `jit.kernel` does."""
    return _register(function, _nrt=False, forceinline=False)


def inline_subroutine(function: Function) -> Function:
    """Mark a `subroutine` that is so short that a call would cost more than its body."""
    return _register(function, _nrt=False, forceinline=True)


def allocating_subroutine(function: Function) -> Function:
    """Mark a function that makes arrays, or returns them."""
    return _register(function, _nrt=True, forceinline=False)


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
        if loads_quickly(self.compiled, arguments):
            self.steps_left = -1
            return self.compiled(*arguments)
        with np.errstate(all="ignore"):
            return cast(Any, self.compiled).py_func(*arguments)
