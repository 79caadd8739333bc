"""A surrogate law is a run of rows in an array of atoms, in falling order of value.

The first atom is the state's index. When rewards are s × slope + intercept, each atom also
carries the derivative of its value in s. While a law is being built, its columns are
(VALUE, MASS, MOMENT), where the moment is mass × derivative. `publish` turns them into
(VALUE, BELOW, SLOPE), where BELOW is the chance of a lower atom.
"""

from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.subroutines import allocating_subroutine, inline_subroutine, subroutine

VALUE = 0
MASS = 1
MOMENT = 2
BELOW = MASS
SLOPE = MOMENT

# For one law, and for all (384 MB).
_AMPLE_ATOMS = 400
_MOST_ROOM = 16_000_000


class Graph(NamedTuple):
    """A chain in compressed rows: the moves of x are `move_start[x]` up to `move_start[x + 1]`."""

    move_start: Ints
    successor: Ints
    probability: Floats


class LawTable(NamedTuple):
    """The published law of state x is `atoms[spans[x, 0]:spans[x, 1]]`."""

    indices: Floats
    spans: Ints
    atoms: Floats
    law_error: Floats  # By state: the most by which E[(Z − g)⁺] is too low.
    index_error: Floats  # By state: the most by which the index is too low.


@inline_subroutine
def chance_of_staying(graph: Graph, state: int) -> float:
    stay = 0.0
    for move in range(graph.move_start[state], graph.move_start[state + 1]):
        if graph.successor[move] == state:
            stay = graph.probability[move]
    return stay


@allocating_subroutine
def predecessor_counts(graph: Graph) -> Ints:
    """Count, for each state, the other states that can move to it."""
    counts = np.zeros(len(graph.move_start) - 1, np.int64)
    for state in range(len(counts)):
        for move in range(graph.move_start[state], graph.move_start[state + 1]):
            counts[graph.successor[move]] += graph.successor[move] != state
    return counts


@allocating_subroutine
def room_for_laws(whole: Bools) -> Floats:
    """Return ample room for a table. Unused pages take no memory, whereas growing copies it all."""
    return np.empty((len(whole) + min(_AMPLE_ATOMS * whole.sum(), _MOST_ROOM), 3))


@allocating_subroutine
def with_room(atoms: Floats, used: int, needed: int) -> Floats:
    """Return `atoms`, or a longer copy of its `used` rows if it has fewer than are `needed`."""
    if needed <= len(atoms):
        return atoms
    larger = np.empty((needed + needed // 2, 3))
    copy(atoms[:used], 1.0, larger)
    return larger


@inline_subroutine
def pools(value: float, reward: float, mass: float, excess: float) -> bool:
    """Whether an atom is at least the mean, reward + excess / mass, of what is pooled so far."""
    return (value - reward) * mass >= excess


@inline_subroutine
def stop_at_index(mixture: Floats, reward: float, slope: float, mass: float, out: Floats) -> int:
    """Write a state's law to `out`, and return its length.

    The state's own reward has this `mass`, and the `mixture` of its successors' laws has the rest.
    The reward pools with the highest atoms for as long as they raise its mean, which is the index.
    """
    excess = 0.0
    moment = mass * slope
    taken = 0
    while taken < len(mixture) and pools(mixture[taken, VALUE], reward, mass, excess):
        excess += mixture[taken, MASS] * (mixture[taken, VALUE] - reward)
        mass = mass + mixture[taken, MASS]
        moment = moment + mixture[taken, MOMENT]
        taken += 1
    out[0, VALUE] = reward + excess / mass
    out[0, MASS] = mass
    out[0, MOMENT] = moment
    return 1 + copy(mixture[taken:], 1.0, out[1:])


@inline_subroutine
def pooled_index(mixture: Floats, reward: float, mass: float) -> float:
    """Return the index that `stop_at_index` would find, without writing the law."""
    excess = 0.0
    for atom in mixture:
        if not pools(atom[VALUE], reward, mass, excess):
            break
        excess += atom[MASS] * (atom[VALUE] - reward)
        mass += atom[MASS]
    return reward + excess / mass


@inline_subroutine
def mix(law: Floats, other: Floats, weight: float, out: Floats) -> int:
    """Write law + weight × other to `out`, joining equal values, and return its length."""
    one = np.uint64(1)  # Unsigned positions spare the test for negative ones.
    i = j = count = np.uint64(0)
    while i < np.uint64(len(law)) and j < np.uint64(len(other)):
        value = law[i, VALUE]
        other_value = other[j, VALUE]
        # NaN moves both on.
        first = not value < other_value
        second = not other_value < value
        out[count, VALUE] = max(value, other_value)
        out[count, MASS] = first * law[i, MASS] + second * weight * other[j, MASS]
        out[count, MOMENT] = first * law[i, MOMENT] + second * weight * other[j, MOMENT]
        i = i + np.uint64(first)
        j = j + np.uint64(second)
        count = count + one
    length = int(np.int64(count))
    length += copy(law[i:], 1.0, out[length:])
    return length + copy(other[j:], weight, out[length:])


@inline_subroutine
def copy(law: Floats, weight: float, out: Floats) -> int:
    """Write weight × law to `out`, which may overlap it from the left, and return its length."""
    for atom in range(len(law)):
        out[atom, VALUE] = law[atom, VALUE]
        out[atom, MASS] = weight * law[atom, MASS]
        out[atom, MOMENT] = weight * law[atom, MOMENT]
    return len(law)


@subroutine
def merge_neighbours(law: Floats, coarseness: float) -> tuple[int, float]:
    """Merge runs of atoms into their means, in place, sparing the first.

    A run grows while its mass × width is within `coarseness` × the law's width. Returns the new
    length, and the most by which E[(Z − g)⁺] has fallen at any g. It rises at none.
    """
    limit = coarseness * (law[0, VALUE] - law[-1, VALUE])
    count = 1
    atom = 1
    error = 0.0
    while atom < len(law):
        top = bottom = law[atom, VALUE]
        mass = law[atom, MASS]
        moment = law[atom, MOMENT]
        drop = 0.0
        atom += 1
        while atom < len(law) and (mass + law[atom, MASS]) * (top - law[atom, VALUE]) <= limit:
            bottom = law[atom, VALUE]
            mass = mass + law[atom, MASS]
            moment = moment + law[atom, MOMENT]
            drop += law[atom, MASS] * (top - bottom)
            atom += 1
        if drop > 0:
            error = max(error, drop * (1 - drop / mass / (top - bottom)))
            top = max(top - drop / mass, bottom)
        law[count, VALUE] = top
        law[count, MASS] = mass
        law[count, MOMENT] = moment
        count += 1
    return count, error


@inline_subroutine
def publish(law: Floats) -> None:
    """Turn a finished law's columns into (VALUE, BELOW, SLOPE), in place."""
    below = 0.0
    for atom in range(len(law) - 1, -1, -1):
        mass = law[atom, MASS]
        law[atom, SLOPE] = law[atom, MOMENT] / mass if mass > 0 else 0.0
        law[atom, BELOW] = below
        below += mass


@subroutine
def keep_law(law: Floats, coarseness: float, out: Floats) -> tuple[int, float]:
    """Write a merged and published copy of a law to `out`. Return its length and its error."""
    length = copy(law, 1.0, out)
    error = 0.0
    if coarseness > 0:
        length, error = merge_neighbours(out[:length], coarseness)
    publish(out[:length])
    return length, error
