"""Reduce the endless reports that the liars could make in a round to a few options.

The liars, one bidder or a ring, are called the members. The outcome of a report is a winner, any
shares, and the next round's history (what the mechanism then remembers). Reports with the same
outcome differ only in what they cost now, so keeping the cheapest loses nothing. That cheapest
report is an option.

A node is a history together with the bidders' joint state as it is reported. In each node this
module tries a coarse grid of reports of θ, bisects where neighbours differ, and adds the special
reports at which an outcome tends to jump.
"""

from collections.abc import Callable, Iterator

import numpy as np

from vim_env.analysis.check.best_response.numbering import Numbering
from vim_env.analysis.check.best_response.problem import Problem
from vim_env.analysis.check.best_response.questions import Answers, Questions, joined
from vim_env.analysis.check.best_response.reports import around, near_rivals, report_that_bids
from vim_env.analysis.check.best_response.scouting import edges, scout
from vim_env.base.arrays import Bools, Floats, Ints

_ANSWERS_AT_ONCE = 200_000  # More share the overhead of a bisection, and take more memory.
_STEPS_PER_OPTION = 0.5  # to number and keep it, in the steps of `allowance`


class Cheapest:
    """Keeps the cheapest answer for each outcome in each group. The earliest wins a tie.

    A group is a set of reports that the members can choose among, such as those of one node.

    Attributes:
        cost: The members' lowest total payment so far, for each pair of a group and an outcome.
    """

    def __init__(self, questions: Questions, histories: Ints) -> None:
        """`histories` has the history of each group."""
        problem = questions.problem
        self._histories = histories
        self._winners = 1 + questions.types.shape[1]  # Any bidder may win, or nobody.
        # With a history or shares, outcomes are numbered as they come. Otherwise an outcome is
        # just a winner, and each has a fixed place.
        is_open_ended = problem.has_history or problem.has_shares
        self._numbering = Numbering(2 + problem.share_columns) if is_open_ended else None
        size = 0 if self._numbering else len(histories) * self._winners
        self.cost = np.full(size, np.inf)
        # For a ring, each member's payment and the revenue are kept beside the total.
        self._details = np.empty((size, questions.fees.shape[1] - 1))

    def offer(self, groups: Ints, answers: Answers) -> Ints:
        """Consider these answers. Return the place in `cost` of each one's group and outcome."""
        places = (groups * self._winners + 1 + answers.winner).ravel()
        if self._numbering:
            shares = answers.shares.reshape(len(places), answers.shares.shape[-1]).view(np.int64)
            places = self._numbering.add(np.column_stack([places, answers.history.ravel(), shares]))
            added = self._numbering.count - len(self.cost)
            self.cost = np.append(self.cost, np.full(added, np.inf))
            self._details = np.vstack([self._details, np.empty((added, self._details.shape[1]))])
        paid = answers.paid.reshape(len(places), -1)
        cost_before = self.cost[places] if self._details.size else None
        np.minimum.at(self.cost, places, paid[:, 0])
        if cost_before is not None:
            is_new_best = (paid[:, 0] == self.cost[places]) & (paid[:, 0] < cost_before)
            best = np.flatnonzero(is_new_best)[::-1]  # The earliest of equals is written last.
            self._details[places[best]] = paid[best, 1:]
        return places.reshape(answers.winner.shape)

    def options(self) -> tuple[Ints, Answers]:
        """Return each option's group, in rising order, and the options."""
        if self._numbering:
            rows = self._numbering.rows[: self._numbering.count]
            places = np.argsort(rows[:, 0], kind="stable")
            keys, histories = rows[places, :2].T
            shares = np.ascontiguousarray(rows[places, 2:]).view(np.float64)
            groups = keys // self._winners
        else:
            keys = places = np.flatnonzero(self.cost < np.inf)
            groups = keys // self._winners
            histories = self._histories[groups]
            shares = np.empty((len(groups), 0))
        paid = self.cost[places][:, None]
        if self._details.size:
            paid = np.hstack([paid, self._details[places]])
        return groups, Answers(keys - groups * self._winners - 1, histories, paid, shares)


