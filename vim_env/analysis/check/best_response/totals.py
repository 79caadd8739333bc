"""The decision problem of a bidder who has a budget, a target or a cost of money.

For such a bidder, the value V and the spend S so far are part of the state. The mechanism never
sees them, so the walk over the mechanism's states (`walk.py`) has already found every option. Of
the reports that lead to one outcome it kept the cheapest, and a lower S is never worse, so nothing
was lost. This module adds the totals. A node is a state of the walk together with V and S. With U
as the best utility from a node on, and λ as the bidder's cost of money,

    U(node) = max over options of [value − λ × payment + E U(next node)],

and the last round also takes back V if a limit is broken. The nodes are listed forwards, round by
round, and U is then found backwards. Totals are compared bit for bit, and never rounded.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from vim_env.analysis.check.best_response.allowance import DeclinedError
from vim_env.analysis.check.best_response.joint import spans
from vim_env.analysis.check.best_response.numbering import Numbering
from vim_env.analysis.check.best_response.questions import Answers, Questions, joined
from vim_env.analysis.check.best_response.walk import CrowdedWalkError, Walk
from vim_env.analysis.spending import Spending
from vim_env.base.arrays import Floats, Ints
from vim_env.model.spending import Accounts, SpendingLimits

_MOST_NUMBERS = 30_000_000  # that are kept for one walk, which is about 250 MB
_NUMBERS_PER_MOVE = 8  # beside one for each own type
_STEPS_PER_NUMBER = 0.05  # in the steps of `allowance`
_STEPS_PER_ROUND = 3_000


class _Nodes(NamedTuple):
    state: Ints  # of the walk
    spend: Floats
    value: Floats  # (nodes, t), or (nodes, 1) where the value is the same for every own type

    def take(self, rows: Ints) -> "_Nodes":
        return _Nodes(self.state[rows], self.spend[rows], self.value[rows])


class _Round(NamedTuple):
    """A round's choices. Each node's are in a run, which begins with the truthful one."""

    draws: sparse.csr_array  # The chances of this round's nodes, from each that led to it.
    first_choice: Ints  # by node
    rewards: Floats  # (choices, t or 1)
    moves: sparse.csr_array | None  # The chances of the next nodes. The last round has none.


class Play(NamedTuple):
    """One own type's way of playing, from one opening."""

    spending: Spending
    first_lie: int | None
    """The first round in which it may depart from the truth."""


