"""Number the joint states of all the bidders, and list the moves between them.

The decision problem needs to know, for any state of the bidders and any winner, which states can
come next and how likely each is. That does not depend on the mechanism, so it is worked out once.

A round has two moves. First the winner's state moves, if its values move on a win. Then, before the
next round, the states move of all bidders whose values move in every round. Between the two moves
lies a chance state. Joint states with the same prospects share one chance state, so if all values
are drawn afresh there is only one.

A vertex is a chance state or a joint state, and the chance states are numbered first. A state of
the decision problem is a vertex together with a history, which is what the mechanism remembers.
Its key is history × (number of vertices) + vertex.
"""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vim_env.analysis.check.best_response.allowance import DeclinedError
from vim_env.base.arrays import Floats, Ints
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario

_MOST_JOINT_MOVES = 20_000_000  # 320 MB, once built


class Moves(NamedTuple):
    """Both moves of a round, each as the rows of a sparse matrix.

    The move after a win has a row for each own state of each bidder. The rows of the bidders who
    may lie come first, and the last row is for a round that nobody wins.

    Attributes:
        win_row: The row for each joint state and winner. Column 0 is for nobody.
        win_start: Where each row's moves begin in the next two arrays, and where the last row ends.
        win_jump: What a move adds to the number of the joint state.
        win_probability: The probability of that move.
        vertex_after: The vertex that follows each joint state once the winner has moved. This is a
            chance state, or the joint state itself if there are no chance states.
        chance_start: Where each chance state's moves begin in the next two arrays, and the end.
        chance_vertex: The vertex that such a move leads to.
        chance_probability: The probability of that move.
    """

    win_row: Ints
    win_start: Ints
    win_jump: Ints
    win_probability: Floats
    vertex_after: Ints
    chance_start: Ints
    chance_vertex: Ints
    chance_probability: Floats


