"""Find the reports between the grid's points that are worth trying in every state.

A grid of reports misses a discount for a narrow range of bids, for a round number, or for the very
edge of a threshold. It would cost too much to try thousands of reports in every state. So they are
tried in a few states, and each jump in the answers is narrowed to the two floats on either side.

Most jumps are ordinary: the bidder starts to win. A jump is odd if the payment or the memory
changes while the allocation does not, or if the edge of an allocation is cheaper than its inside.
An odd jump becomes a mark, and the check starts again and tries each mark in every state.

A node is what the mechanism remembers (a history) together with the bidders' joint state.
"""

from typing import NamedTuple

import numpy as np

from vim_env.analysis import verdicts
from vim_env.analysis.check.best_response.problem import Mark, NewMarksError
from vim_env.analysis.check.best_response.questions import Questions
from vim_env.base.arrays import Bools, Floats, Ints

_NODES = 12
"""How many nodes one look examines."""
_MOST_LOOKS = 10
"""Looks grow rarer as the check goes on, so that they reach late rounds and many profiles."""
_STEPS_FOR_A_LOOK = 3e6
"""The allowance of work buys one look for so many steps. A look takes about a fortieth of them."""
_GAPS_PER_NODE = 4
"""How many of a node's jumps are narrowed down."""
_MOST_MARKS = 8
"""Each mark adds two reports in every state."""
_MOST_RESTARTS = 3
"""After so many restarts, a new mark serves only the states that are still to come."""
_SAME = 1e-7
"""Two jumps that differ by this share are one, and so are a jump and a rival's bid."""


class _Seen(NamedTuple):
    """What reports bring. The last axis of `figures` has the payment, and then the memory."""

    allocation: Floats
    figures: Floats

    def at(self, *places: Ints | Bools | slice) -> "_Seen":
        return _Seen(self.allocation[places], self.figures[places])

    def is_sold_otherwise(self, other: "_Seen") -> Bools:
        return np.asarray((self.allocation != other.allocation).any(axis=-1))

    def distance(self, other: "_Seen") -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(np.abs(self.figures - other.figures)).sum(axis=-1))


def scout(questions: Questions, histories: Ints, joints: Ints) -> None:
    """Perhaps look at some of these nodes. Raise `NewMarksError` if the search must start again."""
    problem = questions.problem
    found = questions.problem.scouted
    if problem.is_ring or not problem.has_type:
        return
    found.calls += 1
    most_looks = min(_MOST_LOOKS, 1 + problem.allowance.steps / _STEPS_FOR_A_LOOK)
    if found.looks >= most_looks or found.calls < 1.5**found.looks:
        return
    found.looks += 1
    nodes = np.random.default_rng(found.looks).permutation(len(joints))[:_NODES]
    before = len(found.marks), found.follows_edges
    with problem.allowance.uncounted():
        jumps = _odd_jumps(questions, histories[nodes], joints[nodes])
    for mark, is_edge in jumps:
        if not any(_is_same(mark, other) for other in found.marks):
            found.edges += is_edge
            if len(found.marks) < _MOST_MARKS:
                found.marks.append(mark)
    if before != (len(found.marks), found.follows_edges) and found.restarts < _MOST_RESTARTS:
        found.restarts += 1
        raise NewMarksError


def edges(questions: Questions, histories: Ints, joints: Ints, ends: Floats) -> Floats:
    """Narrow a gap in each node to the two floats between which the answer changes most.

    `ends` has the lower and the upper report of each gap, of shape (2, nodes), as has the result.
    """
    ends = ends.copy()
    going = np.arange(len(joints))
    sides = [_peek(questions, histories, joints, end) for end in ends]
    while len(going):
        middle = ends[0, going] + (ends[1, going] - ends[0, going]) / 2
        is_wide = (ends[0, going] < middle) & (middle < ends[1, going])
        is_wide &= ends[1, going] > 1e-30 * questions.problem.grids[0].points[-1]
        going = going[is_wide]
        middle = middle[is_wide]
        if not len(going):
            break
        seen = _peek(questions, histories[going], joints[going], middle)
        left, right = (side.at(going) for side in sides)
        is_in_left = np.where(
            left.is_sold_otherwise(right),
            left.is_sold_otherwise(seen),
            left.distance(seen) > right.distance(seen),
        )
        for side, moves in enumerate((~is_in_left, is_in_left)):
            ends[side, going[moves]] = middle[moves]
            for each, new in zip(sides[side], seen, strict=True):
                each[going[moves]] = new[moves]
    return ends


