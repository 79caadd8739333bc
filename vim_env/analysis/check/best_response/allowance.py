"""Limit the work of a check, in a way that gives the same result on any machine.

A check searches as finely as it can afford. If it watched the clock, a slow machine would search
more coarsely than a fast one, and might give another verdict. So work is counted, in steps. A step
is about the cost of asking a simple mechanism for two bidders about one report. A second of
processor time holds about 6 million steps.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager


class DeclinedError(Exception):
    """The check does not take this job. The message is the reason, and follows the word "it"."""


class TooMuchWorkError(DeclinedError):
    """The search would exceed its allowance. A coarser search may fit."""


class TooManyStatesError(DeclinedError):
    """The search reaches too many states. A grid of fewer reports may reach fewer."""


class Allowance:
    """The steps that a check may take, and those that it has taken.

    Attributes:
        steps: The whole allowance.
        spent: All work so far.
        bulk: The part of `spent` that grows with the number of questions. The rest is the fixed
            overhead of calls, which a larger batch would share.
    """

    def __init__(self, steps: float) -> None:
        self.steps = steps
        self.spent = 0.0
        self.bulk = 0.0
        self._most_bulk = math.inf

    @property
    def left(self) -> float:
        return self.steps - self.spent

    def expect(self, steps: float) -> None:
        """Give up now if work that is sure to come would not fit."""
        if steps > self.left or self.bulk + steps > self._most_bulk:
            raise TooMuchWorkError("would take too long")

    def spend(self, steps: float, overhead: float = 0.0) -> None:
        self.spent += overhead
        self.expect(steps)
        self.spent += steps
        self.bulk += steps

    @contextmanager
    def at_most(self, steps: float) -> Iterator[None]:
        """Allow only so much more bulk work in this block."""
        before = self._most_bulk
        self._most_bulk = min(before, self.bulk + steps)
        try:
            yield
        finally:
            self._most_bulk = before

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Do not count the work of a block. The block must limit its own work.

        The counts are used to predict the cost of each further profile of types. Work that is done
        only once would inflate that prediction.
        """
        before = self.steps, self.spent, self.bulk, self._most_bulk
        self.steps = self._most_bulk = math.inf
        try:
            yield
        finally:
            self.steps, self.spent, self.bulk, self._most_bulk = before

    @contextmanager
    def overdrawn(self) -> Iterator[None]:
        """Let a short block finish, however little of the allowance is left."""
        steps = self.steps
        self.steps = math.inf
        try:
            yield
        finally:
            self.steps = steps
