"""Search for the best first report, and so for the whole best response.

A bidder reports its type θ once before round 1, and that report may set its fee and its later
prices. So each first report leads to a decision problem of its own. This module solves those
problems for a coarse grid of first reports, and then for ever nearer points around the best.

The liars, one bidder or a ring, are called the members. The mechanism's answers do not depend on
the members' true types, so one set of answers serves many of those "own types". Arrays here have an
axis for the profile of rivals' types (p), for the own type (t) and for the member (m).
"""

from collections.abc import Callable

import numpy as np

from vim_env.analysis import verdicts
from vim_env.analysis.check.best_response.decision import Options, solve
from vim_env.analysis.check.best_response.problem import Problem
from vim_env.analysis.check.best_response.questions import Questions
from vim_env.analysis.check.best_response.reports import (
    around,
    combinations,
    highest,
    points_per_member,
    reports_at,
)
from vim_env.analysis.check.best_response.scouting import stand_out
from vim_env.analysis.check.best_response.totals import TotalsProblem
from vim_env.analysis.check.best_response.walk import CrowdedWalkError, ReportsToTry, Walk, walk
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.mechanisms.guard.known import FIRST_REPORTS

# So many own types are refined even if their utility is 0, in case a narrow gain lies nearby.
_IDLE_GUIDES = 2
_MOST_RANGES = 4  # Each narrow range of fees adds a first report, and so a decision problem.
_BYTES_AT_ONCE = 12_000_000  # More openings at once save calls, but outgrow the CPU's cache.
_BYTES_AT_ONCE_WITH_HISTORY = 100_000_000  # A walk has many rounds, each with its overhead.


def truthful_outcomes(problem: Problem, types: Floats, own_types: Floats) -> Floats:
    """Return the members' summed utility under the truth, (p, t, 1).

    For a ring, each member's utility follows it, and then the revenue.
    """
    profiles, count, members = own_types.shape
    rivals = np.repeat(types, count, axis=0)
    truth = own_types.reshape(-1, members)
    parts = []

    def work(part: slice) -> None:
        questions = Questions(problem, rivals[part], truth[part])
        found = walk(questions, np.arange(questions.openings), truth[part], None, 1)
        if problem.follows_totals:
            parts.append(TotalsProblem(questions, found, truth[part], lies=False).utility)
        else:
            win_values = problem.space.win_values(truth[part, None])
            parts.append(_outcomes(questions, found, found.honest, win_values))

    _in_batches(problem, len(truth), False, work)
    return np.concatenate(parts).reshape(profiles, count, -1)


