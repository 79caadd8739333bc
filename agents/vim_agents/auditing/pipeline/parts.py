"""Run an audit's parts side by side.

Each part has its own seeds and its own simulator, so it gives the same result in any process.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from vim_agents.execution.pool import Job, ignore_progress, run_jobs
from vim_agents.execution.processes import Processes
from vim_env.base.collector import collector_paused
from vim_env.base.jit import working_seconds
from vim_env.base.records import Progress


class Work(Protocol):
    @property
    def steps(self) -> float: ...

    @property
    def needs_torch(self) -> bool: ...

    def __call__(self, progress: Progress) -> Any: ...


class Part(NamedTuple):
    label: str
    work: Work
    portable: bool  # Another process may run it.


_STAGES_IN_WORDS = {
    "truth": "measuring truthful play",
    "weakest type": "looking for bidders who lose money",
    "search": "searching with {}",
    "choice": "picking the best strategy of {}",
    "test": "testing the best strategy of {}",
    "control": "checking that {} can find a planted flaw",
    "worst type": "looking for the bidders who gain most",
    "explaining": "putting the lie into words",
}
"""What the progress line says in each stage. A gap is for the adversary's name."""


class Stages:
    """Turns the progress of each stage of a job into the job's own."""

    def __init__(self, steps: Mapping[str, float], progress: Progress) -> None:
        self._steps = steps
        self._progress = progress

    def enter(self, stage: str, who: str = "") -> tuple[float, Callable[[float], None]]:
        """Return the stage's steps, and what to call with the share of them that is spent."""
        sizes = list(self._steps.values())
        at = list(self._steps).index(stage)
        before = sum(sizes[:at])
        own = sizes[at]
        total = sum(sizes)
        words = _STAGES_IN_WORDS[stage].format(who)
        return own, lambda done: self._progress(words, (before + done * own) / total)


@contextmanager
def single_threaded(seed: int, with_torch: bool = False) -> Iterator[None]:
    """Use one thread and NumPy's usual error handling; with torch, seed the global generators."""
    with ExitStack() as stack:
        stack.enter_context(np.errstate(all="warn", under="ignore"))
        stack.enter_context(threadpool_limits(1))
        if with_torch:
            with collector_paused():  # It would take a fifth of torch's import.
                from vim_agents.learning.sb3 import repeatable, seed_generators

            stack.enter_context(repeatable())
            seed_generators(seed)
        yield


def _run(work: Work, seed: int, progress: Progress) -> tuple[Any, float]:
    """Return the work's result, and its processor time."""
    with single_threaded(seed, work.needs_torch):
        if progress is ignore_progress:  # The caller builds the same mechanism, and has warned.
            warnings.simplefilter("ignore")
        start = working_seconds()
        return work(progress), working_seconds() - start


class _EnoughError(Exception):
    """An earlier part has settled the question."""


@dataclass
class PartRunner:
    """Turns the progress of its parts into the audit's, which has `total_steps`."""

    workers: Processes
    seed: int
    total_steps: float
    progress: Progress | None
    on_time: Callable[[Work, float, bool], None] = lambda *_: None
    """Is told of a work's processor time so far, and of whether that work is done."""
    seconds: float = 0.0
    """The processor time of the parts that are done."""
    _done: float = 0.0
    _shown: float = 0.0

    def tell(self, stage: str) -> None:
        if self.progress:
            self.progress(stage, self._shown)

    def run(
        self, parts: Sequence[Part], enough: Callable[[Any], bool] = lambda _: False
    ) -> list[Any]:
        """Return the results in order, up to the first that is `enough`."""
        results = dict[int, Any]()
        in_order = list[Any]()
        started: dict[int, float] = {}

        def finish(at: int, outcome: tuple[Any, float]) -> None:
            results[at], seconds = outcome
            self._done += parts[at].work.steps
            self.seconds += seconds
            self.on_time(parts[at].work, seconds, True)
            while len(in_order) in results:
                in_order.append(results[len(in_order)])
                if enough(in_order[-1]):
                    raise _EnoughError

        def report(at: int | None, stage: str, done: float) -> None:
            part = parts[min(len(in_order), len(parts) - 1) if at is None else at]
            share = (self._done + done * part.work.steps) / self.total_steps
            self._shown = max(self._shown, min(share, 1.0))
            if at is not None and stage:  # A stage is named only once the work itself has begun.
                now = working_seconds()
                self.on_time(part.work, now - started.setdefault(at, now), False)
            self.tell(f"{part.label}: {stage}" if stage else part.label)

        jobs = [Job(partial(_run, x.work, self.seed), x.work.steps, x.portable) for x in parts]
        try:
            run_jobs(jobs, self.workers, finish, report, caller_works=True)
        except _EnoughError:
            self.workers.abandon()
        return in_order
