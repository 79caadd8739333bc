"""The one way to run jobs: here, on local `processes`, or on a Dask `cluster`."""

import functools
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from vim_env.base.records import Progress

ONE_AT_A_TIME = threading.RLock()
"""Held by work that uses the process's global generators or its imports."""

_TRIES = 3  # on workers, for a job whose worker dies
_POLL_SECONDS = 0.02


class Job(NamedTuple):
    work: Callable[[Progress], Any]
    steps: float = math.inf
    portable: bool = True  # Another process may run it.


class Lost(NamedTuple):
    """In place of a job's result."""

    cause: str = "Its worker died again and again; the cell may crash it or use up its memory."


class Workers(Protocol):
    @property
    def busy(self) -> bool: ...

    def start(self, number: int, work: Callable[[Progress], Any], steps_waiting: float) -> bool:
        """Begin a job, if there is room for it."""

    def finished(self) -> Iterator[tuple[int, Any]]:
        """Yield the number and the result of each job that has ended since the last call."""


def run_jobs(
    jobs: Sequence[Job],
    workers: Workers,
    finish: Callable[[int, Any], None],
    report: Callable[[int | None, str, float], None] = lambda *_: None,
    caller_works: bool = False,
) -> None:
    """Call `finish` with each job's number and result. `report` hears of the job that runs here.

    If the `caller_works`, it hands out jobs whenever its own reports progress, and takes over a
    job that failed elsewhere: that then works, or raises with the user's own traceback. Otherwise
    it works only where no worker can start, and a lost job is tried again at the end, alone.
    """
    waiting = list(range(len(jobs)))
    suspects = list[int]()
    tries = Counter[int]()

    def attend(here: int | None, stage: str = "", done: float = 0.0) -> None:
        for number, result in workers.finished():
            tries[number] += 1
            if not isinstance(result, Lost) or tries[number] == _TRIES:
                finish(number, result)
            else:
                (waiting if caller_works else suspects).insert(0, number)
        while sendable := [at for at in waiting if jobs[at].portable and not tries[at]]:
            steps = sum(jobs[at].steps for at in sendable)
            if not workers.start(sendable[0], jobs[sendable[0]].work, steps):
                break
            waiting.remove(sendable[0])
        report(here, stage, done)

    while waiting or suspects or workers.busy:
        here = waiting.pop(0) if waiting and caller_works else None
        attend(here)
        if here is None and waiting and not workers.busy:
            here = waiting.pop(0)
        if here is not None:
            finish(here, jobs[here].work(functools.partial(attend, here)))
        elif workers.busy:
            time.sleep(_POLL_SECONDS)
        elif suspects and not workers.start(at := suspects.pop(), jobs[at].work, math.inf):
            finish(at, Lost())


def ignore_progress(stage: str, done: float) -> None:
    """A job on a worker is handed this."""