class BestResponses:
    """The members' best responses to several profiles of rivals' types.

    Args:
        problem: The check that is being made.
        types: Every bidder's type, (p, bidders). The members' entries are not used.
        own_types: The members' true types, (p, t, m).
        searched: The search refines the first reports of so many leading own types. Any other own
            types must lie on the coarse grid.
        most_steps: The search gives up early if it shows signs of needing more work than this.

    Attributes:
        truthful: The result of `truthful_outcomes`.
        best: The same figures under the best play.
        first_report: The best first report, (p, t, m).
        gain_from_any_state: The largest gain from any state, for each profile's first own type.
        lowest_utility: The lowest truthful utility from any state, for the same types.
    """

    def __init__(
        self,
        problem: Problem,
        types: Floats,
        own_types: Floats,
        searched: int,
        most_steps: float = np.inf,
    ) -> None:
        self.problem = problem
        self.types = types
        self.own_types = own_types
        self.searched = searched
        members = len(problem.grids)
        shape = own_types.shape[:2]
        self.best = np.zeros((*shape, members + 2 if problem.is_ring else 1))
        self.first_report = own_types.copy()
        self._score = np.full(shape, -np.inf)
        self.gain_from_any_state = 0.0
        self.lowest_utility = np.inf
        self._win_values = problem.space.win_values(own_types)

        coarse = combinations(problem.grids, problem.effort.first_reports)
        if problem.walks_each_first_report and problem.has_type:
            # Refining tries about three more first reports for each type that guides it.
            share = searched / (len(coarse) + searched * (1 + 3 * members))
            with problem.allowance.at_most(most_steps * share):
                self._try_each(own_types[:, :searched], is_truth=True)
            self._search(coarse)
        else:
            with problem.allowance.at_most(most_steps):
                self._require_openings_alike()
                self._try_each(own_types[:, :1], is_truth=True)
            self.first_report = own_types
        self.truthful = truthful_outcomes(problem, types, own_types)

    @property
    def gain(self) -> Floats:
        return np.maximum(self.best[..., 0] - self.truthful[..., 0], 0.0)

    def _require_openings_alike(self) -> None:
        """Restart the check if a first report changes a fee, a term or the opening memory."""
        problem = self.problem
        reports = problem.later_reports if problem.is_ring else problem.grids[0].points[:, None]
        for profile, (types, own_types) in enumerate(zip(self.types, self.own_types, strict=True)):
            first = np.vstack([own_types, reports])
            if profile == 0 and problem.has_type and not problem.is_ring:
                first = np.vstack([first, problem.grids[0].fine[:, None]])
            opened = Questions(problem, np.tile(types, (len(first), 1)), first)
            for each in opened.fees, opened.terms, opened.first_memory:
                if not ((each == each[0]) | (np.isnan(each) & np.isnan(each[0]))).all():
                    problem.note_use_of({FIRST_REPORTS})

    def _search(self, coarse: Ints) -> None:
        """Try a coarse grid, and then ever nearer points about each type's best first report."""
        problem = self.problem
        grids = self.problem.grids
        profiles = range(len(self.types))
        reports = np.tile(reports_at(grids, coarse), (len(profiles), 1, 1))
        if problem.space.rivals and not problem.is_ring:
            # Also report just around the types of the rivals who would take the slots.
            slots = len(problem.space.scenario.slots)
            tops = highest(self.types[:, problem.space.rivals])[:, :slots]
            reports = np.hstack([reports, np.hstack([*around(grids[0], tops)])[..., None]])
        if not problem.is_ring and len(narrow := self._narrow_ranges_of_fees()):
            reports = np.hstack([reports, np.tile(narrow[:, None], (len(profiles), 1, 1))])
        self._try_each(reports)
        self._refine(coarse)

    def _refine(self, coarse: Ints) -> None:
        """Halve the step again and again, and try one step each way from each best report."""
        problem = self.problem
        grids = problem.grids
        profiles = range(len(self.types))
        tried = {(profile, *places) for profile in profiles for places in coarse.tolist()}
        stride = grids[0].stride(max(points_per_member(grids, problem.effort.first_reports), 2))
        axes = np.eye(len(grids), dtype=np.int64)
        directions = np.vstack([0 * axes[:1], axes, -axes])
        last = [len(grid.points) - 1 for grid in grids]
        while stride > 1:
            stride = (stride + 1) // 2
            best = self.first_report[:, : self.searched, None]
            nearest = np.stack([g.nearest(best[..., at]) for at, g in enumerate(grids)], axis=-1)
            nearby = (nearest + stride * directions).clip(0, last)
            guides = self._guides()
            by_guide = zip(guides.nonzero()[0].tolist(), nearby[guides].tolist(), strict=True)
            fresh = {(p, *places) for p, near in by_guide for places in near} - tried
            problem.allowance.spend(2 * nearby.size)
            if fresh:
                tried |= fresh
                rows = np.array(sorted(fresh))
                self._try(rows[:, 0], reports_at(grids, rows[:, 1:]), is_truth=False)

    def _narrow_ranges_of_fees(self) -> Floats:
        """Return a first report in each range with its own fee that the grid could miss."""
        problem = self.problem
        points = self.problem.grids[0].fine
        with problem.allowance.uncounted():
            opened = Questions(problem, np.tile(self.types[0], (len(points), 1)), points[:, None])
        steps = np.abs(np.diff(np.hstack([opened.fees, opened.first_memory]), axis=0)).sum(axis=1)
        is_real = steps > 1e3 * verdicts.rounding(problem.space.scenario)
        jumps = np.flatnonzero(stand_out(steps, points) & is_real)
        is_narrow = np.diff(points[jumps]) < problem.widest_gap
        return points[(jumps[:-1] + jumps[1:] + 1)[is_narrow][:_MOST_RANGES] // 2]

    def _guides(self) -> Bools:
        """Return the types whose best first report is refined.

        A type that gets 0 whatever it reports has no slope to climb, so a slow search keeps few.
        """
        guides = (self.best[:, : self.searched, 0] != 0) | (not self.problem.refines)
        guides[:, :_IDLE_GUIDES] = True
        return np.asarray(guides)

    def _try_each(self, first_reports: Floats, is_truth: bool = False) -> None:
        profiles, count, members = first_reports.shape
        profile = np.repeat(np.arange(profiles), count)
        self._try(profile, first_reports.reshape(-1, members), is_truth)

    def _try(self, profiles: Ints, first_reports: Floats, is_truth: bool) -> None:
        def work(part: slice) -> None:
            self._try_batch(profiles[part], first_reports[part], is_truth)

        _in_batches(self.problem, len(profiles), True, work)

    def _try_batch(self, profile: Ints, first: Floats, is_truth: bool) -> None:
        """Solve the decision problem after each first report, and keep what is best so far."""
        problem = self.problem
        types = self.own_types.shape[1]
        retests = not problem.walks_each_first_report
        questions = Questions(problem, self.types[profile], first, retests)
        # A type's true report is worth trying in the rounds after its true first report.
        repeats_first_report = is_truth and self.searched > 1 and not retests
        extra_reports = first[None] if repeats_first_report else np.empty((0, *first.shape))
        lies = ReportsToTry(extra_reports, always_near_rivals=is_truth)
        found = walk(questions, profile, self.own_types[profile, 0], lies, types)
        if problem.follows_totals:
            solved = TotalsProblem(questions, found, self.own_types[profile, :, 0], lies=True)
            self._keep_best(profile, first, solved.utility)
            self._note_extremes(solved.gain_from_any_state, solved.lowest_utility)
            return
        values, choice = solve(problem, found.states, found.lying, self._win_values)
        utility = values[found.start] - questions.fees[:, :1]
        rows, columns = self._keep_best(profile, first, utility)
        if problem.is_ring:  # Split the ring's best play into each member's part and the revenue.
            for column in np.unique(columns):
                better = rows[columns == column]
                option = choice[:, column].astype(np.int64)
                options = Options(option, option + (option >= 0), found.lying.answers)
                win_values = self._win_values[:, :, column, None].copy()
                outcomes = _outcomes(questions, found, options, win_values)
                self.best[profile[better], column] = outcomes[better]

        first_type = self._win_values[:, :, :1].copy()
        honest = solve(problem, found.states, found.honest, first_type).values[:, 0]
        gains = values[:, 0] - honest - found.doubt
        self._note_extremes(gains.max(), (honest + found.doubt).min())

    def _note_extremes(self, gain: float, truthful_utility: float) -> None:
        self.gain_from_any_state = max(self.gain_from_any_state, float(gain))
        self.lowest_utility = min(self.lowest_utility, float(truthful_utility))

    def _keep_best(self, profile: Ints, first: Floats, utility: Floats) -> tuple[Ints, Ints]:
        """Return the places in `utility` that are the best so far. The truth wins ties."""
        is_own = (self.own_types[profile] == first[:, None]).all(axis=2)
        score = utility + is_own * verdicts.rounding(self.problem.space.scenario) / 10
        before = self._score[profile]
        np.maximum.at(self._score, profile, score)
        rows, columns = np.nonzero((score == self._score[profile]) & (score > before))
        # The earliest of equals is written last.
        rows = rows[::-1]
        columns = columns[::-1]
        self.best[profile[rows], columns, 0] = utility[rows, columns]
        self.first_report[profile[rows], columns] = first[rows]
        return rows, columns


def _outcomes(questions: Questions, found: Walk, plays: Options, win_values: Floats) -> Floats:
    """Evaluate a strategy, which has one option in each state, as `truthful_outcomes` does.

    Each column is the value of a decision problem of its own, with that column's payments.
    """
    problem = questions.problem
    member_of_row = questions.problem.space.member_of_row[:, None]
    won = [win_values]
    if problem.is_ring:
        members = range(len(problem.grids))
        won += [*(win_values * (member_of_row == each) for each in members), 0 * win_values]
    outcomes = -questions.fees
    for column, values in enumerate(won):
        paid = plays.answers.paid[:, column, None].copy()
        options = plays._replace(answers=plays.answers._replace(paid=paid))
        outcomes[:, column] += solve(problem, found.states, options, values).values[found.start, 0]
    if problem.is_ring:
        outcomes[:, -1] *= -1  # Revenue is what everyone pays.
    return outcomes


def _in_batches(problem: Problem, count: int, lying: bool, work: Callable[[slice], None]) -> None:
    """Call `work` on batches of the openings, each small enough to fit in memory.

    The size comes from the storage that earlier walks needed. So the very first opening goes alone,
    and a batch that proves too large is tried again in smaller parts.
    """
    room = _BYTES_AT_ONCE_WITH_HISTORY if problem.has_history else _BYTES_AT_ONCE
    start = 0
    while start < count:
        size = max(int(room / problem.walk_bytes.get(lying, room)), 1)
        try:
            work(slice(start, start + size))
            start += size
        except CrowdedWalkError:
            problem.walk_bytes[lying] = 4 * room / min(size, count - start)
