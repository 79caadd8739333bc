"""The exact backward pass of `acyclic`, for a chain of middling size with many successors.

Mixing a state's successors two at a time would walk through the whole mixture once for each of
them. But every atom of every law is the index of some later state. So a law can be a row of
masses with a column for each state that is solved, and laws then mix by adding rows.
"""

from typing import NamedTuple

import numpy as np

from vim_env.bandit.atoms import (
    MASS,
    MOMENT,
    VALUE,
    Graph,
    chance_of_staying,
    keep_law,
    pools,
    predecessor_counts,
    room_for_laws,
    with_room,
)
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.base.subroutines import inline_subroutine, subroutine

_MOST_STATES = 8_000  # The rows that are held at once could take 4 n² bytes.
_MOST_WORK = 4e9  # Moves × states: under a second.


class _Solved(NamedTuple):
    """The states that are solved, by falling index. A state's column is its place in the pass."""

    column: Ints
    value: Floats  # The index.
    slope: Floats  # The derivative of the index in s.


def fits(size: int, moves: int) -> bool:
    return size <= _MOST_STATES and size * moves <= _MOST_WORK


@allocating_kernel
def backward_pass(
    graph: Graph,
    order: Ints,
    rewards: Floats,
    slopes: Floats,
    discount: float,
    coarse: Floats,
    whole: Bools,
) -> tuple[Floats, Ints, Floats, Floats, Floats]:
    """Return the fields of a `LawTable`."""
    size = len(order)
    solved = _Solved(np.empty(size, np.int64), np.empty(size), np.empty(size))
    no_row = np.empty(0)
    rows = [no_row] * size  # By state, for as long as a predecessor needs its law.
    readers = predecessor_counts(graph)
    index = np.empty(size)
    law_error = np.zeros(size)
    law = np.empty((size + 1, 3))
    kept = room_for_laws(whole)
    spans = np.zeros((size, 2), np.int64)
    stored = 0

    for column, state in enumerate(order):
        leaving = 1 - discount * chance_of_staying(graph, state)
        masses = np.zeros(column + 1)
        for move in range(graph.move_start[state], graph.move_start[state + 1]):
            target = graph.successor[move]
            if target != state:
                _add_scaled(masses, rows[target], discount * graph.probability[move] / leaving)
                readers[target] -= 1
                if not readers[target]:
                    rows[target] = no_row
        masses[column] = (1 - discount) / leaving
        place = _insert_index(solved, masses, rewards[state], slopes[state])
        rows[state], index[state] = masses, solved.value[place]

        length = _list_atoms(solved, masses, place, column + 1 if whole[state] else place + 1, law)
        kept = with_room(kept, stored, stored + length)
        length, law_error[state] = keep_law(law[:length], coarse[state], kept[stored:])
        spans[state, 0] = stored
        spans[state, 1] = stored + length
        stored += length
    return index, spans, kept[:stored], law_error, np.zeros(size)


@inline_subroutine
def _add_scaled(total: Floats, term: Floats, factor: float) -> None:
    for at in range(len(term)):
        total[at] += factor * term[at]


@subroutine
def _insert_index(solved: _Solved, masses: Floats, reward: float, slope: float) -> int:
    """Pool a state's highest atoms into its index, add that to `solved`, and return its place.

    The last of the `masses` is the state's own.
    """
    column = len(masses) - 1
    mass = masses[column]
    excess = 0.0
    moment = mass * slope
    place = 0
    while place < column and pools(solved.value[place], reward, mass, excess):
        other = np.uint64(solved.column[place])
        excess += masses[other] * (solved.value[place] - reward)
        moment += masses[other] * solved.slope[place]
        mass += masses[other]
        masses[other] = 0.0
        place += 1
    masses[column] = mass
    for at in range(column, place, -1):
        solved.column[at] = solved.column[at - 1]
        solved.value[at], solved.slope[at] = solved.value[at - 1], solved.slope[at - 1]
    solved.column[place] = column
    solved.value[place] = reward + excess / mass
    solved.slope[place] = moment / mass
    return place


@subroutine
def _list_atoms(solved: _Solved, masses: Floats, first: int, last: int, law: Floats) -> int:
    """Write the atoms at these places of `solved` to `law`, and return how many there are."""
    length = 0
    for place in range(first, last):
        mass = masses[np.uint64(solved.column[place])]
        law[length, VALUE] = solved.value[place]
        law[length, MASS], law[length, MOMENT] = mass, mass * solved.slope[place]
        length += mass > 0
    return length
