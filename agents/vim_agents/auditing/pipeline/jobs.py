"""Run an audit's parts side by side.

Each part has its own seeds and its own rules, so it gives the same result in any process. The
calling process works too, and hands out the next parts whenever its own reports progress.
"""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, Protocol

import loky
import numpy as np
from threadpoolctl import threadpool_limits

from vim_agents.execution.processes import new_worker
from vim_env.base.errors import require_integer
from vim_env.base.interrupts import interrupts_held
from vim_env.base.records import Progress

_MOST_PROCESSES = 8
_WORTH_A_PROCESS = 20e6  # steps


class Work(Protocol):
    @property
    def steps(self) -> float: ...

    @property
    def needs_torch(self) -> bool: ...

    def __call__(self, progress: Progress) -> Any: ...


class Job(NamedTuple):
    label: str
    work: Work
    portable: bool  # Another process may run it.


class Stages:
    """Turns the progress of each stage of a job into the job's own."""

    def __init__(self, steps: Mapping[str, float], progress: Progress) -> None:
        self._steps, self._progress = steps, progress

    def enter(self, stage: str, text: str | None = None) -> tuple[float, Callable[[float], None]]:
        """Return the stage's steps, and what to call with the share of them that is spent."""
        sizes, at = list(self._steps.values()), list(self._steps).index(stage)
        before, own, total = sum(sizes[:at]), sizes[at], sum(sizes)
        return own, lambda done: self._progress(text or stage, (before + done * own) / total)


def count_processes(workers: int | None) -> int:
    """By default use every core, but for a fair share under pytest-xdist and one in a worker."""
    if workers is not None:
        return max(require_integer("workers", workers, 0), 1)
    if multiprocessing.parent_process() or multiprocessing.current_process().name != "MainProcess":
        return 1
    sharing = os.environ.get("PYTEST_XDIST_WORKER_COUNT", "")
    share = loky.cpu_count() // (int(sharing) if sharing.isdecimal() and int(sharing) else 1)
    return min(max(share, 1), _MOST_PROCESSES)


@contextmanager
def single_threaded(seed: int, with_torch: bool = False) -> Iterator[None]:
    """Use one thread and NumPy's usual error handling; with torch, seed the global generators."""
    with ExitStack() as stack:
        stack.enter_context(np.errstate(all="warn", under="ignore"))
        stack.enter_context(threadpool_limits(1))
        if with_torch:
            from stable_baselines3.common.utils import set_random_seed

            from vim_agents.learning.sb3 import repeatable

            stack.enter_context(repeatable())
            set_random_seed(seed % 2**32)
        yield


def _run(work: Work, seed: int, progress: Progress) -> Any:
    with single_threaded(seed, work.needs_torch):
        return work(progress)


def _run_elsewhere(work: Work, seed: int) -> Any:
    warnings.simplefilter("ignore")  # The caller, which builds the same mechanism, has given them.
    return _run(work, seed, lambda *_: None)


class _EnoughError(Exception):
    """An earlier job has settled the question."""


class Crew:
    """Runs lists of jobs, and ends its processes when its `with` block ends."""

    def __init__(
        self, processes: int, seed: int, total_steps: float, progress: Progress | None
    ) -> None:
        self._processes, self._seed, self._progress = processes, seed, progress
        self._total, self._done, self._shown = total_steps, 0.0, 0.0
        self._idle: list[Any] = []
        self._running: dict[futures.Future[Any], tuple[int, Any]] = {}

    def __enter__(self) -> "Crew":
        return self

    def __exit__(self, *_: object) -> None:
        with interrupts_held():
            self._dismiss([*self._idle, *(worker for _, worker in self._running.values())])

    def run(
        self, jobs: Sequence[Job], enough: Callable[[Any], bool] = lambda _: False
    ) -> list[Any]:
        """Return the results in order, up to the first that is `enough`."""
        self._jobs, self._enough = list(jobs), enough
        self._waiting, self._results = list(range(len(jobs))), dict[int, Any]()
        try:
            while self._waiting or self._running:
                if not self._waiting:
                    futures.wait(self._running, 0.2, futures.FIRST_COMPLETED)
                    self._attend(next(jobs[at].label for at, _ in self._running.values()), 0.0)
                    continue
                job = self._jobs[at := self._waiting.pop(0)]

                def report(stage: str, done: float, job: Job = job) -> None:
                    self._attend(f"{job.label}: {stage}", done * job.work.steps)

                self._attend(job.label, 0.0)
                self._finish(at, _run(job.work, self._seed, report))
        except _EnoughError:
            self._dismiss([worker for _, worker in self._running.values()])
            self._running = {}
        return self._in_order()

    def _in_order(self) -> list[Any]:
        results: list[Any] = []
        while len(results) in self._results and not (results and self._enough(results[-1])):
            results.append(self._results[len(results)])
        return results

    def _finish(self, at: int, result: Any) -> None:
        self._results[at] = result
        self._done += self._jobs[at].work.steps
        if any(map(self._enough, self._in_order())):
            raise _EnoughError

    def _attend(self, text: str, own_steps: float) -> None:
        for future in [each for each in self._running if each.done()]:
            at, worker = self._running.pop(future)
            if future.exception() is None:
                self._idle.append(worker)
                self._finish(at, future.result())
            else:  # Run here, it either works or raises its error with the user's own traceback.
                self._dismiss([worker])
                self._processes -= 1
                self._jobs[at] = self._jobs[at]._replace(portable=False)
                self._waiting.insert(0, at)
        while len(self._running) < self._processes - 1 and self._hand_out():
            pass
        if self._progress:
            self._shown = max(self._shown, min((self._done + own_steps) / self._total, 1.0))
            self._progress(text, self._shown)

    def _hand_out(self) -> bool:
        portable = [at for at in self._waiting if self._jobs[at].portable]
        steps = sum(self._jobs[at].work.steps for at in portable)
        if not portable or not (self._idle or steps >= _WORTH_A_PROCESS):
            return False
        with interrupts_held():  # A process that is not yet listed could not be ended.
            worker, at = self._idle.pop() if self._idle else new_worker(), portable[0]
            if worker is None:
                self._processes = len(self._running) + 1
                return False
            try:
                future = worker.submit(_run_elsewhere, self._jobs[at].work, self._seed)
            except (futures.BrokenExecutor, OSError):
                self._dismiss([worker])
                self._processes -= 1
                return False
            self._running[future] = at, worker
        self._waiting.remove(at)
        return True

    @staticmethod
    def _dismiss(workers: list[Any]) -> None:
        for worker in workers:
            worker.shutdown(kill_workers=True)
