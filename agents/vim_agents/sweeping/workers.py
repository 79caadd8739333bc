"""Run cells here, on local processes or on a Dask cluster, and yield each as it ends."""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence
from concurrent import futures
from typing import Any, TypeAlias

import loky

from vim_agents.sweeping.cell import Cell, run_cell
from vim_env.base.errors import InputError

Finished: TypeAlias = Generator[tuple[Cell, dict[str, Any]], None, None]

_TRIES = 3
_LOST = {"error": "Its worker died again and again; the cell may crash it or use up its memory."}


def run_here(cells: Sequence[Cell]) -> Finished:
    for cell in cells:
        yield cell, run_cell(cell)


def run_on_processes(cells: Sequence[Cell], workers: int) -> Finished:
    """Each worker is a pool of its own, so that the death of one costs no other its cell."""
    waiting = deque((cell, 1) for cell in cells)
    idle = [_new_worker() for _ in range(min(workers, len(cells)))]
    running: dict[futures.Future[Any], tuple[Cell, int, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                (cell, tries), worker = waiting.popleft(), idle.pop()
                running[_submit(worker, cell)] = cell, tries, worker
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                cell, tries, worker = running.pop(future)
                died = future.exception() is not None
                idle.append(_new_worker() if died else worker)
                if died and tries < _TRIES:
                    waiting.append((cell, tries + 1))
                else:
                    yield cell, _LOST if died else future.result()
    finally:
        for worker in [*idle, *(worker for _, _, worker in running.values())]:
            worker.shutdown(kill_workers=True)


def run_on_dask(cells: Sequence[Cell], scheduler: str) -> Finished:
    """The scheduler gives a lost worker's cell to another."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask; install it with: pip install distributed"
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"There is no Dask scheduler to be reached at {scheduler}: {error}"
        ) from None
    with client:
        running = {client.submit(run_cell, cell, pure=False): cell for cell in cells}
        for future in distributed.as_completed(running, loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = _LOST
            except (Exception, futures.CancelledError) as error:
                outcome = {"error": f"The cluster could not run it: {error!r}"}
            yield running[future], outcome


def _new_worker() -> Any:
    return loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),))


def _submit(worker: Any, cell: Cell) -> futures.Future[Any]:
    try:
        return worker.submit(run_cell, cell)
    except futures.BrokenExecutor as error:  # It died while it was idle.
        failed: futures.Future[Any] = futures.Future()
        failed.set_exception(error)
        return failed


def _serve(caller: int) -> None:
    """Leave Ctrl-C and standard output to the caller, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(0.5)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr
    threading.Thread(target=watch, daemon=True).start()