class TotalsProblem:
    """Solves a walk for the `own_types`, (openings, t). Without `lies`, the truth is told.

    Attributes:
        utility: (openings, t), the best utility from the start, with the entry fee.
        gain_from_any_state, lowest_utility: As in `BidderCheck`, for the first own type.
    """

    def __init__(self, questions: Questions, found: Walk, own_types: Floats, lies: bool) -> None:
        self._questions = questions
        self._found = found
        self._own_types = own_types
        self._space = questions.problem.space
        self._seat = self._space.seats[0]
        bidder = self._space.scenario.bidders[self._seat]
        self._limits = SpendingLimits([bidder.spending], self._space.scenario.rounds)
        self._cost_of_money = bidder.spending.cost_of_money
        self._values = bidder.values(own_types if bidder.bids_by_type else own_types[:, :1])
        self._lies = lies
        self._answers = joined([found.honest.answers, found.lying.answers])
        self._numbers = 0

        self._rounds: list[_Round] = []
        self._list_nodes()
        self.gain_from_any_state = 0.0
        self.lowest_utility = np.inf
        self._worth_of_choices: list[Floats] = []
        self.utility = self._solve() - self._cost_of_money * questions.fees[:, :1]

    def play(self, least: float) -> Play:
        """Follow the first own type's best play. A lie must gain over `least` to be told."""
        chances: np.ndarray = np.zeros(self._questions.openings)
        chances[0] = 1.0
        first_lie = None
        for at, (round, worth) in enumerate(zip(self._rounds, self._worth_of_choices, strict=True)):
            chances = chances @ round.draws
            chosen = _best_choices(worth, round.first_choice, least)
            if first_lie is None and chances[chosen != round.first_choice].any():
                first_lie = at + 1
            chances = np.bincount(chosen, chances, len(worth))
            if round.moves is not None:
                chances = chances @ round.moves
        return Play(Spending.of(self._last_accounts, [0], chances), first_lie)

    def _list_nodes(self) -> None:
        questions = self._questions
        rounds = self._space.scenario.rounds or 0
        nothing_won = np.zeros((questions.openings, self._values.shape[1]))
        nodes = _Nodes(self._found.start, questions.fees[:, 0], nothing_won)
        for number in range(1, rounds + 1):
            draws, nodes = self._after_draws(nodes)
            node, first_choice, answers = self._choices(nodes)
            before = nodes.take(node)
            won = self._value_won(before.state, answers)
            paid = answers.paid[:, 0]
            after = _Nodes(before.state, before.spend + paid, before.value + won)
            rewards = won - self._cost_of_money * paid[:, None]
            if number == rounds:
                moves = None
                rewards = rewards - self._forfeits(after)
            else:
                moves, nodes = self._after_answers(after, answers)
            self._rounds.append(_Round(draws, first_choice, rewards, moves))

    def _after_draws(self, nodes: _Nodes) -> tuple[sparse.csr_array, _Nodes]:
        """Move the values that move before every round."""
        space = self._space
        states = self._found.states
        everyone = np.arange(len(nodes.state))
        if not space.chance_states:
            return self._merged(nodes, everyone, nodes.state, np.ones(len(everyone)))
        vertices = states.vertex[nodes.state]
        counts = np.diff(space.moves.chance_start)[vertices]
        self._count(int(counts.sum()))
        keys, chances = space.after_chance(states.history[nodes.state], vertices)
        return self._merged(nodes, everyone.repeat(counts), states.by_key[keys], chances)

    def _choices(self, nodes: _Nodes) -> tuple[Ints, Ints, Answers]:
        """Return each choice's node, each node's first choice, and what the choices bring."""
        honest = self._found.honest
        lying = self._found.lying
        first = lying.first[nodes.state] + len(honest.answers.winner)
        counts = np.ones(len(nodes.state), np.int64)
        if self._lies:
            counts += (lying.last - lying.first)[nodes.state]
        self._count(int(counts.sum()))
        node, option = spans(first - 1, first - 1 + counts)
        first_choice = counts.cumsum() - counts
        option[first_choice] = honest.first[nodes.state]
        return node, first_choice, self._answers.at(option)

    def _value_won(self, states: Ints, answers: Answers) -> Floats:
        has_shares = self._questions.problem.has_shares
        share = answers.shares[:, 1] if has_shares else answers.winner == self._seat
        own_state = self._space.moves.win_row[self._joints(states), 1 + self._seat]
        return np.asarray(share[:, None] * self._values[self._openings(states), :, own_state])

    def _after_answers(self, choices: _Nodes, answers: Answers) -> tuple[sparse.csr_array, _Nodes]:
        whose, keys, chances = self._space.after_round(
            answers.history, self._joints(choices.state), answers.winner, answers.shares
        )
        self._count(len(whose))
        return self._merged(choices, whose, self._found.states.by_key[keys], chances)

    def _merged(
        self, sources: _Nodes, whose: Ints, states: Ints, chances: Floats
    ) -> tuple[sparse.csr_array, _Nodes]:
        """Carry each source's totals to its next states. Return the chances, and distinct nodes."""
        totals = np.column_stack([sources.spend, sources.value])[whose] + 0.0  # −0 becomes 0.
        numbering = Numbering(1 + totals.shape[1])
        targets = numbering.add(np.column_stack([states, totals.view(np.int64)]))
        rows = numbering.rows[: numbering.count]
        totals = np.ascontiguousarray(rows[:, 1:]).view(np.float64)
        matrix = sparse.csr_array((chances, (whose, targets)), (len(sources.state), len(rows)))
        return matrix, _Nodes(rows[:, 0].copy(), totals[:, 0], totals[:, 1:])

    def _forfeits(self, ends: _Nodes) -> Floats:
        """Return what the last round takes back, (choices, t)."""
        openings = self._openings(ends.state)
        declared = self._questions.first_reports[openings, self._seat, None]
        accounts = self._limits.accounts(
            ends.value, ends.spend[:, None], self._own_types[openings], declared
        )
        self._last_accounts = Accounts._make(each[:, :1].copy() for each in accounts)
        return accounts.forfeit

    def _solve(self) -> Floats:
        best = honest = np.empty(0)
        for round in reversed(self._rounds):
            worth = round.rewards
            worth_if_honest = round.rewards[:, 0]
            if round.moves is not None:
                worth = worth + round.moves @ best
                worth_if_honest = worth_if_honest + round.moves @ honest
            self._worth_of_choices.insert(0, worth[:, 0].copy())
            best = np.maximum.reduceat(worth, round.first_choice, axis=0)
            honest = worth_if_honest[round.first_choice]
            self.gain_from_any_state = max(self.gain_from_any_state, (best[:, 0] - honest).max())
            self.lowest_utility = min(self.lowest_utility, honest.min())
            best = round.draws @ best
            honest = round.draws @ honest
        return best

    def _joints(self, states: Ints) -> Ints:
        return self._found.states.vertex[states] - self._space.chance_states

    def _openings(self, states: Ints) -> Ints:
        return self._found.states.opening[self._found.states.history[states]]

    def _count(self, moves: int) -> None:
        """Charge for so many moves, and stop before they outgrow the memory."""
        numbers = moves * (_NUMBERS_PER_MOVE + self._own_types.shape[1])
        self._numbers += numbers
        problem = self._questions.problem
        openings = self._questions.openings
        if self._numbers > _MOST_NUMBERS:
            if openings > 1:
                raise CrowdedWalkError
            raise DeclinedError("lets the bidder's value and spend reach too many totals")
        problem.allowance.spend(numbers * _STEPS_PER_NUMBER, _STEPS_PER_ROUND)


def _best_choices(worth: Floats, first_choice: Ints, least: float) -> Ints:
    """Return each node's first choice that is within `least` of its best. The truth comes first."""
    counts = np.diff(first_choice, append=len(worth))
    is_good = worth >= np.maximum.reduceat(worth, first_choice).repeat(counts) - least
    return np.minimum.reduceat(np.where(is_good, np.arange(len(worth)), len(worth)), first_choice)
