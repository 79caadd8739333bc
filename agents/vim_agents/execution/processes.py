"""Worker processes on this machine, which leave Ctrl-C to their caller and do not outlive it."""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

import loky

from vim_agents.execution.allocator import keep_freed_memory
from vim_agents.execution.pool import Lost, ignore_progress
from vim_env.base.errors import require_integer
from vim_env.base.interrupts import interrupts_held
from vim_env.base.records import Progress

_MOST_BY_DEFAULT = 8  # An audit has few more jobs than this, and each process takes some 500 MB.
_WORTH_A_PROCESS = 20e6  # steps; fewer take less time than starting one


def count_processes(workers: int | None) -> int:
    """By default use every core, but for a fair share under pytest-xdist and one in a worker."""
    if workers is not None:
        return max(require_integer("workers", workers, 0), 1)
    if multiprocessing.parent_process() or multiprocessing.current_process().name != "MainProcess":
        return 1
    sharing = os.environ.get("PYTEST_XDIST_WORKER_COUNT", "")
    share = loky.cpu_count() // (int(sharing) if sharing.isdecimal() and int(sharing) else 1)
    return min(max(share, 1), _MOST_BY_DEFAULT)


class Processes:
    """Each worker is a pool of its own, so that its death costs no other worker its job."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._idle = list[Any]()
        self._running: dict[futures.Future[Any], tuple[int, Any]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def start(self, number: int, work: Callable[[Progress], Any], steps_waiting: float) -> bool:
        if len(self._running) >= self._most or not (
            self._idle or steps_waiting >= _WORTH_A_PROCESS
        ):
            return False
        with interrupts_held():  # A process that is not yet listed could not be ended.
            try:
                self._idle = self._idle or [
                    loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),))
                ]
                future = self._idle[-1].submit(work, ignore_progress)
            except (OSError, AssertionError, ImportError, RuntimeError):
                # As in a daemon, or on a machine with no semaphores or processes to spare.
                self._most, self._idle = len(self._running), self._idle[:-1]
                return False
            self._running[future] = number, self._idle.pop()
        return True

    def finished(self) -> Iterator[tuple[int, Any]]:
        for future in [each for each in self._running if each.done()]:
            number, worker = self._running.pop(future)
            if future.exception():
                worker.shutdown(kill_workers=True)
            else:
                self._idle.append(worker)
            yield number, Lost() if future.exception() else future.result()

    def abandon(self) -> None:
        """End the jobs that are running."""
        with interrupts_held():
            while self._running:
                self._running.popitem()[1][1].shutdown(kill_workers=True)

    def close(self) -> None:
        with interrupts_held():
            self.abandon()
            for worker in self._idle:
                worker.shutdown(kill_workers=True)


def _serve(caller: int) -> None:
    def watch() -> None:
        _wait_for_end_of(caller)
        os._exit(0)

    # A worker grows as it loads torch or builds tables, which loky would take for a leak.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # Standard output is the caller's result.
    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end_of(caller: int) -> None:
    if sys.platform == "win32":  # An orphan there keeps its parent's number.
        import _winapi

        process = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, caller)
        _winapi.WaitForSingleObject(process, _winapi.INFINITE)
    else:
        while os.getppid() == caller:
            time.sleep(0.5)
