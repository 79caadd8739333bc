"""Make numba's compiled functions, with whichever overrides work."""

import types
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numba

from vim_env.base.compilation import overrides

_njit: Any = numba.njit


class Style(NamedTuple):
    allocates: bool
    """Whether the function makes arrays. One that does not need count no references."""
    is_inlined: bool = False


def make_kernel(function: Callable[..., Any], style: Style) -> Any:
    """Return a dispatcher that Python can call. It is cached on disk, where that is possible."""
    cache = None
    if module := overrides.loaded(overrides.DISK_CACHE):
        with suppress(Exception):  # No folder is writable, or the source is not at hand.
            cache = module.KernelCache(function)
    must_compile = cache is None or cache.is_empty()
    override = overrides.working if must_compile else overrides.loaded
    override(overrides.COMPILE_EVENTS)
    lean = override(overrides.LEAN_OPTIONS)
    dispatcher = _njit(error_model="numpy", **(lean.options(*style) if lean else {}))(function)
    if override(overrides.DISK_CACHE) and cache:
        cache.serve(dispatcher)
    return dispatcher


def make_subroutine(function: Callable[..., Any], style: Style) -> Any:
    """Return a dispatcher that only compiled code can call."""
    lean = overrides.working(overrides.LEAN_OPTIONS)
    options = lean.options(*style, called_from_python=False) if lean else {}
    if linked := overrides.working(overrides.LINKED_ONLY):
        return linked.dispatcher_of(function, error_model="numpy", **options)
    return _njit(error_model="numpy", **options)(function)


def entry_for(dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
    """numba does not document what `compile` returns. The dispatcher itself will always do."""
    entry = dispatcher.compile(tuple(map(numba.typeof, arguments)))
    return entry if isinstance(entry, types.BuiltinFunctionType) else dispatcher


def loads_quickly(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bool:
    """Return whether numba has started, and a kernel's cache has it for such arguments."""
    module = overrides.loaded(overrides.DISK_CACHE)
    return bool(module and module.holds(function, arguments))


def compiling_seconds() -> float:
    """Return the processor time that this process has spent on compiling, as far as is known."""
    events = overrides.loaded(overrides.COMPILE_EVENTS)
    return float(events.LISTENER.seconds) if events else 0.0


def stated_types(dispatcher: Any) -> str:
    """Return the signatures that a user gave to a function of numba's, if any.

    Should numba no longer say whether they were stated, any that the function has count.
    """
    is_open = getattr(dispatcher, "_can_compile", False)
    return str(dispatcher.signatures) if dispatcher.signatures and not is_open else ""
