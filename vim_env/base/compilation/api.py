"""The documented parts of numba that the rest of the project uses."""

from numba import config, typeof, types
from numba.experimental import structref
from numba.extending import is_jitted, overload, overload_method, register_jitable, typeof_impl

__all__ = [
    "IS_OFF",
    "is_jitted",
    "overload",
    "overload_method",
    "register_jitable",
    "structref",
    "typeof",
    "typeof_impl",
    "types",
]

IS_OFF: bool = config.DISABLE_JIT  # type: ignore[attr-defined]
"""Whether NUMBA_DISABLE_JIT is set, as for a debugger. Everything then runs as Python."""
