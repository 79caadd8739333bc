"""Notice when a user's mechanism relies on a built-in one that approximates.

A wrapper passes on `terms`, `entry_fees` and `allocate`, and easily forgets `error_bound`. Its
default tolerance must still cover the mechanism inside it, or that one's errors would convict it.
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
