"""The workers of a Dask cluster."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

from vim_agents.execution.pool import Lost, ignore_progress
from vim_env.base.errors import InputError
from vim_env.base.records import Progress

_RESTART_SECONDS = 10  # A cluster may be without workers for this long while they restart.


class Cluster:
    """`waiting` is called with a sentence when it has no workers; a warning says it too."""

    def __init__(self, scheduler: str, waiting: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "A scheduler needs Dask; install it with: pip install distributed"
            ) from None
        try:
            self._client = distributed.Client(scheduler, timeout=20, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"There is no Dask scheduler to be reached at {scheduler}: {error}"
            ) from None
        self._scheduler = scheduler
        self._waiting = waiting
        self._deadline = 0.0
        self._running: dict[Any, int] = {}
        self.close = self._client.close

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def start(self, number: int, work: Callable[[Progress], Any], steps_waiting: float) -> bool:
        self._running[self._client.submit(work, ignore_progress, pure=False)] = number
        return True

    def finished(self) -> Iterator[tuple[int, Any]]:
        """After a few deaths the scheduler blames all the jobs that were on those workers."""
        from distributed import KilledWorker

        self._watch_workers()
        for future in [each for each in self._running if each.done()]:
            try:
                result = future.result(timeout=5)
            except TimeoutError:  # The result died with its worker, and is being worked out again.
                continue
            except KilledWorker:
                result = Lost()
            except (Exception, futures.CancelledError) as error:
                result = Lost(f"The cluster could not run it: {error!r}")
            yield self._running.pop(future), result
            future.release()  # Else the death of its worker would have it run again.

    def _watch_workers(self) -> None:
        """Speak once for each spell without workers."""
        time.sleep(0.2)
        try:
            has_workers = bool(self._client.nthreads())
        except Exception:  # The scheduler is gone, and each job's future will say so.
            has_workers = True
        if has_workers:
            self._deadline = time.monotonic() + _RESTART_SECONDS
        elif time.monotonic() >= self._deadline:
            self._deadline, address = math.inf, self._scheduler
            sentence = f"Waiting for workers: the Dask cluster at {address} has none"
            warnings.warn(f"{sentence}. Start one with: dask worker {address}", stacklevel=2)
            self._waiting(sentence)
