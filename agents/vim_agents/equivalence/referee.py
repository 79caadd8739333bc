"""Play the audited mechanism on a batch of episodes, and then the real auction on each in turn."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vim_env.auction.episodes import Episodes
from vim_env.auction.simulator import Reports, Simulator
from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError
from vim_env.mechanisms.interface import Opening, RandomStream, select
from vim_env.mechanisms.loading.user_code import describe_failure
from vim_env.mechanisms.rules.one_auction import (
    Answer,
    BadReturn,
    Layout,
    RoundColumns,
    play,
    shares_in,
)
from vim_env.mechanisms.shares import SHARE_ROUNDING

_NEW_AUCTION = (
    "it must take no arguments, and return something to call with each round: an object with "
    "__call__, or a method, as `lambda: Exchange().sell` does."
)


class ReportSequence(NamedTuple):
    """One episode: where it starts, and the reports of each step, (steps, k)."""

    start: Episodes
    theta: Floats
    experience: Ints

    def with_steps(self, steps: Ints) -> "ReportSequence":
        return ReportSequence(self.start, self.theta[steps], self.experience[steps])


class Difference(NamedTuple):
    """Its script ends with the step at which they differ. Step 0 is the first report."""

    sequence: ReportSequence
    bids: Floats  # (steps, k)
    expected: list[Answer]
    found: Answer | str  # or what went wrong

    @property
    def steps(self) -> int:
        return len(self.expected)


class Recording:
    """The mechanism's questions and answers in each step of some episodes."""

    def __init__(
        self,
        simulator: Simulator,
        start: Episodes,
        reports: Callable[[Episodes], Reports],
        steps: int,
    ) -> None:
        self.start = start
        self.questions = list[RoundColumns]()
        self._steps = list[tuple[Any, ...]]()
        episodes = start.copy()
        rows = np.arange(start.size)
        for step in range(steps):
            told = reports(episodes)
            if step:
                asked: Opening = select(simulator.next_round(episodes, told), rows)
            else:
                random = RandomStream(start.key, start.step)
                asked = Opening(
                    told.theta.copy(), start.terms, start.memory, random, simulator.wanted,
                    limits=simulator.scenario.limits,
                )  # fmt: skip
            bids = getattr(asked, "bids", told.theta)
            fees = episodes.owed.copy()
            simulator.step(episodes, told)
            amounts = episodes.paid - fees if step else episodes.owed.copy()
            self.questions.append(RoundColumns(asked, Layout((), 0), simulator.scenario))
            given = episodes.shares.copy() if step and simulator.has_shares else episodes.winner
            self._steps.append((*told, bids, given, amounts))

    def answer(self, step: int, row: int) -> Answer:
        given, amounts = (each[row] for each in self._steps[step][3:])
        return given if given.ndim else int(given), amounts

    def difference(self, row: int, steps: int, found: Answer | str) -> Difference:
        theta, experience, bids = (
            np.array([step[part][row] for step in self._steps[:steps]]) for part in range(3)
        )
        sequence = ReportSequence(self.start.take(np.array([row])), theta, experience)
        return Difference(sequence, bids, [self.answer(at, row) for at in range(steps)], found)


class Referee:
    """`tolerance` is the most by which two amounts may differ. `played` counts the real steps."""

    def __init__(
        self, simulator: Simulator, new_auction: Callable[[], Any], tolerance: float
    ) -> None:
        self.simulator = simulator
        self._new_auction = new_auction
        self._tolerance = tolerance
        self.played = 0

    def earliest(self, recording: Recording) -> Difference | None:
        """Return the difference that comes in the earliest step of any episode."""
        steps = len(recording.questions)
        found = None
        for row in range(recording.start.size):
            if steps and (difference := self._first(recording, row, steps)):
                steps = difference.steps - 1
                found = difference
        return found

    def replay(self, sequence: ReportSequence) -> Difference | None:
        def scripted(episodes: Episodes) -> Reports:
            at = episodes.step
            counts = self.simulator.scenario.tables.reportable[episodes.state]
            return Reports(sequence.theta[at], np.minimum(sequence.experience[at], counts - 1))

        return self.earliest(
            Recording(self.simulator, sequence.start, scripted, len(sequence.theta))
        )

    def repeats(self, found: Difference) -> bool:
        """Whether the real auction gives the same wrong answer a second time."""
        again = self.replay(found.sequence)
        return again is not None and (again.steps, str(again.found)) == (
            found.steps,
            str(found.found),
        )

    def _started(self) -> Any:
        try:
            inspect.signature(self._new_auction).bind()
        except ValueError:  # It has no signature to be read.
            pass
        except TypeError:
            raise InputError(f"new_auction is {self._new_auction!r:.60}; {_NEW_AUCTION}") from None
        if not callable(auction := self._new_auction()):
            raise InputError(f"new_auction returned {auction!r:.60}; {_NEW_AUCTION}")
        return auction

    def _first(self, recording: Recording, row: int, steps: int) -> Difference | None:
        auction = self._started()
        fees = getattr(auction, "entry_fees", lambda opening: 0.0)
        for step, question in enumerate(recording.questions[:steps]):
            self.played += 1
            try:
                found = play(auction if step else fees, question, row)
            except BadReturn as problem:
                return recording.difference(row, step + 1, f"returned {problem}")
            except Exception as error:
                return recording.difference(row, step + 1, f"raised {describe_failure(error)}")
            if self._differ(found, recording.answer(step, row)):
                return recording.difference(row, step + 1, found)
        return None

    def _differ(self, one: Answer, other: Answer) -> bool:
        if np.abs(one[1] - other[1]).max() > self._tolerance:
            return True
        if isinstance(one[0], int) and isinstance(other[0], int):
            return one[0] != other[0]
        shares = [shares_in(each, self.simulator.scenario) for each in (one, other)]
        return bool(np.abs(shares[0] - shares[1]).max() > SHARE_ROUNDING)
