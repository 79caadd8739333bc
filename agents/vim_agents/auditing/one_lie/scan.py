"""Try many reports for one step after each history, and keep the few that are worth a future.

Reports that leave the same state behind differ only in what they bring now. So of those that leave
the truth's state, the best one's gain is known at once. Of the others, the best and one at random
are kept, to be measured on whole futures.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.one_lie.futures import what_lasts
from vim_agents.auditing.one_lie.histories import Histories, Lies, take_step, usual_reports
from vim_agents.auditing.one_lie.reports import Chooser, Marks
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.model.bidder import ReportRange

_BISECTED_SHARE = 0.25  # of the histories. One jump takes about as many reports as all the others.
_MOST_HALVINGS = 64
_NO_JUMP = 1e-7  # of a typical value; a difference that shrinks below it was a slope


class Candidates(NamedTuple):
    """Lies, each after its own history."""

    histories: Histories
    lies: Lies
    gain: Floats  # In this step alone, on the path that was scanned.
    are_settled: Bools  # Whether that is all of its gain, as it leaves the truth's state behind.

    @property
    def size(self) -> int:
        return len(self.gain)

    def take(self, rows: Ints) -> "Candidates":
        parts = self.histories.take(rows), self.lies.take(rows)
        return Candidates(*parts, self.gain[rows], self.are_settled[rows])

    def where(self, wanted: Bools) -> "Candidates":
        return self.take(np.flatnonzero(wanted))

    @classmethod
    def join(cls, parts: Sequence["Candidates"]) -> "Candidates":
        histories, lies, gain, settled = zip(*parts, strict=True)
        return cls(Histories.join(histories), Lies.join(lies), *map(np.hstack, (gain, settled)))


class Findings(NamedTuple):
    candidates: Candidates
    paying: Marks  # The reports of the settled candidates.
    jumps: Marks  # Both sides of each jump in a payment or the memory, at the same shares.
    reports: int  # How many were tried.
    changes_future: bool  # Whether any of them left another state behind than the truth.


class _Outcomes(NamedTuple):
    """What reports bring in one step. All have one shape."""

    reward: Floats
    shares: Ints  # A digest of everyone's.
    figure: Floats  # A blend of the payment and the memory, in typical values, to show jumps.
    future: Ints  # A digest of the state that is left behind.

    def at(self, *places: np.ndarray | slice) -> "_Outcomes":
        return _Outcomes._make(each[places] for each in self)

    def distance(self, other: "_Outcomes") -> Floats:
        with np.errstate(all="ignore"):
            apart = np.nan_to_num(np.abs(self.figure - other.figure), posinf=1.0)
        return np.minimum(apart, 1.0) + 2.0 * (self.shares != other.shares)


class Scan:
    """The lies of the seat in `place`, after histories that are all openings or all rounds.

    The other members of a ring tell the truth, or make their lowest report or one just above it.
    A first report is judged by its fee, and by so many `rounds_ahead`.
    """

    def __init__(
        self,
        arena: Arena,
        histories: Histories,
        place: int,
        rounds_ahead: int,
        random: np.random.Generator,
    ) -> None:
        self._rounds_ahead = rounds_ahead
        self._arena = arena
        self._histories = histories
        self._place = place
        self._random = random
        self._usual = usual_reports(arena, histories.position)
        self._chooser = Chooser(arena, histories.position, self._usual, arena.seats[place], random)
        self._everyone = np.arange(histories.size)
        self._tried = 0
        self._companions = self._lies_of_companions()
        self._memory_weights = random.uniform(0.5, 1, arena.simulator.mechanism.memory_size)

    def run(self, marks: Marks, least: float, band: ReportRange | None = None) -> Findings:
        """A gain counts from `least` up. Given a `band`, try reports of θ in that band alone."""
        chooser = self._chooser
        everyone = self._everyone
        theta, experience = chooser.reports_within(band) if band else chooser.reports(marks)
        truth = self._play(everyone, Lies.none(*self._companions.theta.shape))
        rows = everyone.repeat(theta.shape[1])
        flat = self._outcomes(rows, theta.ravel(), experience.ravel())
        outcomes = _Outcomes._make(each.reshape(theta.shape) for each in flat)

        jumps = Marks.none()
        if self._arena.game.members[self._place].has_type:
            rows, sides, at_sides = self._follow_jumps(theta, experience, outcomes)
            jumps = self._marks_of_jumps(rows, sides, at_sides)
            theta = _with_two_more(theta, rows, sides)
            experience = _with_two_more(experience, rows, chooser.experience[rows])
            outcomes = _Outcomes._make(
                _with_two_more(each, rows, more)
                for each, more in zip(outcomes, at_sides, strict=True)
            )
        gains = outcomes.reward - truth.reward[:, None]
        are_apart = outcomes.future != truth.future[:, None]
        rows, columns, settled = self._choose(theta, gains, are_apart, outcomes.future, least)

        told = theta[rows, columns], experience[rows, columns]
        candidates = Candidates(
            self._histories.take(rows), self._lies(rows, *told), gains[rows, columns], settled
        )
        paying = self._marks(rows, *told).take(np.flatnonzero(candidates.gain > least))
        changes_future = bool(are_apart.any() or (chooser.is_opening and gains.any()))
        return Findings(candidates, paying, jumps, self._tried, changes_future)

    def _choose(
        self, theta: Floats, gains: Floats, are_apart: Bools, future: Ints, least: float
    ) -> tuple[Ints, Ints, Bools]:
        """Return the rows and columns of the candidates, and which of them are settled."""
        everyone = self._everyone
        random = self._random
        # Of reports that gain the same, the one nearest to the truth is the easiest to read.
        distance = np.abs(theta - self._chooser.theta) / (np.abs(theta).max() or 1.0)
        scores = gains - self._arena.rounding * distance
        best = np.where(are_apart, -np.inf, scores).argmax(axis=1)
        pays = (gains[everyone, best] > least) & ~are_apart[everyone, best]
        rows = [everyone[pays]]
        columns = [best[pays]]

        if self._chooser.is_opening:  # A first report may tell only in some much later round.
            are_apart = are_apart | (random.random(len(everyone)) < 0.02)[:, None]
        if len(moving := np.flatnonzero(are_apart.any(axis=1))):
            are_apart = are_apart[moving]
            future = future[moving]
            luck = random.random(are_apart.shape)
            scores = np.where(are_apart, gains[moving] + self._arena.rounding * luck, -np.inf)
            any_column = (luck * are_apart).argmax(axis=1)
            is_alike = future == future[np.arange(len(moving)), any_column, None]
            first = scores.argmax(axis=1)
            second = np.where(is_alike, scores, -np.inf).argmax(axis=1)
            rows += [moving, moving[first != second]]
            columns += [first, second[first != second]]
        settled = np.arange(sum(map(len, rows))) < len(rows[0]) * (not self._chooser.is_opening)
        return np.concatenate(rows), np.concatenate(columns), settled

    def _follow_jumps(
        self, theta: Floats, experience: Ints, outcomes: _Outcomes
    ) -> tuple[Ints, Floats, _Outcomes]:
        """Bisect one gap in some histories. Return those, both sides, and the sides' outcomes."""
        rows, columns = self._gaps_to_follow(theta, experience, outcomes)
        sides = theta[rows[:, None], columns]
        at_sides = outcomes.at(rows[:, None], columns)
        going = np.arange(len(rows))
        for _ in range(_MOST_HALVINGS):
            low, high = sides[going].T
            middle = low + (high - low) / 2
            left, right = (at_sides.at(going, np.array(side)) for side in (0, 1))
            goes_on = (low < middle) & (middle < high) & (left.distance(right) > _NO_JUMP)
            if not goes_on.any():
                break
            going = going[goes_on]
            middle = middle[goes_on]
            usual_e = self._chooser.experience[rows[going], 0]
            found = self._outcomes(rows[going], middle, usual_e)
            luck = self._random.uniform(0.9, 1.1, len(going))  # Both halves may hold a jump.
            is_in_left = found.distance(left.at(goes_on)) * luck > found.distance(right.at(goes_on))
            replaced = going, is_in_left.astype(np.int64)
            sides[replaced] = middle
            for each, new in zip(at_sides, found, strict=True):
                each[replaced] = new
        return rows, sides, at_sides

    def _gaps_to_follow(
        self, theta: Floats, experience: Ints, outcomes: _Outcomes
    ) -> tuple[Ints, Ints]:
        """Return some histories, and in each the columns of two neighbouring reports that differ.

        A truthful auction seldom changes a payment without changing a share, so that comes first.
        """
        theta = np.where(experience == self._chooser.experience, theta, np.inf)
        order = theta.argsort(axis=1)
        everyone = self._everyone[:, None]
        theta = theta[everyone, order]
        outcomes = outcomes.at(everyone, order)
        distance = outcomes.at(np.s_[:], np.s_[:-1]).distance(outcomes.at(np.s_[:], np.s_[1:]))
        with np.errstate(all="ignore"):
            widths = np.diff(theta, axis=1)
            # A jump at a rival's bid has been tried from both sides already.
            is_open = np.isfinite(widths) & (widths > 1e-8 * theta[:, 1:]) & (distance > _NO_JUMP)
            slopes = np.pad(np.where(is_open & (distance < 2), distance / widths, 0), [(0,), (1,)])
        stands_out = slopes[:, 1:-1] > 4 * np.minimum(slopes[:, :-2], slopes[:, 2:])
        urge = is_open * (1 + 3 * stands_out) * self._random.random(is_open.shape)
        gaps = urge.argmax(axis=1)
        highest = urge.max(axis=1)
        rows = np.argsort(-highest)[: int(np.ceil(_BISECTED_SHARE * len(highest)))]
        rows = rows[highest[rows] > 0]
        return rows, order[rows[:, None], gaps[rows, None] + np.arange(2)]

    def _marks_of_jumps(self, rows: Ints, sides: Floats, at_sides: _Outcomes) -> Marks:
        distance = at_sides.at(np.s_[:], np.array(0)).distance(at_sides.at(np.s_[:], np.array(1)))
        is_odd = (distance > _NO_JUMP) & (distance < 2)
        rows = rows[is_odd].repeat(2)
        return self._marks(rows, sides[is_odd].ravel(), self._chooser.experience[rows, 0])

    def _marks(self, rows: Ints, theta: Floats, experience: Ints) -> Marks:
        bids = self._chooser.bids(rows, theta, experience)
        named = np.where(experience == self._chooser.experience[rows, 0], -1, experience)
        return Marks(theta, named, bids, self._histories.steps[rows])

    def _lies(self, rows: Ints, theta: Floats, experience: Ints) -> Lies:
        lies = self._companions.take(rows)
        lies.theta[:, self._place] = theta
        lies.experience[:, self._place] = experience
        return lies

    def _lies_of_companions(self) -> Lies:
        lies = Lies.none(self._histories.size, len(self._arena.seats))
        for place, member in enumerate(self._arena.game.members):
            if place != self._place:
                choice = self._random.integers(3, size=self._histories.size)
                lowest = member.reports.low + 1e-6 * member.reports.width * (choice == 2)
                lies.theta[:, place] = np.where(choice, lowest, np.nan)
                lies.experience[:, place] = np.where((choice > 0) & (not member.has_type), 0, -1)
        return lies

    def _outcomes(self, rows: Ints, theta: Floats, experience: Ints) -> _Outcomes:
        self._tried += len(rows)
        size = 2 * self._arena.batch_size
        parts = []
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            parts.append(
                self._play(rows[part], self._lies(rows[part], theta[part], experience[part]))
            )
        return _Outcomes._make(map(np.concatenate, zip(*parts, strict=True)))

    def _play(self, rows: Ints, lies: Lies) -> _Outcomes:
        arena = self._arena
        position = self._histories.position.take(rows)
        episodes = position.episodes
        unit = arena.scenario.typical_value
        reward = take_step(arena, position, self._usual.take(rows), lies)
        shares = _digest([episodes.shares])
        paid = arena.summed(episodes.paid)
        if self._chooser.is_opening:
            for played in range(arena.scenario.cut_to_last(self._rounds_ahead)):
                later = take_step(arena, position, usual_reports(arena, position))
                reward = reward + arena.scenario.discount**played * later
                shares = _digest([episodes.shares, shares[:, None]])
            paid = -reward
        with np.errstate(all="ignore"):
            memory = np.arcsinh(np.nan_to_num(episodes.memory / unit)) @ self._memory_weights
        future = _digest(what_lasts(arena, position)) * ~arena.simulator.are_over(episodes)
        return _Outcomes(reward, shares, paid / unit + memory, future)


def _digest(tables: Sequence[np.ndarray]) -> Ints:
    """Return a number for each row that differs, all but surely, where any of its entries does."""
    digest = np.zeros(len(tables[0]), np.int64)
    for table in tables:
        if table.dtype != np.int64:
            table = (table.astype(np.float64) + 0.0).view(np.int64)  # −0 becomes 0.
        for column in table.T:
            digest = (digest ^ (digest >> 31) ^ column) * np.int64(0x2545F4914F6CDD1D)
    return digest


def _with_two_more(table: np.ndarray, rows: Ints, entries: np.ndarray) -> np.ndarray:
    """Add two columns. They repeat the first, but in these rows."""
    more = table[:, [0, 0]]
    more[rows] = entries
    return np.hstack([table, more])