def stand_out(steps: Floats, points: Floats) -> Bools:
    """Return which steps between neighbouring points are jumps, and not part of a slope.

    A step is a jump if it is over four times as steep as a step beside it, along the last axis.
    """
    slopes = steps / np.diff(points)
    beside = np.pad(slopes, [(0, 0)] * (slopes.ndim - 1) + [(1, 1)], mode="edge")
    return np.asarray(slopes > 4 * np.minimum(beside[..., :-2], beside[..., 2:]))


def _odd_jumps(questions: Questions, histories: Ints, joints: Ints) -> list[tuple[Mark, bool]]:
    """Return each odd jump in these nodes as a mark, with whether the allocation changes there."""
    problem = questions.problem
    space = questions.problem.space
    points = problem.grids[0].fine
    rounding = verdicts.rounding(space.scenario)
    rows = np.arange(len(joints)).repeat(len(points))
    flat = _peek(questions, histories[rows], joints[rows], np.tile(points, len(joints)))
    seen = _Seen._make(each.reshape(len(joints), len(points), -1) for each in flat)
    left = seen.at(np.s_[:], np.s_[:-1])
    right = seen.at(np.s_[:], np.s_[1:])
    steps = left.distance(right)
    changes_sale = left.is_sold_otherwise(right)
    is_jump = changes_sale | (stand_out(steps, points) & (steps > rounding))

    # Jumps that leave the sale unchanged come first. Ties are broken at random, since every gap
    # changes the sale where shares vary smoothly.
    luck = np.random.default_rng(0).random(steps.shape)
    priority = np.where(is_jump, np.where(changes_sale, 1.0, 2.0) + luck, 0.0)
    gaps = np.argsort(-priority, axis=1)[:, :_GAPS_PER_NODE]
    nodes, places = np.nonzero(np.take_along_axis(priority, gaps, axis=1))
    if not len(nodes):
        return []
    gaps = gaps[nodes, places]
    histories = histories[nodes]
    joints = joints[nodes]

    ends = edges(questions, histories, joints, points[np.stack([gaps, gaps + 1])])
    low, high = (_peek(questions, histories, joints, end) for end in ends)
    is_edge = low.is_sold_otherwise(high)
    is_odd = ~is_edge & (low.distance(high) > 1e3 * rounding)
    for edge, inside in (low, gaps - 1), (high, gaps + 2):
        inner = seen.at(nodes, inside.clip(0, len(points) - 1))
        is_cheaper = edge.figures[:, 0] < inner.figures[:, 0] - 1e3 * rounding
        is_odd |= is_edge & is_cheaper & ~edge.is_sold_otherwise(inner)

    bids = space.bids(space.seats[0], ends[1], joints)
    types = questions.types.take(questions.opening_of(histories), axis=0)
    for rival in space.rivals:  # The rivals' bids are tried in every state anyway.
        is_odd &= ~np.isclose(bids, space.bids(rival, types[:, rival], joints), _SAME, 0)
    is_odd &= ends[1] > _SAME * points[-1]
    marks = map(Mark, *ends[:, is_odd].tolist(), bids[is_odd].tolist())
    return list(zip(marks, is_edge[is_odd].tolist(), strict=True))


def _is_same(mark: Mark, other: Mark) -> bool:
    """Return whether two marks show one threshold, which may be on θ or on the bid."""
    if mark.above == other.above:
        return True
    # Marks on neighbouring floats are the two sides of a single special report. Both are needed.
    are_neighbours = mark.below == other.above
    return not are_neighbours and bool(np.isclose(mark.bid, other.bid, _SAME, 0))


def _peek(questions: Questions, histories: Ints, joints: Ints, theta: Floats) -> _Seen:
    allocation, paid, memory = questions.peek(histories, joints, theta[:, None])
    return _Seen(allocation.reshape(len(theta), -1) + 0.0, np.hstack([paid[:, :1], memory]))
