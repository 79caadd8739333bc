"""Worker processes that leave Ctrl-C to their caller, and do not outlive it."""

import os
import signal
import sys
import threading
import time
from typing import Any

import loky


def new_worker() -> Any:
    """Return a pool of one process, so that its death costs no other worker its job."""
    return loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),))


def _serve(caller: int) -> None:
    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(0.5)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # Standard output is the caller's result.
    threading.Thread(target=watch, daemon=True).start()
