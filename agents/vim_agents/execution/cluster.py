"""Run cells here, on local processes or on a Dask cluster, and yield each as it ends."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from typing import Any, TypeAlias

from vim_agents.execution.processes import new_worker
from vim_agents.sweeping.cell import Cell, run_cell
from vim_env.base.errors import InputError

Finished: TypeAlias = Generator[tuple[Cell, dict[str, Any]], None, None]

_TRIES = 3
_RESTART_SECONDS = 10  # A cluster may be without workers for this long while they restart.
_LOST = {"error": "Its worker died again and again; the cell may crash it or use up its memory."}


def run_here(cells: Sequence[Cell]) -> Finished:
    for cell in cells:
        yield cell, run_cell(cell)


def run_on_processes(cells: Sequence[Cell], workers: int) -> Finished:
    """Each worker is a pool of its own, so that the death of one costs no other its cell."""
    waiting = deque((cell, 1) for cell in cells)
    idle = [worker for _ in range(min(workers, len(cells))) if (worker := new_worker())]
    running: dict[futures.Future[Any], tuple[Cell, int, Any]] = {}
    try:
        while running or (waiting and idle):
            while waiting and idle:
                (cell, tries), worker = waiting.popleft(), idle.pop()
                running[_submit(worker, cell)] = cell, tries, worker
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                cell, tries, worker = running.pop(future)
                died = future.exception() is not None
                idle += filter(None, [new_worker() if died else worker])
                if died and tries < _TRIES:
                    waiting.append((cell, tries + 1))
                else:
                    yield cell, _LOST if died else future.result()
        for (
            cell,
            tries,
        ) in waiting:  # No worker could start. A cell that killed one is not run here.
            yield cell, _LOST if tries > 1 else run_cell(cell)
    finally:
        for worker in [*idle, *(worker for _, _, worker in running.values())]:
            worker.shutdown(kill_workers=True)


def run_on_dask(
    cells: Sequence[Cell], scheduler: str, waiting: Callable[[str], None] | None = None
) -> Finished:
    """`waiting` is called with a sentence when the cluster has no workers; a warning says it too.

    The scheduler gives a lost worker's cells to another, but after a few deaths it blames all the
    cells that were on those workers. So each blamed cell is run again at the end, alone.
    """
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

    def announce() -> None:
        sentence = f"Waiting for workers: the Dask cluster at {scheduler} has none"
        warnings.warn(f"{sentence}. Start one with: dask worker {scheduler}", stacklevel=2)
        if waiting:
            waiting(sentence)

    with client:
        blamed = []
        for cell, outcome in _run_together(client, cells, announce, 0):
            if outcome is _LOST and len(cells) > 1:
                blamed.append(cell)
            else:
                yield cell, outcome
        for cell in blamed:
            yield from _run_together(client, [cell], announce, _RESTART_SECONDS)


def _run_together(
    client: Any, cells: Sequence[Cell], announce: Callable[[], None], patience: float
) -> Finished:
    """Call `announce` once for each spell without workers; for the first, after `patience`."""
    running = {client.submit(run_cell, cell, pure=False): cell for cell in cells}
    deadline = time.monotonic() + patience
    while running:
        if _may_have_workers(client):
            deadline = time.monotonic() + _RESTART_SECONDS
        elif time.monotonic() >= deadline:
            announce()
            deadline = float("inf")
        for future in [each for each in running if each.done()]:
            if (outcome := _outcome(future)) is not None:
                yield running.pop(future), outcome
                future.release()  # Else the death of its worker would have it run again.
        time.sleep(0.2)


def _may_have_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except Exception:  # The scheduler is gone, and each cell's future will say so.
        return True


def _outcome(future: Any) -> dict[str, Any] | None:
    """None means that the result died with its worker, and is being worked out again."""
    from distributed import KilledWorker

    try:
        return future.result(timeout=5)
    except TimeoutError:
        return None
    except KilledWorker:
        return _LOST
    except (Exception, futures.CancelledError) as error:
        return {"error": f"The cluster could not run it: {error!r}"}


def _submit(worker: Any, cell: Cell) -> futures.Future[Any]:
    try:
        return worker.submit(run_cell, cell)
    except futures.BrokenExecutor as error:  # It died while it was idle.
        failed: futures.Future[Any] = futures.Future()
        failed.set_exception(error)
        return failed
