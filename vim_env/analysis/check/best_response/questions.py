"""Ask a mechanism what the liars' reports would bring, while their rivals tell the truth.

This is the only module of the check that calls the mechanism. The liars, one bidder or a ring, are
called the members. A question is one round with one report from each member, and many are asked in
one batch.

To ask about a round, the check must rebuild all that led up to it. That is a history: an opening
(every bidder's first report), the mechanism's memory, and, if they matter, the round's number and
each bidder's count of wins. Each distinct history gets a number. Memory is compared bit for bit,
and is never rounded, since a mechanism could act on the smallest difference.
"""

from typing import Any, NamedTuple

import numpy as np

from vim_env.analysis.check.best_response.allowance import DeclinedError
from vim_env.analysis.check.best_response.numbering import Numbering
from vim_env.analysis.check.best_response.problem import Problem
from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import MechanismError
from vim_env.mechanisms.guard.known import DRAWS, FIRST_REPORTS, SHARES, InputsUsed
from vim_env.mechanisms.interface import Counts, Opening, RandomStream, Round
from vim_env.mechanisms.ranking import highest_positive
from vim_env.mechanisms.shares import Allocation, as_shares

_NUMBERS_AT_ONCE = 60_000  # questions × bidders; more save calls, but outgrow the CPU's cache
_STEPS_PER_CALL = 700  # Python's overhead, in the steps of `allowance`
# The first calls are all retested, on at least so many rows, so that a wrong shortcut ends early.
_FIRST_CALLS = 16
_RETESTS_AT_FIRST = 1_000


class Answers(NamedTuple):
    """What reports bring. All arrays have the same leading axes, with an entry for each question.

    Attributes:
        winner: The bidder who wins, or −1. If the item is split into shares, this is the one bidder
            whose state a share may move, or −1.
        history: The number of the next round's history.
        paid: Has a last axis that begins with the members' total payment. For a ring, each member's
            payment follows, and then the seller's revenue.
        shares: Has a last axis with the share of `winner`, and then each member's share. That axis
            is empty if the item is never split.
    """

    winner: Ints
    history: Ints
    paid: Floats
    shares: Floats

    def at(self, places: Ints | slice | int) -> "Answers":
        return Answers._make(each[places] for each in self)


def joined(parts: list[Answers]) -> Answers:
    return parts[0] if len(parts) == 1 else Answers(*map(np.concatenate, zip(*parts, strict=True)))