def options_of_nodes(
    questions: Questions,
    histories: Ints,
    joints: Ints,
    honest: Answers,
    extra_reports: Floats,
    always_near_rivals: bool,
    note_options: Callable[[int], None],
) -> tuple[Ints, Answers]:
    """Return each option's node, in rising order, and the options.

    Args:
        questions: Asks the mechanism.
        histories: Each node's history.
        joints: Each node's joint state.
        honest: What the truth brings in each node.
        extra_reports: Reports to try beside the grid's, of shape (reports, openings, members).
        always_near_rivals: Whether to try reports at the rivals' bids in every node. They are slow,
            so otherwise they are tried only where the size of a bid mattered beyond who wins.
        note_options: Is told how many options each batch added, and may stop the search.
    """
    problem = questions.problem
    nodes = []
    parts = []
    reports_per_node = len(problem.later_reports) + len(extra_reports)
    scout(questions, histories, joints)
    problem.allowance.expect(len(joints) * reports_per_node * questions.steps_each)
    chunk = max(_ANSWERS_AT_ONCE // (reports_per_node + questions.types.shape[1]), 1)
    for start in range(0, len(joints), chunk):
        part = slice(start, start + chunk)
        search = _ReportSearch(questions, histories[part], joints[part])
        search.cheapest.offer(search.nodes, honest.at(part))
        if len(extra_reports):
            search.ask(search.nodes, extra_reports[:, questions.opening_of(histories[part])])
        size_matters = search.try_grid()
        for marked in reports_at_marks(problem, joints[part]):
            search.ask(search.nodes, marked)
        search.try_near_rivals(search.nodes if always_near_rivals else size_matters.nonzero()[0])
        whose, options = search.cheapest.options()
        if problem.has_history or problem.has_shares:
            problem.allowance.spend(len(whose) * _STEPS_PER_OPTION)
        note_options(len(whose))
        nodes.append(whose + start)
        parts.append(options)
    return np.concatenate(nodes), joined(parts)


def reports_at_marks(problem: Problem, joints: Ints) -> Iterator[Floats]:
    """Yield reports on both sides of each jump that scouting has marked.

    The jump may lie at a fixed θ or at a fixed bid, so both are tried. Each array of reports has
    the shape (reports, nodes or 1, 1).
    """
    space = problem.space
    grid = problem.grids[0]
    for mark in problem.scouted.marks:
        yield np.array([mark.below, mark.above])[:, None, None]
        if space.scenario.bidders[space.seats[0]].chain.size > 1:
            bid = np.full(len(joints), mark.bid)
            theta = report_that_bids(space, space.seats[0], grid, bid, joints)
            yield around(grid, np.nan_to_num(theta, nan=mark.above))[..., None]


class _ReportSearch:
    """Tries reports in a batch of nodes, and offers every answer to `cheapest`."""

    def __init__(self, questions: Questions, histories: Ints, joints: Ints) -> None:
        self._questions = questions
        self._histories = histories
        self._joints = joints
        self.nodes = np.arange(len(joints))
        self.cheapest = Cheapest(questions, histories)

    def ask(self, nodes: Ints, reports: Floats) -> tuple[Ints, Answers]:
        answers = self._questions.ask(self._histories[nodes], self._joints[nodes], reports)
        return self.cheapest.offer(nodes, answers), answers

    def try_grid(self) -> Bools:
        """Try the coarse grid, and look between its points where their answers differ.

        Return which nodes have two neighbouring reports that win the same, and yet differ in the
        payment or the next history.
        """
        problem = self._questions.problem
        places, answers = self.ask(self.nodes, problem.later_reports[:, None])
        cost = answers.paid[..., 0]
        differ = (places[1:] != places[:-1]) | (cost[1:] != cost[:-1])
        if problem.refines:
            gap, node = np.nonzero(differ)
            left = gap * len(self.nodes) + node
            ends = np.stack([left, left + len(self.nodes)])
            at = problem.coarse_places[np.stack([gap, gap + 1])]
            self._bisect(node, at, places.take(ends), cost.take(ends))
        is_sold_alike = answers.winner[1:] == answers.winner[:-1]
        is_sold_alike &= (answers.shares[1:] == answers.shares[:-1]).all(axis=2)
        if problem.scouted.follows_edges:
            self._try_edges(*np.nonzero(~is_sold_alike))
        return np.asarray((differ & is_sold_alike).any(axis=0))

    def _try_edges(self, gaps: Ints, nodes: Ints) -> None:
        """Try the two floats between which the allocation changes, in these gaps of the grid."""
        if len(nodes):
            ends = self._questions.problem.later_reports[np.stack([gaps, gaps + 1]), 0]
            ends = edges(self._questions, self._histories[nodes], self._joints[nodes], ends)
            self.ask(nodes, ends[..., None])

    def try_near_rivals(self, nodes: Ints) -> None:
        if not len(nodes):
            return
        questions = self._questions
        problem = self._questions.problem
        types = questions.types.take(questions.opening_of(self._histories[nodes]), axis=0)
        space = problem.space
        joints = self._joints[nodes]
        for rows, reports in near_rivals(space, problem.grids, types, joints, problem.has_shares):
            self.ask(nodes[rows], reports)

    def _bisect(self, nodes: Ints, at: Ints, places: Ints, cost: Floats) -> None:
        """Halve gaps of the coarse grid, for as long as a better option may lie inside.

        That is so if a gap's ends differ in outcome. It is also so if they differ in cost, and one
        of them is the cheapest so far. The last three arrays have a row for each end of the gaps:
        its place on the fine grid, its place in `cheapest`, and its cost.
        """
        grid = self._questions.problem.grids[0].points
        while True:
            cheapest = np.minimum(*cost) <= self.cheapest.cost[places[0]]
            differ = (places[0] != places[1]) | ((cost[0] != cost[1]) & cheapest)
            halve = np.flatnonzero(differ & (at[1] - at[0] > 1))
            if not len(halve):
                return
            nodes = nodes[halve]
            at = at.take(halve, axis=1)
            middle = (at[0] + at[1]) >> 1
            place, answers = self.ask(nodes, grid[middle][None, :, None])
            nodes = np.concatenate([nodes, nodes])
            at = _halves(at, middle)
            places = _halves(places.take(halve, axis=1), place[0])
            cost = _halves(cost.take(halve, axis=1), answers.paid[0, :, 0])


def _halves(ends: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """Return the ends of all the left halves, followed by those of all the right halves."""
    return np.concatenate([ends[0], middle, middle, ends[1]]).reshape(2, -1)
