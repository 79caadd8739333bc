"""Let slow preparation, deep inside a constructor, tell whoever is waiting how far it has come."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from vim_env.base.records import Progress

_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


@contextmanager
def told_of_preparation(listener: Progress) -> Iterator[None]:
    """Within the block, tell the listener of each stage of preparation and its finished share."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def with_share(stage: str, done: float) -> str:
    """Write a stage with its share, in steps of a fifth, so that a log gets few lines."""
    return f"{stage}: {int(5 * done) / 5:.0%}"


def tell(stage: str, done: float) -> None:
    if listener := _listener.get():
        listener(stage, done)
