"""Work is counted and never timed, so that a result is the same on any machine.

A step is about the cost of one report put to a simple mechanism for two bidders. A CPU second
holds about 6 million.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager


class DeclinedError(Exception):
    """The check does not take this job. The message is the reason, to follow "it"."""


class TooMuchWorkError(DeclinedError):
    """A coarser search may fit."""


class TooManyStatesError(DeclinedError):
    """A grid of fewer reports may reach fewer states."""


class Allowance:
    """`spent` is all work so far. `bulk` leaves out the overhead of calls, which a batch shares."""

    def __init__(self, steps: float) -> None:
        self.steps, self.spent, self.bulk = steps, 0.0, 0.0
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
    def aside(self) -> Iterator[None]:
        """Do not count a block that limits its own work, which is no cost of a profile."""
        before = self.steps, self.spent, self.bulk, self._most_bulk
        self.steps = self._most_bulk = math.inf
        try:
            yield
        finally:
            self.steps, self.spent, self.bulk, self._most_bulk = before

    @contextmanager
    def overdrawn(self) -> Iterator[None]:
        """Let a short block finish, whatever is left."""
        steps, self.steps = self.steps, math.inf
        try:
            yield
        finally:
            self.steps = steps
