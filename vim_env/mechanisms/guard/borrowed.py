"""Notice when a user's mechanism relies on a built-in one that approximates.

Some built-in mechanisms are truthful only up to a small `error_bound`, which is their default
tolerance. A user's wrapper passes on `terms`, `entry_fees` and `allocate`, and easily forgets
`error_bound`. The built-in mechanism's small errors would then be reported as a violation.

So each built-in mechanism declares its bound here, and the guard collects the declarations that are
made while the user's code runs.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_bounds: ContextVar[list[float] | None] = ContextVar("bounds", default=None)


def declare(error_bound: float | None) -> None:
    """A built-in mechanism calls this with its bound whenever it is built or asked."""
    if error_bound and (bounds := _bounds.get()) is not None:
        bounds.append(error_bound)


@contextmanager
def noting_in(bounds: list[float]) -> Iterator[None]:
    """Add to the list each bound that is declared within the block."""
    token = _bounds.set(bounds)
    try:
        yield
    finally:
        _bounds.reset(token)
        declare(max(bounds, default=None))  # A wrapper may itself be wrapped.
