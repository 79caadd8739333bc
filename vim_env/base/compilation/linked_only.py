"""Compile a subroutine only into the kernels that call it.

Each kernel links a copy of its subroutines, and then optimises the whole and makes its machine
code. numba would do both for each subroutine alone too, though that result is never run.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from vim_env.base.compilation.overrides import require

_njit: Any = numba.njit


class _LinkedOnly(JITCodeLibrary):
    """A subroutine's code, left as LLVM's intermediate form."""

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


def dispatcher_of(function: Callable[..., Any], **options: Any) -> Any:
    """It has one version for each type of an argument, and not one for each constant."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # Those need machine code.
    dispatcher = _njit(pipeline_class=_SubroutineCompiler, **options)(function)
    template_for = dispatcher.get_call_template

    def for_plain_types(given: Any, named: Any) -> Any:
        return template_for(tuple(map(numba.types.unliteral, given)), named)

    dispatcher.get_call_template = for_plain_types
    return dispatcher


def test() -> None:
    doubled = dispatcher_of(lambda number: 2 * number)
    caller = _njit(no_cpython_wrapper=False)(lambda number: number + doubled(1) + doubled(2))
    require(caller(36) == 42, "a kernel gives its answer")
    (result,) = doubled.overloads.values()
    require(isinstance(result.library, _LinkedOnly), "a subroutine is left unfinished")
