"""Build the decision problem: find every state that the liars can reach, and their options there.

A state is a history (what the mechanism remembers) together with a vertex (the bidders' joint
state, or a chance state between two rounds). Which histories can occur is not known beforehand. So
the walk is a breadth-first search: it finds the options in this round's new states, and these give
the next round's new states. It starts from a batch of openings, each of which is a profile of types
and first reports.

The walk ends when no new state appears, or with the scenario's last round. A history that holds
the round's number never repeats. Such a walk ends once all that is left to win or pay, at the
largest amounts met so far, is less than rounding. If the mechanism remembers nothing, no search is
needed, and every joint state is taken.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vim_env.analysis import verdicts
from vim_env.analysis.check.best_response.allowance import TooManyStatesError
from vim_env.analysis.check.best_response.decision import Options, States
from vim_env.analysis.check.best_response.joint import spans
from vim_env.analysis.check.best_response.options import Cheapest, options_of_nodes
from vim_env.analysis.check.best_response.questions import Answers, Questions, joined
from vim_env.base.arrays import Floats, Ints

MOST_STATES_WITH_MEMORY = 250_000  # A memory with no end of values is declined at this many.
# The storage for one walk. Past it, the openings are split up, or the grid is made coarser.
_MOST_BYTES = 300_000_000
_MOVES_AT_ONCE = 500_000  # More save calls, and take more memory.
_STEPS_PER_ROUND = 2_000  # Python's overhead, in the steps of `allowance`


class CrowdedWalkError(Exception):
    """These openings need too much storage together. Walk fewer at once."""


class ReportsToTry(NamedTuple):
    """Which reports to try beside the grid's.

    Attributes:
        extra: Further reports, of shape (reports, openings, members).
        always_near_rivals: Whether to try the rivals' bids in every state, which is slow.
    """

    extra: Floats
    always_near_rivals: bool


@dataclass(frozen=True)
class Walk:
    """The decision problem that a walk has found.

    Attributes:
        states: All states that were reached.
        start: Each opening's first state.
        honest: The truth, as the only option in each state.
        lying: All the options in each state.
        doubt: For each state, how far its value may be off because the walk ended early. It is
            infinite in a state in which no round was played, such as a chance state.
    """

    states: States
    start: Ints
    honest: Options
    lying: Options
    doubt: Floats


def walk(
    questions: Questions, profile: Ints, truth: Floats, lies: ReportsToTry | None, types: int
) -> Walk:
    """Walk from each opening of `questions`.

    Args:
        questions: Asks the mechanism.
        profile: Each opening's row in the table of the values of a win.
        truth: The liars' true types in each opening, of shape (openings, members).
        lies: Which lies to try, or None to follow only the truth.
        types: For how many own types the problem will be solved, which adds to its storage.
    """
    return _Walker(questions, truth, lies, types).run(profile)


class _Walker:
    def __init__(
        self, questions: Questions, truth: Floats, lies: ReportsToTry | None, types: int
    ) -> None:
        self._questions = questions
        self._truth = truth
        self._lies = lies
        self._problem = questions.problem
        self._space = questions.problem.space
        self._bytes_per_state = 120 + 12 * types
        self._reached = np.zeros(0, np.bool_)
        self._states = self._options = 0
        self._largest_payment = 0.0
        # Each list has an entry for each round of the walk.
        self._nodes: list[Ints] = []
        self._honest: list[Answers] = []
        self._lying: list[Answers] = []
        self._ranges: list[Ints] = []

    def run(self, profile: Ints) -> Walk:
        questions = self._questions
        space = self._space
        starts = np.arange(questions.openings) * space.vertices + space.moves.vertex_after[0]
        if self._problem.has_history:
            nodes = self._discover(self._unseen(starts))
            while len(nodes) and not self._rest_is_negligible():
                nodes = self._discover(self._play(nodes))
                if len(self._nodes) == space.scenario.rounds:
                    nodes = nodes[:0]
            keys = np.flatnonzero(self._reached)
            ended_early = bool(len(nodes))
            by_key = np.empty(len(self._reached), np.int32)
            by_key[keys] = np.arange(len(keys))
        else:
            keys = np.arange(questions.openings * space.vertices)
            ended_early = False
            by_key = keys.astype(np.int32)
            self._states = len(keys)
            self._play(keys.reshape(-1, space.vertices)[:, space.chance_states :].ravel())
        most_bytes = self._problem.walk_bytes
        lied = self._lies is not None
        most_bytes[lied] = max(most_bytes.get(lied, 0), self._bytes() / questions.openings)

        played = by_key[np.concatenate(self._nodes)].astype(np.int64)
        doubt = np.full(len(keys), np.inf)
        doubt[played] = 0.0
        if ended_early:
            rounds_left = np.arange(len(self._nodes), 0, -1)
            doubt[played] = np.repeat(self._rest(rounds_left), [len(each) for each in self._nodes])
        each = np.arange(len(played))
        honest = lying = _by_state(len(keys), played, each, each + 1, joined(self._honest))
        if self._lies:
            first, last = np.hstack(self._ranges)
            lying = _by_state(len(keys), played, first, last, joined(self._lying))
        openings = questions.opening_of(np.arange(questions.histories))
        states = States(*np.divmod(keys, space.vertices), by_key, openings, profile)
        return Walk(states, by_key[starts].astype(np.int64), honest, lying, doubt)

    def _play(self, nodes: Ints) -> Ints:
        """Find the options of these states. Return the keys, not yet reached, that they lead to."""
        questions = self._questions
        space = self._space
        self._problem.allowance.spend(0.5 * len(nodes), _STEPS_PER_ROUND)
        histories, vertices = np.divmod(nodes, space.vertices)
        joints = vertices - space.chance_states
        truth = self._truth.take(questions.opening_of(histories), axis=0)
        options = questions.ask(histories, joints, truth[None]).at(0)
        self._nodes.append(nodes)
        self._honest.append(options)
        ranges = np.arange(len(nodes)) + np.arange(2)[:, None]
        if self._lies:
            ranges, options = self._options_of(histories, joints, options, self._lies)
            self._ranges.append(ranges + sum(len(each.winner) for each in self._lying))
            self._lying.append(options)
        if not self._problem.has_history:
            return nodes[:0]
        self._largest_payment = max(self._largest_payment, float(np.abs(options.paid).max()))
        arrivals = []
        for part in _parts(ranges[1] - ranges[0]):
            node, option = spans(*ranges[:, part])
            wins = options.history[option], joints[part][node], options.winner[option]
            arrivals.append(self._unseen(space.after_round(*wins, options.shares[option])[1]))
        return np.concatenate(arrivals)

    def _options_of(
        self, histories: Ints, joints: Ints, honest: Answers, lies: ReportsToTry
    ) -> tuple[Ints, Answers]:
        """Return where each state's options begin and end, of shape (2, states), and the options.

        A liar may report any private state. So states that differ only in the liars' private
        states, which make up one situation, pool their options.
        """
        questions = self._questions
        space = self._space
        owners, options = options_of_nodes(questions, histories, joints, honest, *lies, self._grow)
        groups = np.arange(len(joints))
        if space.situations < space.size:
            groups = histories * space.situations + space.situation[joints]
            if self._problem.has_history:
                groups = np.unique(groups, return_inverse=True)[1]
            history_of_group = np.empty(groups.max() + 1, np.int64)
            history_of_group[groups] = histories
            cheapest = Cheapest(questions, history_of_group)
            cheapest.offer(groups[owners], options)
            owners, options = cheapest.options()
        starts = np.append(0, np.bincount(owners).cumsum())
        return np.stack([starts[groups], starts[groups + 1]]), options

    def _discover(self, arrivals: Ints) -> Ints:
        """Pass through any chance states, and return the new states in which a round is played."""
        space = self._space
        if space.chance_states:
            histories, chance = np.divmod(arrivals, space.vertices)
            found = [arrivals[:0]]
            for part in _parts(np.diff(space.moves.chance_start)[chance]):
                found.append(self._unseen(space.after_chance(histories[part], chance[part])[0]))
            arrivals = np.concatenate(found)
        if self._lies and space.situations < space.size:  # Any e may be reported.
            histories, vertices = np.divmod(arrivals, space.vertices)
            situations = (
                histories * space.situations + space.situation[vertices - space.chance_states]
            )
            histories, situations = np.divmod(np.unique(situations), space.situations)
            whose, joints = space.states_of(situations)
            others = self._unseen(histories[whose] * space.vertices + space.chance_states + joints)
            arrivals = np.concatenate([arrivals, others])
        return np.sort(arrivals)

    def _unseen(self, keys: Ints) -> Ints:
        """Return those of the keys that are new, once each, and count them as reached."""
        self._problem.allowance.spend(0.2 * len(keys))
        needed = self._questions.histories * self._space.vertices
        if needed > len(self._reached):
            self._grow(0)
            self._reached = np.append(self._reached, np.zeros(needed, np.bool_))
        keys = np.sort(keys[~self._reached[keys]])
        keys = keys[np.diff(keys, prepend=-1) > 0]
        self._reached[keys] = True
        self._states += len(keys)
        self._grow(0)
        return keys

    def _grow(self, options: int) -> None:
        """Count so many more options, and stop the walk if it has grown too large."""
        problem = self._problem
        self._options += options
        states = max(self._states, self._questions.histories) / self._questions.openings
        has_too_many_states = problem.has_history and states > MOST_STATES_WITH_MEMORY
        may_grow = problem.has_history or problem.has_shares
        if has_too_many_states or (may_grow and self._bytes() > _MOST_BYTES):
            if self._questions.openings > 1:
                raise CrowdedWalkError
            raise TooManyStatesError("can reach too many different situations")

    def _bytes(self) -> float:
        keys = self._questions.histories * self._space.vertices
        per_option = 32 + 16 * (self._questions.fees.shape[1] + self._problem.share_columns)
        return self._states * self._bytes_per_state + self._options * per_option + 6 * keys

    def _rest(self, rounds: Ints | int) -> Floats:
        """Bound what two ways of playing can differ by, from so many rounds ahead and for ever."""
        scenario = self._space.scenario
        stake = 2 * (scenario.largest_value + self._largest_payment) * scenario.horizon
        return np.asarray(stake * scenario.discount**rounds)

    def _rest_is_negligible(self) -> bool:
        rounds = len(self._nodes)
        return bool(rounds and self._rest(rounds) <= verdicts.rounding(self._space.scenario) / 2)


def _by_state(states: int, played: Ints, first: Ints, last: Ints, answers: Answers) -> Options:
    """Give the states that were `played` their ranges of options, and all others an empty range."""
    ranges = np.zeros((2, states), np.int64)
    ranges[0, played] = first
    ranges[1, played] = last
    return Options(ranges[0], ranges[1], Answers._make(map(np.ascontiguousarray, answers)))


def _parts(sizes: Ints) -> Iterator[slice]:
    """Cut rows of these sizes into slices that are small enough to lay out."""
    step = max(_MOVES_AT_ONCE // int(sizes.max(initial=1)), 1)
    return (slice(start, start + step) for start in range(0, len(sizes), step))
