"""Indices and laws that are tabulated over s, and how the kernels read them.

Each state's range of s is cut into cells, within which its index, or each atom of its law, moves
along a straight line. Indices have cells of their own, since they need more and are cheap to keep.
`tabulation` makes the cells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vim_env.bandit.atoms import BELOW, SLOPE, VALUE
from vim_env.bandit.chords import AT_HIGH, AT_LOW, CHANCE
from vim_env.base.arrays import Floats, Ints
from vim_env.base.subroutines import inline_subroutine, subroutine

# The first two columns of either kind of cell.
FROM_S = 0
TO_S = 1
# An index cell's values at those two ends.
LOW_INDEX = 2
HIGH_INDEX = 3
# A law cell's slice of the atoms.
FIRST_ATOM = 2
LAST_ATOM = 3


class Cells(NamedTuple):
    index_start: Ints  # By state, and one more: its cells are a slice of the next, by rising s.
    index_cells: Floats
    law_start: Ints  # Likewise.
    law_cells: Floats
    atoms: Floats  # With the columns of a chord.


def no_cells(states: int) -> Cells:
    start = np.zeros(states + 1, np.int64)
    return Cells(start, np.empty((0, 4)), start, np.empty((0, 4)), np.empty((0, 3)))


def joined(parts: Sequence[Cells]) -> Cells:
    """Return the cells of several arms, with their states numbered one arm after another."""
    if len(parts) == 1:
        return parts[0]

    def starts(by_part: list[Ints]) -> Ints:
        return np.concatenate([[0], *map(np.diff, by_part)]).cumsum()

    law_cells = []
    atoms_before = 0
    for part in parts:
        law_cells.append(part.law_cells + np.array([0, 0, atoms_before, atoms_before]))
        atoms_before += len(part.atoms)
    return Cells(
        starts([part.index_start for part in parts]),
        np.concatenate([part.index_cells for part in parts]),
        starts([part.law_start for part in parts]),
        np.concatenate(law_cells),
        np.concatenate([part.atoms for part in parts]),
    )


@inline_subroutine
def _find(cells: Floats, first: int, last: int, s: float) -> tuple[int, float]:
    """Return the cell that holds s, and how far along it s lies. That is NaN if no cell does."""
    if first == last or not cells[first, FROM_S] <= s <= cells[last - 1, TO_S]:
        return first, np.nan
    count = last - first
    while count > 1:
        half = count // 2
        first += half * (cells[first + half, FROM_S] <= s)
        count -= half
    return first, (s - cells[first, FROM_S]) / (cells[first, TO_S] - cells[first, FROM_S])


@subroutine
def read_index(cells: Cells, state: int, s: float) -> float:
    """Return the state's index, or NaN if s is beyond the table."""
    table = cells.index_cells
    at, along = _find(table, cells.index_start[state], cells.index_start[state + 1], s)
    if np.isnan(along):
        return np.nan
    return table[at, LOW_INDEX] + along * (table[at, HIGH_INDEX] - table[at, LOW_INDEX])


@subroutine
def read_law(cells: Cells, state: int, s: float, out: Floats) -> int:
    """Publish the state's law in `out`, and return its length, which is 0 beyond the table."""
    table = cells.law_cells
    at, along = _find(table, cells.law_start[state], cells.law_start[state + 1], s)
    if np.isnan(along):
        return 0
    chord = cells.atoms[np.int64(table[at, FIRST_ATOM]) : np.int64(table[at, LAST_ATOM])]
    per_s = 1 / (table[at, TO_S] - table[at, FROM_S])
    for atom in range(len(chord)):
        rise = chord[atom, AT_HIGH] - chord[atom, AT_LOW]
        out[atom, VALUE] = chord[atom, AT_LOW] + along * rise
        out[atom, BELOW] = chord[atom, CHANCE]
        out[atom, SLOPE] = per_s * rise
    return len(chord)
