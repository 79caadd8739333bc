"""Let slow preparation, deep inside a constructor, tell whoever is waiting how far it has come."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from vim_env.base.records import Progress

_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


@contextmanager
def told_of_preparation(listener: Progress | None) -> Iterator[None]:
    """Within the block, tell the listener of each stage of preparation and its share that is done.

    A listener that is already there keeps its place, since it is nearer to the user.
    """
    token = _listener.set(_listener.get() or listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tell(stage: str, done: float) -> None:
    if listener := _listener.get():
        listener(stage, done)
