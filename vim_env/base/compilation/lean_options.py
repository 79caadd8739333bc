"""Options that numba does not document.

A kernel that makes no arrays need count no references to those that it is given, which would cost
more than the work in its inner loops. And a wrapper that nobody calls need not be compiled.
"""

from typing import Any

import numba

from vim_env.base.compilation.overrides import require


def options(allocates: bool, is_inlined: bool, called_from_python: bool = True) -> dict[str, bool]:
    """Each is given even where it is the default, or a function would inherit its caller's."""
    return {
        "_nrt": allocates,
        "forceinline": is_inlined,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": not called_from_python,
    }


def test() -> None:
    njit: Any = numba.njit
    doubled = njit(**options(allocates=False, is_inlined=True))(lambda number: 2 * number)
    require(doubled(21) == 42, "a kernel gives its answer")
    (result,) = doubled.overloads.values()
    require(not result.target_context.enable_nrt, "a kernel counts no references")