class JointSpace:
    """All joint states, seen from the members: the bidders in `seats`, who may lie.

    The number of a joint state has one digit for each bidder's own state. The members' digits lead,
    and every episode starts in joint state 0.

    A situation is a set of joint states that the mechanism cannot tell apart: they differ only in
    the members' private states, which may be reported at will unless there is `monitoring`.
    """

    def __init__(self, scenario: Scenario, seats: tuple[int, ...], monitoring: bool) -> None:
        self.scenario = scenario
        self.seats = list(seats)
        self.rivals = sorted(set(range(len(scenario.bidders))) - set(seats))
        self._order = self.seats + self.rivals
        sizes = np.array([each.chain.size for each in scenario.bidders])
        self.size = int(sizes.prod())
        self._strides = np.empty(len(sizes), np.int64)
        self._strides[self._order] = self.size // np.cumprod(sizes[self._order])
        self._digits = np.arange(self.size)[:, None] // self._strides % sizes
        states = self._digits + scenario.tables.start
        self.experience: Ints = scenario.tables.experience[states]
        self.public: Ints = scenario.tables.public[states]
        self.member_of_row: Ints = np.repeat(np.arange(len(seats)), sizes[self.seats])
        self.moves_on_wins = np.array(
            [
                not b.every_round and b.chain.transitions.diagonal().min() < 1
                for b in scenario.bidders
            ]
        )
        self.moves = Moves(*self._win_moves(), *self._chance_moves())
        self.chance_states = len(self.moves.chance_start) - 1
        self.vertices = self.chance_states + self.size

        # Setting the members' private states to 0 gives one joint state for each situation.
        hidden = 0 if monitoring else self.experience[:, self.seats] @ self._strides[self.seats]
        distinct, self.situation = np.unique(np.arange(self.size) - hidden, return_inverse=True)
        self.situations = len(distinct)

    def win_values(self, own_types: Floats) -> Floats:
        """Turn the members' types (n, t, m) into values of a win, (n, members' rows, t)."""
        members = enumerate(self.scenario.bidders[seat] for seat in self.seats)
        tables = [bidder.values(own_types[..., member]) for member, bidder in members]
        return np.concatenate(tables, axis=2).swapaxes(1, 2).copy()

    def bids(self, seat: int, theta: Floats, joints: Ints) -> Floats:
        """Return the bids that a bidder makes by reporting these types in these joint states."""
        bidder = self.scenario.bidders[seat]
        states = self._digits[joints, seat]
        type_value = bidder.type_value(theta, bidder.chain.public[states])
        return type_value * bidder.slope[states] + bidder.intercept[states]

    def after_round(
        self, histories: Ints, joints: Ints, winners: Ints, shares: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """List all moves that may follow these rounds.

        For each move, return the round that it follows, the next state's key, and its probability.
        A winner who gets only a share moves with that probability, and otherwise stays put.
        """
        whose, keys, chances = self._after_win(histories, joints, winners)
        if not shares.shape[1]:
            return whose, keys, chances
        chance_to_move = np.where(winners >= 0, shares[:, 0], 1.0)
        may_stay = np.flatnonzero(chance_to_move < 1)
        nobody = np.full(len(may_stay), -1)
        _, keys_if_staying, _ = self._after_win(histories[may_stay], joints[may_stay], nobody)
        return (
            np.r_[whose, may_stay],
            np.r_[keys, keys_if_staying],
            np.r_[chances * chance_to_move[whose], 1 - chance_to_move[may_stay]],
        )

    def _after_win(self, histories: Ints, joints: Ints, winners: Ints) -> tuple[Ints, Ints, Floats]:
        moves = self.moves
        rows = moves.win_row[joints, winners + 1]
        whose, at = spans(moves.win_start[rows], moves.win_start[rows + 1])
        vertices = moves.vertex_after[joints[whose] + moves.win_jump[at]]
        return whose, histories[whose] * self.vertices + vertices, moves.win_probability[at]

    def after_chance(self, histories: Ints, chance_states: Ints) -> tuple[Ints, Floats]:
        """Return the key and the chance of each move out of these chance states."""
        moves = self.moves
        whose, at = spans(moves.chance_start[chance_states], moves.chance_start[chance_states + 1])
        return histories[whose] * self.vertices + moves.chance_vertex[at], moves.chance_probability[
            at
        ]

    def states_of(self, situations: Ints) -> tuple[Ints, Ints]:
        """List the joint states of these situations, as places in `situations` and as numbers."""
        starts, joints = self._by_situation
        whose, at = spans(starts[situations], starts[situations + 1])
        return whose, joints[at]

    @cached_property
    def _by_situation(self) -> tuple[Ints, Ints]:
        starts = np.append(0, np.bincount(self.situation).cumsum())
        return starts, np.argsort(self.situation, kind="stable")

    def _win_moves(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Return the first four fields of `Moves`."""
        win_row = np.empty((self.size, 1 + len(self._order)), np.int64)
        counts = []
        jumps = []
        chances = []
        rows = 0
        for number in self._order:
            bidder = self.scenario.bidders[number]
            matrix = _staying(bidder) if bidder.every_round else bidder.chain.transitions
            win_row[:, 1 + number] = rows + self._digits[:, number]
            counts.append(np.diff(matrix.indptr))
            sources = np.repeat(np.arange(bidder.chain.size), counts[-1])
            jumps.append((matrix.indices - sources) * self._strides[number])
            chances.append(matrix.data)
            rows += bidder.chain.size
        win_row[:, 0] = rows
        starts = np.concatenate([[0], *counts, [1]]).cumsum()
        return win_row, starts, np.concatenate([*jumps, [0]]), np.concatenate([*chances, [1.0]])

    def _chance_moves(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Return the last four fields of `Moves`."""
        if not self.scenario.every_round.any():
            return np.arange(self.size), np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0)
        vertex_after = np.zeros(self.size, np.int64)
        matrices = []
        for number in self._order:
            bidder = self.scenario.bidders[number]
            matrix = _staying(bidder)
            row = np.arange(bidder.chain.size)
            if bidder.every_round:
                matrix, row = _distinct_rows(bidder.chain.transitions)
            vertex_after = vertex_after * matrix.shape[0] + row[self._digits[:, number]]
            matrices.append(matrix)
        if math.prod(matrix.nnz for matrix in matrices) > _MOST_JOINT_MOVES:
            raise DeclinedError(f"has over {_MOST_JOINT_MOVES:,} moves between joint states")
        joint = reduce(lambda left, right: sparse.kron(left, right, format="coo"), matrices).tocsr()
        vertices = joint.indices.astype(np.int64) + joint.shape[0]
        return vertex_after, joint.indptr.astype(np.int64), vertices, joint.data


def joint_states(scenario: Scenario) -> int:
    return math.prod(bidder.chain.size for bidder in scenario.bidders)


def spans(first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Lay the ranges from `first` to `last` end to end.

    Return which range each entry belongs to, and the entries. For example, the ranges 5 to 7 and 2
    to 3 give [0, 0, 1] and [5, 6, 2].
    """
    lengths = last - first
    whose = np.repeat(np.arange(len(first)), lengths)
    return whose, np.arange(len(whose)) + (last - lengths.cumsum())[whose]


def _staying(bidder: Bidder) -> sparse.csr_array:
    return sparse.csr_array(sparse.identity(bidder.chain.size))


def _distinct_rows(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Ints]:
    """Return a matrix without its repeated rows, and where each row went."""
    seen: dict[tuple[bytes, bytes], int] = {}
    rows = [slice(*ends) for ends in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)]
    keys = ((matrix.indices[row].tobytes(), matrix.data[row].tobytes()) for row in rows)
    places = np.array([seen.setdefault(key, len(seen)) for key in keys])
    return matrix[np.unique(places, return_index=True)[1]], places
