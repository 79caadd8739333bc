"""Put off Ctrl-C over a step that must not be cut in two."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Deliver any Ctrl-C that comes during the block once the block has ended.

    Keep the block short, as nothing can stop it. Blocks may be nested. Off the main thread, where
    Python delivers no signals, this does nothing.

    Raises:
        KeyboardInterrupt: On leaving the block, if Ctrl-C came and Python's usual handler is set.

    Example:
        with interrupts_held():
            write_whole(path, verdict)
            print(verdict)
    """
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            signal.raise_signal(signal.SIGINT)
