"""Compile hot loops with numba, cached on disk wherever a folder can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: bool) -> Function:
    settings: dict[str, Any] = {"error_model": "numpy", **options}
    try:
        return cast(Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return cast(Function, numba.njit(**settings)(function))


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays of its own."""
    return _compile(function, _nrt=True)


def kernel(function: Function) -> Function:
    """Compile a function that only uses the arrays that it is given.

    It counts no references, which would otherwise cost more than the work in the inner loops.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """Compile a `kernel` that is so short that a call would cost more than its body."""
    return _compile(function, _nrt=False, forceinline=True)
