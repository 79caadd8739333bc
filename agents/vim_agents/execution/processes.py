"""Worker processes that leave Ctrl-C to their caller, and do not outlive it."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import loky


def new_worker() -> Any:
    """Return a pool of one process, so that its death costs no other worker its job.

    Return None where none can be started: in a daemon, or with no semaphores or processes to spare.
    """
    worker = None
    try:
        worker = loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),))
        worker.submit(int)  # This starts the process.
    except (OSError, AssertionError, ImportError, RuntimeError):
        with suppress(Exception):
            worker and worker.shutdown(wait=False, kill_workers=True)
        return None
    return worker


def _serve(caller: int) -> None:
    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(0.5)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # Standard output is the caller's result.
    threading.Thread(target=watch, daemon=True).start()
