"""A wrapper of a mechanism that keeps one number of its own for each episode."""

import dataclasses
from collections.abc import Callable
from typing import Any

from vim_env.base.arrays import Floats
from vim_env.mechanisms.interface import Mechanism, Opening, Round
from vim_env.mechanisms.shares import Allocation


class WithCell(Mechanism):
    """The last cell of the memory is the wrapper's, and the inner mechanism never sees it."""

    def __init__(self, inner: Mechanism) -> None:
        super().__init__(inner.scenario)
        self._inner = inner
        self.memory_size = inner.memory_size + 1

    def terms(self, first_reports: Floats) -> Floats:
        return self._inner.terms(first_reports)

    def entry_fees(self, opening: Opening) -> Floats:
        return self.ask(self._inner.entry_fees, opening)

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        return self.ask(self._inner.allocate, round)

    def ask(self, method: Callable[[Any], Any], step: Opening) -> Any:
        inner = dataclasses.replace(step, memory=step.memory[:, :-1].copy())
        answer = method(inner)
        step.memory[:, :-1] = inner.memory
        return answer