class Questions:
    """The questions that follow a batch of openings. History i is the start of opening i.

    Args:
        problem: The check that is being made.
        types: Every bidder's true type in each opening, of shape (openings, bidders).
        first_reports: The members' first reports, of shape (openings, members).
        retests: Whether the check assumes that these first reports do not matter. To test that, a
            quarter of all questions are then asked again after other first reports.

    Attributes:
        fees: The entry fees of each opening, with the columns of `Answers.paid`.
        steps_each: What the allowance of work is charged for one question.
    """

    def __init__(
        self, problem: Problem, types: Floats, first_reports: Floats, retests: bool = False
    ) -> None:
        self.problem = problem
        self.types = types
        self.openings = len(types)
        mechanism = problem.mechanism
        self._seats = problem.space.seats
        self._wanted = np.isin(range(types.shape[1]), self._seats) | problem.is_ring
        self._calls = 0
        self._retests = np.random.default_rng(0) if retests else None
        # What one question costs grows with the bidders and the memory.
        self.steps_each = (2 + types.shape[1] + mechanism.memory_size) / 4
        problem.allowance.spend(4 * self.steps_each * len(types), 2 * _STEPS_PER_CALL)

        self.first_reports = types.copy()
        self.first_reports[:, self._seats] = self._as_heard(first_reports, np.arange(len(types)))
        self.terms = mechanism.terms(self.first_reports)
        memory = np.zeros((len(types), mechanism.memory_size))
        opening = Opening(self.first_reports, self.terms, memory, _unused(len(types)), self._wanted)
        self.fees = self._amounts(mechanism.entry_fees(opening))
        _require_no_draw(opening)
        self.first_memory = opening.memory
        self._histories: Numbering | None = None
        if problem.has_history:
            counts = np.ones(len(types), np.int64), np.zeros(types.shape, np.int64)
            rows = self._history_rows(np.arange(len(types)), opening.memory, *counts)
            self._histories = Numbering(rows.shape[1])
            self._histories.add(rows)

    @property
    def histories(self) -> int:
        return self._histories.count if self._histories else self.openings

    def opening_of(self, histories: Ints) -> Ints:
        return self._histories.rows[histories, 0] if self._histories else histories

    def ask(self, histories: Ints, joints: Ints, reports: Floats) -> Answers:
        """Return what r reports bring in each of n nodes, as answers of shape (r, n).

        A node is a history and a joint state, which gives the e that the members report. `reports`
        has their reports of θ, of shape (r, n or 1, members).
        """
        count = len(reports)
        size = len(joints)
        self.problem.allowance.expect(count * size * self.steps_each)
        reports = np.broadcast_to(reports, (count, size, len(self._seats)))
        winner, history = np.empty((2, count, size), np.int64)
        widths = self.fees.shape[1], self.problem.share_columns
        answers = Answers(winner, history, *(np.empty((count, size, each)) for each in widths))
        rows = max(_NUMBERS_AT_ONCE // len(self._wanted), 1)
        for start in range(0, size, rows):
            part = slice(start, start + rows)
            nodes = self._nodes(histories[part], joints[part])
            # A few nodes are repeated, so that one call of the mechanism takes several reports.
            copies = min(max(rows // len(nodes.opening), 1), count)
            if copies > 1:
                nodes = _Nodes._make(np.concatenate([each] * copies) for each in nodes)
            for at in range(0, count, copies):
                told = reports[at : at + copies, part]
                asked = _Nodes._make(each[: told.shape[0] * told.shape[1]] for each in nodes)
                found = self._answer(asked, told.reshape(-1, len(self._seats)))
                for whole, new in zip(answers, found, strict=True):
                    whole[at : at + copies, part] = new.reshape(*told.shape[:2], *new.shape[1:])
        return answers

    def peek(
        self, histories: Ints, joints: Ints, reports: Floats
    ) -> tuple[Allocation, Floats, Floats]:
        """Return the allocation, payments and memory after one report in each node.

        Unlike `ask`, this does not number the histories that follow.
        """
        return self._play(self._nodes(histories, joints), reports)

    def _nodes(self, histories: Ints, joints: Ints) -> "_Nodes":
        """Unpack numbered histories and joint states into what a mechanism reads."""
        space = self.problem.space
        known = self.problem.known
        size = len(joints)
        opening = self.opening_of(histories)
        number = np.ones(size, np.int64)
        wins = np.zeros((size, len(self._wanted)), np.int64)
        memory = np.empty((size, 0))
        if self._histories:
            rows = self._histories.rows.take(histories, axis=0)
            after_memory = 1 + self.problem.mechanism.memory_size
            memory = rows[:, 1:after_memory].view(np.float64)
            if self.problem.counts_rounds:
                number = rows[:, after_memory]
            if not known.ignores("wins"):
                wins = rows[:, -wins.shape[1] :]
        first = self.first_reports.take(opening, axis=0)
        terms = self.terms.take(opening, axis=0)
        states = space.experience.take(joints, axis=0), space.public.take(joints, axis=0)
        return _Nodes(opening, first, terms, memory, *states, number, wins)

    def _answer(self, nodes: "_Nodes", reports: Floats) -> Answers:
        allocation, paid, memory = self._play(nodes, reports)
        if self._retests:
            self._retest(self._retests, nodes, reports, (allocation, paid, memory))
        winner, shares = self._winner_and_shares(allocation)
        if not self._histories:
            return Answers(winner, nodes.opening, paid, shares)
        wins = nodes.wins
        if not self.problem.known.ignores("wins"):
            wins = wins + (as_shares(allocation, self.problem.space.scenario) > 0)
        if last_round := self.problem.space.scenario.rounds:
            # After the last round, zero the memory so that all terminal states merge.
            goes_on = nodes.number[:, None] < last_round
            memory = np.where(goes_on, memory, 0)
            wins = np.where(goes_on, wins, 0)
        rows = self._history_rows(nodes.opening, memory, nodes.number + 1, wins)
        return Answers(winner, self._histories.add(rows), paid, shares)

    def _winner_and_shares(self, allocation: Any) -> tuple[Ints, Floats]:
        if not self.problem.has_shares:
            return allocation, np.empty((len(allocation), 0))
        moving = allocation * self.problem.space.moves_on_wins
        if (np.count_nonzero(moving, axis=1) > 1).any():
            raise DeclinedError("gives shares at once to several bidders whose states move on wins")
        shares = np.column_stack([moving.max(axis=1), allocation[:, self._seats]])
        return highest_positive(moving), shares + 0.0  # −0 would differ from 0 in its bits.

    def _play(self, nodes: "_Nodes", reports: Floats) -> tuple[Allocation, Floats, Floats]:
        problem = self.problem
        theta = nodes.first.copy()
        problem.allowance.spend(len(theta) * self.steps_each, _STEPS_PER_CALL)
        reports = self._as_heard(reports, nodes.opening)
        for member, seat in enumerate(self._seats):
            theta[:, seat] = reports[:, member]
        random = _unused(len(theta))
        counts = Counts({"number": nodes.number, "wins": nodes.wins}, random.uses)
        round = Round(
            nodes.first, nodes.terms, nodes.memory.copy(), random, self._wanted,
            theta, nodes.experience, nodes.public, counts, problem.space.scenario,
        )  # fmt: skip
        try:
            allocation, payments = problem.mechanism.allocate(round)
        except MechanismError:
            # The mechanism may have failed on a placeholder for a count that it was taken to
            # ignore. If it read one, the check starts again with real counts.
            problem.note_use_of(random.uses.names)
            raise
        _require_no_draw(round)
        problem.note_use_of(random.uses.names | ({SHARES} if allocation.ndim == 2 else set()))
        if problem.has_shares:
            allocation = as_shares(allocation, problem.space.scenario)
        return allocation, self._amounts(payments), round.memory

    def _as_heard(self, reports: Floats, openings: Ints) -> Floats:
        """Take a report that is all but true as the truth, as the auction does for an advertiser.

        The answers are shared among many true types. But only a type that the user gave, or one
        that lies on the grid, can be so near to a report that is tried. So both are compared.
        """
        if not self.problem.follows_totals:
            return reports
        scenario = self.problem.space.scenario
        grid = self.problem.grids[0]
        seat = self._seats[0]
        on_grid = grid.points[grid.nearest(reports)]
        for theta in on_grid, self.types[openings, seat, None]:
            reports = scenario.limits.as_heard(reports, theta)[:, [seat]]
        return reports

    def _retest(
        self,
        random: np.random.Generator,
        nodes: "_Nodes",
        reports: Floats,
        answers: tuple[Allocation, Floats, Floats],
    ) -> None:
        """Ask some questions again after other first reports. Restart if an answer differs."""
        self._calls += 1
        if self._calls <= _FIRST_CALLS:
            rows = random.integers(len(reports), size=max(len(reports) // 4, _RETESTS_AT_FIRST))
        elif random.random() < 0.25:
            rows = np.arange(len(reports))
        else:
            return
        nodes = _Nodes._make(each.take(rows, axis=0) for each in nodes)
        for seat, grid in zip(self._seats, self.problem.grids, strict=True):
            nodes.first[:, seat] = random.choice(grid.points, len(rows))
        for again, answer in zip(self._play(nodes, reports[rows]), answers, strict=True):
            if not np.array_equal(again, answer.take(rows, axis=0), equal_nan=True):
                self.problem.note_use_of({FIRST_REPORTS})

    def _history_rows(self, opening: Ints, memory: Floats, number: Ints, wins: Ints) -> Ints:
        """Pack each history into a row of integers. `_nodes` unpacks it."""
        columns = [opening[:, None], memory.view(np.int64)]
        if self.problem.counts_rounds:
            columns.append(number[:, None])
        if not self.problem.known.ignores("wins"):
            columns.append(wins)
        return np.hstack(columns)

    def _amounts(self, payments: Floats) -> Floats:
        """Turn every bidder's payment into the columns of `Answers.paid`."""
        if not self.problem.is_ring:
            return payments[:, self._seats[0], None]
        members = [payments[:, seat] for seat in self._seats]
        return np.column_stack([sum(members), *members, sum(payments.T)])


class _Nodes(NamedTuple):
    """All of a round but the members' reports of θ, with a row for each question."""

    opening: Ints
    first: Floats
    terms: Floats
    memory: Floats
    experience: Ints
    public: Ints
    number: Ints
    wins: Ints


def _unused(size: int) -> RandomStream:
    """Return a stream that must not be drawn from, with a log that shows if it was."""
    return RandomStream(np.zeros(size, np.uint64), np.zeros(size, np.int64), InputsUsed(True))


def _require_no_draw(step: Opening) -> None:
    if DRAWS in step.random.uses.names:
        raise DeclinedError("draws random numbers")
